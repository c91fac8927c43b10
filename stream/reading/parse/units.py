"""The unit and the currency that a label gives for its amounts: `($000)`, `EUR millions`, `TEUR`."""

import re

from stream.reading.parse.vocabulary import words

_CODES = "usd|eur|gbp|cad|aud|nzd|chf|jpy|cny|hkd|sgd|inr|zar|sek|nok|dkk|pln|czk|huf|brl|mxn"
# These are words or abbreviations too, and count only in capitals.
_MORE_CODES = "AED|ARS|BGN|CLP|COP|EGP|IDR|ILS|ISK|KES|KRW|MYR|NGN|PHP|RMB|RON|RUB|SAR|THB|TRY|TWD|UAH|VND"
_SIGNS = "$€£¥₹₩₺₽₪"
_MONEY = rf"(?:[{_SIGNS}]|\b(?:{_CODES}|{_MORE_CODES.lower()}))"
_SCALES = {
    10**9: rf"\b(billions?|bn|mrd|mld|milliard\w*|млрд)\b|{_MONEY} ?bn?\b",
    10**8: "[亿億]",
    10**7: r"\bcrores?\b",
    10**6: r"\b(million\w*|millones|milioni|milhões|miljo[en]\w*|mio|mill|mn|mln|mm|mn?kr|rm|млн)\b|百万"
    rf"|{_MONEY} ?'?(m|mm|mn)\b|\bm ?[$€£]|\bm(?:{_CODES})\b|\(m\)|(?<![\d,.])000[,. ']?000",
    10**5: r"\bla(kh|c)s?\b",
    10**4: "[万萬]",
    10
    ** 3: r"\b(thousands?|tausend\w*|tsd|milliers?|miles|milhares|migliaia|duizend\w*|tusen\w*|tkr|tys|тыс)\b"
    rf"|(?<![\d,.])(?<!\d )000'?s?\b|{_MONEY} ?k\b|\b[kt] ?[$€£]|\b[kt](?:{_CODES})\b|\(k\)"
    r"|\b(x|in|units?:?|scale:?) ?1[,. ]?000\b|千",
    1: r"\b(in|en|whole) (units|ones|dollars|euros?|pounds)\b|\(units\)|^units$|^(units?|scale):? 1$|[元円]",
}
_NAMES = {
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY",
    "₹": "INR",
    "euro": "EUR",
    "pound": "GBP",
    "sterling": "GBP",
    "dollar": "$",
    "yen": "JPY",
    "yuan": "CNY",
    "rupee": "INR",
    "swiss franc": "CHF",
    "zł": "PLN",
    "kč": "CZK",
}
_DOLLARS = {"us": "USD", "c": "CAD", "ca": "CAD", "a": "AUD", "au": "AUD", "nz": "NZD", "hk": "HKD"}
_COUNTRIES = {"us": "us", "canadian": "ca", "australian": "au", "new zealand": "nz", "hong kong": "hk"}


def unit_name(scale: int) -> str:
    names = {1: "units", 10**3: "thousands", 10**6: "millions", 10**9: "billions"}
    return names.get(scale, f"units of {scale:,}")


def scale_named(label: str) -> int | None:
    """What one of the amounts stands for. A currency alone, as in `(EUR)`, means single units."""
    text = label.casefold().replace("’", "'").replace("_", " ")
    scale = next((scale for scale, pattern in _SCALES.items() if re.search(pattern, text)), None)
    return scale or (1 if re.search(rf"(\(|\bin ){_MONEY}(\)|$)|^[{_SIGNS}]$", text) else None)


def is_converted(header: str) -> bool:
    """Whether a header of amounts gives their one currency, whatever each was paid in."""
    return bool(
        currency_named(header) or re.search(r"\b(base|converted|reporting|functional)\b", words(header))
    )


def currency_named(label: str) -> str | None:
    """A currency's code, or `$` for dollars of no stated country."""
    if found := re.search(rf"\b[kmt]?({_CODES})(k|m|mn|bn|000s?)?\b", words(label)):
        return found[1].upper()
    if found := re.search(rf"\b({_MORE_CODES})\b", label):
        return found[1]
    text = re.sub(rf"\b({'|'.join(_COUNTRIES)}) dollar", lambda m: f"{_COUNTRIES[m[1]]}$", label.casefold())
    if found := re.search(rf"\b({'|'.join(_DOLLARS)})\$", text):
        return _DOLLARS[found[1]]
    found = re.search(rf"[{_SIGNS}]|\b({'|'.join(filter(str.islower, _NAMES))})(?=s?\b)", text)
    return _NAMES.get(found[0], found[0]) if found else None

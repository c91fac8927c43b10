"""The unit and the currency that a label gives for its amounts: `($000)`, `EUR millions`, `TEUR`."""

import re

from stream.reading.parse.vocabulary import words

_CODES = "usd|eur|gbp|cad|aud|nzd|chf|jpy|cny|hkd|sgd|inr|zar|sek|nok|dkk|pln|czk|huf|brl|mxn"
_MONEY = rf"(?:[$€£¥]|\b(?:{_CODES}))"
_SCALES = {
    10**9: rf"\b(billions?|bn|mrd|milliard\w*)\b|{_MONEY} ?bn?\b",
    10**6: rf"\b(million\w*|millones|milioni|miljoen\w*|mio|mn|mln|mm)\b|{_MONEY} ?'?(m|mm|mn)\b|\bm ?[$€£]"
    rf"|\bm(?:{_CODES})\b|\(m\)|(?<![\d,.])000[,. ']?000|百万",
    10**3: r"\b(thousands?|tausend\w*|tsd|milliers?|miles|migliaia|duizend\w*)\b|(?<![\d,.])(?<!\d )000'?s?\b"
    rf"|{_MONEY} ?k\b|\b[kt] ?[$€£]|\b[kt](?:{_CODES})\b|\(k\)|\b(x|in) ?1[,. ]?000\b|千",
    1: r"\b(in|whole) (units|ones|dollars|euros|pounds)\b|\(units\)",
}
_NAMES = {"€": "EUR", "£": "GBP", "¥": "JPY", "euro": "EUR", "pound": "GBP", "sterling": "GBP", "dollar": "$"}
_DOLLARS = {"us": "USD", "c": "CAD", "ca": "CAD", "a": "AUD", "au": "AUD", "nz": "NZD", "hk": "HKD"}
UNIT_NAMES = {1: "units", 10**3: "thousands", 10**6: "millions", 10**9: "billions"}


def scale_named(label: str) -> int | None:
    """What one of the amounts stands for. A currency alone, as in `(EUR)`, means single units."""
    text = label.casefold().replace("’", "'").replace("_", " ")
    scale = next((scale for scale, pattern in _SCALES.items() if re.search(pattern, text)), None)
    return scale or (1 if re.search(rf"(\(|\bin ){_MONEY}(\)|$)", text) else None)


def currency_named(label: str) -> str | None:
    """A currency's code, or `$` for dollars of no stated country."""
    if found := re.search(rf"\b[kmt]?({_CODES})(k|m|mn|bn|000s?)?\b", words(label)):
        return found[1].upper()
    text = label.casefold()
    if found := re.search(rf"\b({'|'.join(_DOLLARS)})\$", text):
        return _DOLLARS[found[1]]
    found = re.search(r"[$€£¥]|\b(euro|pound|sterling|dollar)(?=s?\b)", text)
    return _NAMES.get(found[0], found[0]) if found else None

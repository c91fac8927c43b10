"""What the words of a header, a title or a sheet's name say about the amounts under them.

A label is evidence and not a decision. An abbreviation is only a hint, which the numbers must confirm.
"""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

from stream.reading.options import Amounts

Measure = Literal["paid", "incurred", "case_reserve", "bulk", "ultimate", "count", "projection", "other"]
"""`bulk` is bulk and IBNR reserves, and `ultimate` is incurred with those included."""


class Meaning(NamedTuple):
    """`rest` holds the words that are about something else, such as the name of a line."""

    measure: Measure | None
    sure: bool
    ratio: bool
    basis: str
    rest: frozenset[str]


def _unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def words(text: str) -> str:
    """`CumPaid_Loss ($)` as `cum paid loss`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _unaccented(text[:300]))
    spaced = spaced.replace("&", " and ").replace("%", " percent ")
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def squashed(text: str) -> str:
    return words(text).replace(" ", "")


_EXCLUDING = "excl|excluding|exclusive of|ex|without|before|net of|hors|ohne|sin"
_REINSURANCE = "reinsurance|reins|ri|r i|reassurance|ruckversicherung|rv"
_UNITS = "years?|quarters?|months?|periods?|dates?|dt|yr|mth"
# Each phrase becomes one word, or none where it only seems to name a measure.
_PHRASES = [
    (re.compile(rf"\b(?:{phrase})\b"), word)
    for phrase, word in (
        (r"(in which )?(losses|claims) were incurred", ""),
        (rf"incurred ({_UNITS})(?! end)|({_UNITS}) incurred$", "origin"),
        (r"incurred but not (yet |enough )?reported", "ibnr"),
        (r"(reserves?|ibnr|ultimate( loss)?) (review|study|analysis|report|class|segment|committee)", ""),
        (r"reported (?=(as|at|in|on)\b)", ""),
        (r"o s", "os"),
        (r"pd (?=(paid|incurred|reserves?)$)|(?<=^paid )pd$|(?<=^incurred )pd$|(?<=^reserve )pd$", "damage "),
        (rf"({_EXCLUDING}) (bulk and )?(ibnr|case reserves?|reserves?|outstanding)", ""),
        (r"(incl|including|inclusive of|with|plus|inkl|y compris) (bulk and )?ibnr", "ultimate"),
        (r"best estimates?|estimates? of (\w+ ){0,4}(claims?|costs?|loss(es)?)", "ultimate"),
        (r"meilleure estimation|beste[rn]? sch(atzwert|atting)|mejor estimacion|migliore? stima", "ultimate"),
        (r"(closed|settled) with(out)? (\w+ )?pay(ments?)?|^n claims|^claims n", "count"),
        (r"(net|gross) of (salvage|subrogation|recoveries|deductibles?|tax|vat)( and subrogation)?", ""),
        (
            rf"(net of|after|post|apres|nette?s? de|nach) ({_REINSURANCE})|(our|own) share|eigenbehalt|no r",
            "net",
        ),
        (
            rf"(gross of|before|pre|avant|brute?s? de|vor) ({_REINSURANCE})|direct and assumed|100 percent|go r",
            "gross",
        ),
        (rf"({_REINSURANCE}) (share|recoveries)", "ceded"),
        (r"case (reserves?|estimates?|os|res|rsv|outstanding)|dossier (a|par) dossier", "outstanding"),
        (r"case incurred|reported (claims?|loss(es)?|amounts?)|charges? (de |des )?sinistres?", "incurred"),
        (r"(numbers?|no|num|nr) of|claims? (numbers|nos)|n de", "count"),
        (
            r"age to (age|ult\w*)|link ratios?|per (claim|policy|exposure)|paid to (incurred|reported)",
            "factor",
        ),
        (r"percent (of ultimate|developed|paid|reported)|net to gross", "factor"),
        (r"chain ladder|bornhuetter ferguson|cape cod|full triangle", "completed"),
        (r"s p|sinistres (a|sur) primes", "ratio"),
        (r"(year )?to date|in period|lines? of business|schedule p", ""),
        (r"part ?2 ?[a-t]?", "part2"),
        (r"part ?3 ?[a-t]?", "part3"),
        (r"part ?4 ?[a-t]?", "part4"),
        (r"part ?5 ?[a-t]?", "part5"),
        (r"part ?6 ?[a-t]?", "premium"),
        (r"(as )?(at|of) (\d+ )?([a-z]+ )?(\d+ )*\d{4}", ""),
    )
]
# For each class of word, those that are sure and those that are hints.
_WORDS = {
    "count": (
        r"\w*counts?(?<!account)(?<!accounts)(?<!discount)|cnt|numbers|frequenc(y|ies)|\w*anzahl\w*|stuckzahl"
        r"|nombres?|aantal\w*|antal|liczba|количество|\w*(件数|건수)\w*",
        "nb|nbr|num|no|number|numero|closed|open|freq|notifications|part5",
    ),
    "other": (
        r"factors?|\w*faktor(en)?|facteurs?|factores|fattori|ldfs?|cdfs?|ata|severit(y|ies)|averages?|avg"
        r"|moyens?|durchschnitt\w*|residuals?|patterns?|cadences?|disposal",
        "",
    ),
    "projection": (
        r"projected|fitted|forecasts?|expected|projetes?|prognose\w*|proyectad[oa]s?",
        "projections?|proj|completed?|squared?|cl|bf",
    ),
    "ultimate": (r"ultimates?|ultimes?|endschaden\w*", "ult|part2"),
    "bulk": (r"bulk\w*|ibn[ey]?r|spatschaden\w*|tardifs", "part4"),
    "incurred": (
        r"(cum|case|total)?incur\w*|incorrid[oa]s?|encourue?s?|\w*aufw(and|ande|endungen)|schadelast\w*"
        r"|siniestralidad|понесенн\w*|\w*(已发生|已报告|発生|발생)\w*",
        r"inc|incd|incrd|inc[ul]r?|rpt|rptd|rprtd|rep|repd|reptd|reported|charges?|gemeldet\w*|oneri?e?|cost[oe]?|notified",
    ),
    "case_reserve": (
        r"\w*outstanding\w*|casereserves?|rbns|oslr|psap|\w*r(u|ue)ckstellung\w*|(schaden|einzel\w*)reserven?"
        r"|pendientes?|pendentes?|\w*voorziening\w*|suspens|\w*(未决|備金|준비금)\w*",
        r"os|ocr|osl|osr|ocl|oss|outs|outst|case|res|rsv|rsrv|resv|reserv(e|es|en|a|as|er)|riserv\w+"
        r"|reserve\w*(nderung|bewegung)\w*|rezer[vw]\w*|muallak|unsettled|provisi(on|ons|ones|oni|oes|ao)|unpaid|estimates?|резерв\w*",
    ),
    "paid": (
        r"\w*(?<!un)(?<!pre)paid\w*|payments?|pmts?|pymts?|payouts?|paiements?|reglements?|payes?|regles"
        r"|pagos?|pagad[oa]s?|pagat[oi]|pagament(o|i|os)|\w*zahlung(en)?|\w*zahlt\w*|\w*betaald\w*"
        r"|\w*betal(ing\w*|ning\w*|[dt]\w*)|wyp[lł]a[tc]\w*|выплат\w*|оплачен\w*|\w*(已付|已决|支払|지급)\w*",
        "pd|part3",
    ),
    "exposure": (r"premiums?|exposures?|primes|pr(a|ae)mien?|primas|premi|beitrage|[gn][ew]p", ""),
    "ratio": (r"ratios?|[pi]?lrs?|percent(ages?)?|pct|\w*quoten?|taux", ""),
    "gross": (r"gross|brut(s|es?|os?|as?|to\w*)?|lord[oi]", ""),
    "net": (r"net(s|tes?|os?|as?|to\w*|ti)?|retained", ""),
    "ceded": (r"ceded|cedee?s?|cedid[oa]s?|zediert\w*|reinsurers", ""),
    "plus": ("plus|and|et|und|y|e|en", ""),
    "minus": ("less|minus|moins", ""),
    "filler": (
        r"(de|non|un)?[ck]umul\w*|a[ck]+umul\w*|cum|kum|incremental\w*|increments?|incr|inkrement\w*|not|non|nicht"
        r"|claims?|loss(es)?|sinistres?|sch(a|ae)den|siniestros?|sinistri|schade|amounts?|amt|values?|montants?"
        r"|betrag|importes?|triangles?|tri|\w*dreieck|triangulos?|data|totals?|totale|tot|itd|ltd|ptd|balances?|bal|basis"
        r"|changes?|movements?|mvmt|of|the|in|by|per|for|at|to|de|des|du|der|la|les|development|dev|omitted|end"
        r"|years?|months?|quarters?|accident|undiscounted|k|m|mn|000s?|thousands?|millions?"
        r"|[kmt]?(usd|eur|gbp|cad|aud|chf|nzd|jpy|zar|inr|sek|nok|dkk|pln)[km]?",
        "",
    ),
}
_CLASSES = [
    (name, sure, re.compile(_unaccented(pattern)))
    for sure in (True, False)
    for name, patterns in _WORDS.items()
    if (pattern := patterns[not sure])
]
_FILLER = re.compile(
    r"(?i)(?<![^\W_])(cumulative|incremental|paid|payments?|claims|losses|triangles?|data)(?![^\W_])"
)
_LINE_WORD = re.compile(
    r"motor|auto\w*|cars?|vehicles?|fleet|truck\w*|home\w*|house\w*|dwelling|property|prop|fire|theft|flood"
    r"|\w*liab\w*|casualty|marine|cargo|hull|aviation|transport|energy|engineering|construction|travel|pet"
    r"|health|medical|dental|disability|income|benefits?|workers?|comp|compensation|employers?|public"
    r"|products?|professional|indemnity|malpractice|credit|surety|legal|cyber|crop|agri\w*|specialty|misc\w*"
    r"|commercial|personal|private|passenger|general|other|bodily|injury|damage|physical|own|third|party"
    r"|collision|comprehensive|umbrella|excess|multi|peril|package|line|lob|class|segment|insurance|business"
    r"|mtpl|tpl|mod|ctp|bi|ab|di|gl|wc|el|pl|pi|apd|cmp|ppa|ppauto|comauto|wkcomp|medmal|casco|kasko|kfz|rc|mrh"
    r"|incendie|habitation|sante|dommages|\w*haftpflicht|feuer|sach|unfall|hausrat|hogar|salud|alae|expenses?"
)
# A line that starts with `#` is more often a comment than a count.
_NUMBER_SIGN = re.compile(
    r"(?i)# ?(?=of\b|((reported|closed|open) )?claims( reported| closed| open)?$)"
    r"|\((#|(in |en )?(nos?|nb|nr|number|n[uú]mero)\.?)\)"
)
_NUMBERED = re.compile(r"line|lob|class|segment|product|cover|book|portfolio|group")


@lru_cache(maxsize=16_384)
def meaning_of(label: str) -> Meaning:
    text = words(_NUMBER_SIGN.sub("count ", label).replace("+", " plus "))
    for phrase, word in _PHRASES:
        text = phrase.sub(word, text)
    found: dict[str, bool] = {}
    rest = set()
    for word in text.split():
        name, sure = next(
            ((n, sure) for n, sure, pattern in _CLASSES if pattern.fullmatch(word)), ("", False)
        )
        if name:
            found[name] = sure or found.get(name, False)
        else:
            rest.add(word)
    measure, sure = _measure(found)
    bases = [basis for basis in ("gross", "net", "ceded") if basis in found]
    return Meaning(measure, sure, "ratio" in found, bases[0] if len(bases) == 1 else "", frozenset(rest))


def _measure(found: dict[str, bool]) -> tuple[Measure | None, bool]:
    """The measure that these classes of words name together, and whether that is sure."""
    first: tuple[Measure, ...] = ("count", "other", "projection")
    for measure in first:
        if found.get(measure):
            return measure, True
    if "minus" in found and "incurred" in found and found.keys() & {"paid", "bulk"}:
        return "case_reserve" if "paid" in found else "incurred", True
    if "paid" in found and "case_reserve" in found and "plus" in found:
        return "ultimate" if found.keys() & {"bulk", "ultimate"} else "incurred", True
    if found.get("paid") and found.keys() & {"incurred"} and (found["incurred"] or "plus" in found):
        return ("other", True) if "ratio" in found else (None, False)
    if found.get("incurred") and "ultimate" in found:
        return "ultimate", True
    order: tuple[Measure, ...] = ("paid", "ultimate", "bulk", "incurred", "case_reserve")
    for sure, measures in ((True, order), (False, (*order[1:], "paid", *first))):
        for measure in measures:
            if found.get(measure) is sure:
                return measure, sure
    return ("other", False) if "exposure" in found and "ratio" not in found else (None, False)


def amounts_named(text: str) -> Amounts | None:
    """Whether a header or a title says cumulative or incremental."""
    spaced = re.sub(r"\b(rather than|instead of|not (on a|shown as))\b", "not", words(text))
    spaced = re.sub(r"\b(cumulative|incremental) (no|false)$", r"not \1", spaced)
    if re.search(
        r"\b(not?|non|nicht|niet|nao|ikke|ej|pas|un|de|des|dis) ?(ac?|ak|ge)?[ck]umul|\bnon ?cum\b", spaced
    ):
        return "incremental"
    if re.search(r"\b(not|non|nicht) ?in[ck]rement", spaced):
        return "cumulative"
    spaced = re.sub(r"\bnot to date\b", "incremental", spaced)
    cumulative = re.search(
        r"cumul|kumul|\b[ck]um(\b|paid|loss|inc)|to ?date\b|\b(itd|ptd|running)\b|累计|累計"
        r"|^ltd (paid|incurred)|(paid|incurred) ltd$",
        spaced,
    )
    incremental = re.search(r"in[ck]rement|\bincr(\b|paid)|\binc paid|\bin period\b", spaced)
    if incremental and not cumulative:
        return "incremental"
    return "cumulative" if cumulative and not incremental else None


def names_changes(text: str) -> bool:
    """Whether a label of reserves or incurred amounts says that they are changes, and not balances."""
    changes = re.search(r"\b(changes?|chg|movements?|mvmt|delta|variations?)\b|(a|ae)nderung", words(text))
    return bool(changes) or amounts_named(text) == "incremental"


def line_named(title: str) -> str:
    """The line in the name of a sheet or the title of a block: `Motor` in `Motor - cumulative paid`."""
    name = re.sub(
        r"(?i)^(line( of business)?|lob)\s*[:=]|^schedule p\W+part \d\w?\W+(?=\w)", "", title.strip()
    )
    if _FILLER.search(plain := unicodedata.normalize("NFKC", name)):
        name = " ".join(re.sub(r"\(\s*\)", "", _FILLER.sub("", plain)).split()).strip(" -–—_:,")
    return name.strip() if name.strip(" .") else ""


def names_a_line(name: str) -> bool:
    """Whether a name is made of the usual words for lines of business, and nothing else."""
    meaning = meaning_of(re.sub(r"(?i)\b(pd|accident)\b", "damage", name))
    rest = meaning.rest
    if any(map(_NUMBERED.fullmatch, rest)):  # `Line A` or `Class 2`.
        rest = frozenset(word for word in rest if len(word) > 1 and not word.isdigit())
    return not meaning.measure and bool(rest) and are_line_words(rest)


def are_line_words(rest: frozenset[str]) -> bool:
    return all(_LINE_WORD.fullmatch(word) or _NUMBERED.fullmatch(word) for word in rest)


def is_total(label: str) -> bool:
    total = r"\b((grand|sub) ?)?(totals?|totale?|totaal|sum|summe|gesamt\w*|somme)\b|^all( \w+)*$"
    return bool(re.search(total, words(label)))


def names_a_part(label: str) -> bool:
    """Whether a label says that its amounts are already within another's."""
    return bool(re.match(r"(of which|thereof|dont|davon|di cui|waarvan|varav) ", words(label)))


def names_recoveries(label: str) -> bool:
    text = re.sub(r"\b(net|gross) of .*", "", words(label))
    return bool(re.search(r"\b(recover\w*|salvage|subro\w*|recours|regress\w*|recobros?|recuper\w+)\b", text))


def is_prior(label: str) -> bool:
    """Whether a row's label stands for all the origins before the first: `Prior`, `2013 & earlier`, `<2014`."""
    earlier = (
        r"\b(prior|pre|previous|preceding|earlier|before|older|up to|until|anterieure?s?|precedent\w*|avant"
        r"|vorjahre?|fruher\w*|alter\w*|vor|bis|anterior(es|i)?|previos|eerder\w*|ouder|tidigare|b f)(\b|\d)|以前"
        r"|brought forward|^\d{4} (and|et|und|y|e|en|och|og|ja|i) \D+$"
    )
    bounded = r"\s*([<≤]=?\s*\d{4}|\d{4}\s*(&|and)?\s*[-+<]|[-–]\s*\d{4}|\d{4}\s*([-–]|to)\s*\d{4})\s*"
    return bool(re.search(earlier, words(label)) or re.fullmatch(bounded, label))

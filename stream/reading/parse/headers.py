"""Tell from their headers what a table's columns hold."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from filters.errors import InputError
from stream.reading.options import Amounts

Roles = dict[str, tuple[int, ...]]
"""The columns of each role. Several columns together may make up a name or a period."""

_UNIT = "(years?|yrs?|halfyear|half|semester|quarters?|qtrs?|months?|mths?|mos|periods?)"
_DATE = "(date|dt|day|time|timestamp|datetime)"
_WHEN = f"{_UNIT}*(end|ended|ending|start)?{_DATE}?"
_ACCIDENT = "(accident|acc|acci|loss|origin|occurrence|occurred|occ|incident|injury)"
_DEVELOPMENT = "(development|develop|devel|devt|dev)"
_NAME = "(name|code|id|cd|no)?"
_MONEY = "(usd|eur|gbp|cad|aud|chf|nzd|jpy|zar|inr|sek|nok|dkk|pln|in|000s?|thousands?|millions?|k|m)*"
_KIND = "cumulative|cumulated|cumul|cum|incremental|increments?|incr|inc|todate|itd|ptd|inperiod"
_PLAIN = "loss|losses|claims?|amounts?|amt|values?|and|net|gross|triangle|transaction|txn"
_PAID = "paid|payments?|pmts?"
_PREMIUM = "(premiums?|prem|ep)"

# For each role, patterns from the most to the least telling. They match a header without its spaces.
_PATTERNS = {
    "portfolio": [f"portfolio{_NAME}|grcode", f"(company|entity|insurer|book|scenario){_NAME}|grname"],
    "line": [
        f"(lines?|lob|lineofbusiness|businessline|reservingclass|classofbusiness){_NAME}",
        f"(class|segment|reservingsegment|branch|branche|sparte|ramo){_NAME}",
        f"(coverage|cover|product|productline|peril|reservingline|business|triangle){_NAME}",
    ],
    "claim": ["claim|(claim|clm|transaction|payment)(id|no|nbr|num|number|ref|reference|key)"],
    "currency": ["currency(code)?|ccy"],
    "measure": ["measure|metric|variable|basis|(transaction|trans|txn|amount|value|data|movement)?type"],
    "origin": [
        f"(?!loss$)(fiscal|financial)?{_ACCIDENT}(fiscal|financial|fy)?{_WHEN}|origins|a[yqmh]|dol|doa"
        f"|({_UNIT}|date)of{_ACCIDENT}|(claim|event)({_UNIT}|date)|incurr(ed|al)({_UNIT}|date)"
        "|(schaden|anfall|unfall)(jahr|datum)|(annee|exercice|date)?(de)?survenance",
        f"(underwriting|uw|policy|treaty){_UNIT}|uwy|uy|py|yoa|yearofaccount|cohort",
        f"(report|reported|notification){_UNIT}|(fiscal|financial){_UNIT}|f[yq]|year|yr|quarter|month",
    ],
    "development": [
        f"(in)?{_UNIT}?({_DEVELOPMENT}|evaluation|valuation)?(lag|age|maturity|delay|duration)(in)?{_UNIT}?|{_DEVELOPMENT}|{_UNIT}(of{_DEVELOPMENT}|{_DEVELOPMENT}|developed|elapsed|since{_ACCIDENT})",
        f"{_DEVELOPMENT}(in)?{_WHEN}(index|no|number)?|d[yqm]|abwicklungsjahr|entwicklungsjahr|developpement",
        "months|years|quarters|period",
    ],
    "valuation": [
        f"(valuation|evaluation|eval|val|valued|asof|asat|snapshot)(asof|asat|at)?{_WHEN}|{_UNIT}(end|ending){_DATE}?",
        f"(calendar|cal){_WHEN}|c[yq]|(kalender|bilanz)jahr|stichtag",
        f"(reporting|accounting|financial|fiscal)({_UNIT}|date)",
    ],
    "payment": [
        f"(payment|paid|pay|pmt)({_UNIT}|{_DATE}|on|at)|({_UNIT}|date)(of)?(payment|paid)|zahlungs(datum|jahr)",
        f"(transaction|trans|txn|posting|booking|check|cheque)({_UNIT}|{_DATE})",
        f"settlement({_UNIT}|{_DATE})|date",
    ],
    "amount": [
        f"(?=.*({_PAID})|({_KIND})({_PLAIN})*{_MONEY}$)({_KIND}|{_PAID}|{_PLAIN}|(?<=.)and(alae|dcc)|(?<=loss)alae)+{_MONEY}",
        f"(?=.*({_PAID}))({_KIND}|{_PAID}|{_PLAIN}|total)+{_MONEY}"
        "|(kumuliert.?)?zahlung(en)?(kumuliert)?|(paiement|reglement)s?(cumules?)?",
        f"(?!.*(count|number|sever|ratio|percent|pct|rate|factor|date|year|type|method|unpaid)).*({_PAID}).*(?<!id)|.*(?<!un)paid",
        f"({_KIND}|loss|losses|claims|claim(?=am)|amounts?|amt|values?|net|gross|transaction|txn)+{_MONEY}|betrag|montant",
    ],
    "incurred": [
        f"(?=.*(incur|reported(claims|loss)))({_KIND}|{_PLAIN}|case|total|incurred|incur|reported)+{_MONEY}",
    ],
    "case_reserve": [
        f"(?=.*(case|outstanding))({_KIND}|{_PLAIN}|case|total|outstanding|reserves?|estimates?)+{_MONEY}",
    ],
    "bulk": [f"bulk({_PLAIN}|reserves?|ibnr)*{_MONEY}"],
    "exposure": [
        f"(earned)?exposures?(measure|units)?{_MONEY}",
        f"(netearned|earnednet|net){_PREMIUM}{_MONEY}|earned{_PREMIUM}net|nep",
        f"(earned|onlevel|total)*{_PREMIUM}(earned|amount)?{_MONEY}|pramien?|praemien?|primes?(acquises?)?",
        f"(gross|direct)(earned)?{_PREMIUM}{_MONEY}|earned{_PREMIUM}(dir|direct|gross)|gep",
        f"(gross|net|direct)?written{_PREMIUM}{_MONEY}|gwp|nwp|volume",
        "(?!.*(ceded|unearned|ratio|rate|percent|date|year|pure|type|paid|tax)).*(premium|exposure).*",
    ],
}
_COMPILED = {role: [re.compile(pattern) for pattern in patterns] for role, patterns in _PATTERNS.items()}
CASE_ROLES = ("incurred", "case_reserve", "bulk")
_PERIODS = ("origin", "valuation", "payment")
_UNITS = {
    6: "half|halves|semester|^ah$",
    1: "month|mth|mos$|^[ad]?m$|^mo$",
    3: "quarter|qtr|^[acdf]?q$",
    12: "year|yr|jahr|annee|^(a|c|d|f|p|u|uw)?y$",
}
_OTHER_MEASURE = re.compile(
    r"\b(incurred|incur|reported|outstanding|reserves?|ibnr|counts?|numbers?|factors?|ratios?|ldfs?|cdfs?|ata"
    r"|age to age|severity|severities|ultimates?|projected|projection|premiums?|exposures?)\b"
)
_FILLER = re.compile(
    r"(?i)(?<![^\W_])(cumulative|incremental|paid|payments?|claims|losses|triangles?|data)(?![^\W_])"
)


def words(text: str) -> str:
    """`CumPaid_Loss ($)` as `cum paid loss`."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text[:300]) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).replace("&", " and ").replace("%", " percent ")
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def squashed(text: str) -> str:
    return words(text).replace(" ", "")


def unit_of(header: str) -> int | None:
    """The months in the period that a header names."""
    text = squashed(header)
    return next((months for months, pattern in _UNITS.items() if re.search(pattern, text)), None)


def amounts_named(text: str) -> Amounts | None:
    """Whether a header or a title says cumulative or incremental."""
    spaced = words(text)
    cumulative = re.search(r"cumul|kumul|\bcum(\b|paid|loss)|to ?date\b|\b(itd|ptd)\b", spaced)
    incremental = re.search(r"increment|\bincr(\b|paid)|\binc paid|\bin period\b|\b(non|de) ?cumul", spaced)
    if incremental and (not cumulative or "cumul" in incremental[0]):
        return "incremental"
    return "cumulative" if cumulative and not incremental else None


def names_other_measure(text: str, title: bool = False) -> bool:
    """Whether a label speaks of something else than paid claims. A title may well say "reserve review"."""
    spaced = words(text)
    if title and " " in spaced:
        spaced = re.sub(
            r"\b((?<!case )reserves?|ibnr|projection|reported(?= (as|at|in|to))|numbers?(?! of))\b",
            "",
            spaced,
        )
    if re.search(r"\b(paid|payments?)\b", spaced):
        return bool(re.search(r"\b(counts?|factors?|ratios?|ldfs?|age to age|severity|projected)\b", spaced))
    return bool(_OTHER_MEASURE.search(spaced))


def line_named(title: str) -> str:
    """The line in the name of a sheet or the title of a block: `Motor` in `Motor - cumulative paid`."""
    name = re.sub(r"(?i)^(line( of business)?|lob)\s*[:=]", "", title.strip())
    if _FILLER.search(name):
        name = " ".join(re.sub(r"\(\s*\)", "", _FILLER.sub("", name)).split()).strip(" -–—_:,")
    return name.strip()


def role_of(header: str) -> tuple[str, int] | None:
    """A header's role, and its rank among the headers of that role."""
    # The CAS files end their headers with the part of Schedule P: CumPaidLoss_F2.
    bare = re.sub(r"(?<=[a-zR])_[A-Za-z][12]?$", "", header.strip())
    for text in dict.fromkeys(map(squashed, (header, bare, re.sub(r"[(\[].*[)\]]", "", header[:300])))):
        matches = [
            (rank, role)
            for role, patterns in _COMPILED.items()
            for rank, pattern in enumerate(patterns)
            if len(text) <= 48 and pattern.fullmatch(text)
        ]
        if matches:
            rank, role = min(matches, key=lambda match: match[0])
            return role, rank
    return None


def check_roles(columns: Mapping[str, str]) -> None:
    for role in columns:
        if role not in _PATTERNS:
            raise InputError(f"{role!r} is not the role of a column. Use one of {', '.join(_PATTERNS)}.")


def mapped_columns(headers: Sequence[str], columns: Mapping[str, str]) -> Roles:
    """The columns that the user named and this table has. `A+B` names two, and an empty name none."""

    def find(name: str) -> int | None:
        for same in (str.strip, squashed):
            for index, header in enumerate(headers):
                if same(name) and same(header) == same(name):
                    return index
        return None

    roles: Roles = {}
    for role, name in columns.items():
        whole = find(name)
        parts = [whole] if whole is not None else [find(part) for part in name.split("+") if part.strip()]
        if None not in parts:
            roles[role] = tuple(index for index in parts if index is not None)
    return roles


def candidates(headers: Sequence[str], columns: Mapping[str, str]) -> dict[str, list[tuple[int, int]]]:
    """For each role, the rank and index of the columns that could fill it, best first."""
    mapped = mapped_columns(headers, columns)
    taken = {index for indices in mapped.values() for index in indices}
    found = {role: [(0, index) for index in indices] for role, indices in mapped.items() if indices}
    for index, header in enumerate(headers):
        match = None if index in taken else role_of(header)
        if match and match[0] not in columns:
            found.setdefault(match[0], []).append((match[1], index))
    if "amount" not in found and "incurred" in found:
        found["amount"] = found.pop("incurred")
    return {role: ranked if role in mapped else sorted(ranked) for role, ranked in found.items()}


def assign(headers: Sequence[str], columns: Mapping[str, str], place: str) -> Roles:
    """The columns of each role. Two equally good ones are refused."""
    found = candidates(headers, columns)
    for role in columns.keys() - mapped_columns(headers, columns).keys():
        raise InputError(
            f"{place}: there is no column {columns[role]!r} to be the {role}. Name one of {listed(headers)}."
        )
    if len(found.get("development", [])) > 1 and "development" not in columns:
        # A lag beside a "development year": the second is checked against the first.
        first, second, *_ = found["development"]
        found["development"] = [first]
        if headers[first[1]] == headers[second[1]]:
            found["development"].append(second)
        elif "valuation" not in columns:
            found.setdefault("valuation", [second])
    roles: Roles = {}
    for role, ranked in found.items():
        best = [index for rank, index in ranked if rank == ranked[0][0]]
        if role not in columns and len(best) > 1:
            best = _choose(role, best, headers, place)
        roles[role] = tuple(best)
    return roles


def _choose(role: str, tied: list[int], headers: Sequence[str], place: str) -> list[int]:
    names = [headers[index] for index in tied]
    if role in ("claim", "currency", "measure", *CASE_ROLES):
        return tied[:1]
    if role == "amount":
        said = [index for index in tied if amounts_named(headers[index])]
        if len({amounts_named(headers[index]) for index in said}) == len(said) > 0 and (
            len(said) == len(tied)
            or all(squashed(headers[i]) in ("paid", "paidclaims") for i in {*tied} - {*said})
        ):
            return said
    elif role in _PERIODS:
        lengths = [
            0 if re.search("date|dt$|^do[la]$", squashed(name)) else unit_of(name) or 13 for name in names
        ]
        if len(set(lengths)) == len(lengths):
            finest = [index for _, index in sorted(zip(lengths, tied, strict=True))]
            return (
                [tied[lengths.index(12)], finest[0]]
                if 12 in lengths and 0 < min(lengths) < 12
                else finest[:1]
            )
    elif role in ("line", "portfolio"):
        stems = {re.sub(f"{_NAME}$", "", squashed(name)) for name in names}
        if len(stems) == 1 and len(set(map(squashed, names))) == len(names):
            return tied[:1]
    raise InputError(
        f"{place}: {listed(names)} could each be the {role}. Choose one, as in --column {role}={names[0]!r}."
    )


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = [repr(name[:60]) for name in names if name]
    return ", ".join(shown[:most]) + (", …" if len(shown) > most else "")

"""Tell from their headers what a table's columns hold."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

from filters.errors import InputError
from stream.reading.parse.dates import unmarked
from stream.reading.parse.vocabulary import amounts_named, meaning_of, names_changes, squashed, words

Roles = dict[str, tuple[int, ...]]
"""The columns of each role. Several columns together may make up a name or a period."""

_UNIT = "(years?|yrs?|halfyear|half|semester|quarters?|qtrs?|months?|mths?|mos?|periods?)"
_YEAR_MONTH = "(ym|yyyymm|yrmo|yearmonth)"
_DATE = "(date|dt|day|time|timestamp|datetime)"
_WHEN = f"{_UNIT}*(end|ended|ending|start)?{_DATE}?"
_ACCIDENT = "(accident|acc|acci|loss|origin|occurrence|occurred|occ|incident|injury)"
_DEVELOPMENT = "(development|develop|devel|devt|dev)"
_NAME = "(name|code|id|cd|no)?"
_MONEY = "(usd|eur|gbp|cad|aud|chf|nzd|jpy|zar|inr|sek|nok|dkk|pln|in|000s?|thousands?|millions?|k|m)*"
_KIND = "cumulative|cumulated|cumul|cum|incremental|increments?|incr|inc|todate|itd|ltd|ptd|inperiod"
_PLAIN = "loss|losses|claims?|amounts?|amt|values?|and|net|gross|triangle|transaction|txn"
_PAID = "paid|payments?|pmts?"
_PREMIUM = "(premiums?|prem|ep)"

_TRANSACTION = "(transaction|trans|tran|trx|txn|tx|movement|mvmt|entry|posting)"
TRANSACTION_TYPE = (
    f"{_TRANSACTION}(type|typ|code|cd|kind|category)(code|cd)?|movement|(buchungs|bewegungs)art"
)
_PARTS_OF_A_CLAIM = frozenset(
    {"alae", "lae", "dcc", "expense", "expenses", "exp", "indemnity", "ind", "medical", "med", "legal"}
    | {"bi", "damage"}
)
_AT_THE_CLOSE = frozenset({"closing", "current", "ending", "future", "remaining"})

# For each role, patterns from the most to the least telling. They match a header without its spaces.
_PATTERNS = {
    "portfolio": [f"portfolio{_NAME}|grcode", f"(company|entity|insurer|book|scenario){_NAME}|grname"],
    "line": [
        f"(lines?|lob|lineofbusiness|businessline|reservingclass|classofbusiness){_NAME}",
        f"(class|segment|reservingsegment|branch|branche|sparte|ramo){_NAME}",
        f"(coverage|cover|product|productline|peril|reservingline|business|triangle){_NAME}",
    ],
    "claim": [
        "claim|(claim|clm|file|occurrence|transaction|payment)(id|no|nbr|num|number|ref|reference|key)|ucr"
        "|dossier|schaden(nr|nummer)"
        "|(no?|num|numero)(de|di)?(sinistre|siniestro|sinistro)"
    ],
    "currency": [
        "(payment|paid|amount)?(currency|curr?|ccy)(code|cd|id)?|devise|wahrung|moneda|moeda|valuta|waluta"
    ],
    "measure": [f"measure|metric|variable|{TRANSACTION_TYPE}", "basis|(amount|value|data|payment)?type|kind"],
    "origin": [
        f"(?!loss$)(fiscal|financial)?{_ACCIDENT}(fiscal|financial|fy)?{_WHEN}|origins|a[yqmh]|do[lai]"
        f"|({_UNIT}|date)of{_ACCIDENT}(from)?|(claim|event)({_UNIT}|date)"
        f"|(incurr(ed|al)|incr?d?)({_UNIT}|{_DATE}|{_YEAR_MONTH})"
        "|(schaden?|anfall|unfall)(jahr|datum|tag)|(annee|exercice|date)?(de)?survenance|date(de|du)?sinistre"
        "|(ano|anno|fecha|data)(de|del|di|do)?(ocurrencia|ocorrencia|accadimento|siniestro|sinistro|origen)"
        "|(schade|ongevals?)(jaar|datum)|skadea+r|generazione|rok(szkody|vzniku)|事故年度?",
        f"(underwriting|uw|policy|treaty){_UNIT}|uwy|uy|py|yoa|yearofaccount|cohort"
        f"|({_UNIT}|date)ofservice|(service|svc)(from|start)?({_UNIT}|{_DATE})|dos|yearsinwhich.*incurred"
        f"|(exposure)?{_UNIT}(start|begin|beginning|from){_DATE}?|zeichnungsjahr|(annee|exercice)(de)?souscription",
        f"(report|reported|notification){_UNIT}|(fiscal|financial){_UNIT}|f[yq]|year|yr|quarter|month"
        "|annee|exercice|jahr|ano|anno|ejercicio|jaar|rok",
    ],
    "development": [
        f"(in|a[yqm]|uw?y|py)?{_UNIT}?({_DEVELOPMENT}|evaluation|valuation)?(lag|age|maturity|delay|duration)(in)?{_UNIT}?|{_DEVELOPMENT}|{_UNIT}(of{_DEVELOPMENT}|{_DEVELOPMENT}|developed|elapsed|since{_ACCIDENT})",
        f"{_DEVELOPMENT}(in)?{_WHEN}(index|no|number)?|d[yqm]|(ab|ent)wicklung(sjahr)?"
        "|(annee|ano|anno)?(de|di)?(developpement|deroulement|desarrollo|desenvolvimento|sviluppo)|ontwikkel(ings)?jaar"
        "|(ut|av|ud)v[ie]c?klingsa+r|antidurata|rok(rozwoju|vyvoje)|(進展|経過|进展|发展)年[度数]?",
        "months|years|quarters|period",
    ],
    "valuation": [
        f"(valuation|evaluation|evaluated|eval|val|valued|(report|data)?as(of|at)|snapshot)(asof|asat|at)?{_WHEN}"
        f"|{_UNIT}(end|ending){_DATE}?",
        f"(calendar|cal){_WHEN}|c[yq]|(kalender|bilanz)jahr|(bewertungs|bilanz)?stichtag|peildatum"
        "|(fecha|data)(de|di)?(corte|valua[cz]ione?|valoracion|valutazione|avaliacao)"
        "|(date|annee)d?(inventaire|arrete|evaluation)|(loss)?rundate|(extract|bordereau|cutoff)date",
        f"(reporting|accounting|financial|fiscal|bordereau)({_UNIT}|date)(end{_DATE}?)?",
    ],
    "payment": [
        f"(payment|paid|pay|pmt|pd)({_UNIT}|{_DATE}|{_YEAR_MONTH}|on|at)|({_UNIT}|date)(of)?(payment|paid)|zahlungs(datum|jahr)"
        "|(date|fecha|data)(de|du|di)?(paiement|reglement|pago|pagamento)|betaaldatum",
        f"(transaction|trans|tran|trx|txn|posting|booking|movement|check|cheque)({_UNIT}|{_DATE})"
        "|buchungs(datum|tag)|boek(ings)?datum|(date|fecha|data)(de|du|di|do|d)?"
        "(mouvement|operation|movim(i?)ento|operaci?on|comptable|contab(i?le|il))",
        f"settlement({_UNIT}|{_DATE})|date",
    ],
    "amount": [
        f"(?=.*({_PAID})|({_KIND})({_PLAIN})*{_MONEY}$)({_KIND}|{_PAID}|{_PLAIN}|(?<=.)and(alae|dcc)|(?<=loss)alae)+{_MONEY}",
        f"(?=.*({_PAID}))({_KIND}|{_PAID}|{_PLAIN}|total)+{_MONEY}"
        "|(kumuliert.?)?zahlung(en)?(kumuliert)?|(paiement|reglement)s?(cumules?)?",
        f"(?!.*(count|number|sever|ratio|percent|pct|rate|factor|date|year|type|method|unpaid)).*({_PAID}).*(?<!id)|.*(?<!un)paid",
        f"({_KIND}|loss|losses|claims|claim(?=am)|amounts?|amt|values?|net|gross|transaction|txn)+{_MONEY}"
        f"|(betrag|montant|importe|importo|valor|valeur|wert|bedrag|amt){_MONEY}",
    ],
    "exposure": [
        f"(earned)?exposures?(measure|units)?{_MONEY}",
        f"(netearned|earnednet|net){_PREMIUM}{_MONEY}|earned{_PREMIUM}net|nep",
        f"(earned|onlevel|total)*{_PREMIUM}(earned|amount)?{_MONEY}"
        "|(verdiente)?(pramien?|praemien?|beitrage)|primes?(acquises?)?|primas?(devengadas?|ganadas?)?",
        f"(gross|direct)(earned)?{_PREMIUM}{_MONEY}|earned{_PREMIUM}(dir|direct|gross)|gep",
        f"(gross|net|direct)?written{_PREMIUM}{_MONEY}|gwp|nwp|volume"
        "|primes?emises?|primas?emitidas?|gebuchte(pramien?|beitrage)",
        "(?!.*(ceded|unearned|ratio|rate|percent|date|year|pure|type|paid|tax)).*(premium|exposure).*",
    ],
}
_COMPILED = {role: [re.compile(pattern) for pattern in patterns] for role, patterns in _PATTERNS.items()}
_OF_TRANSACTIONS = re.compile(rf"({_TRANSACTION}|check|cheque|adjudicat\w+|remit\w*)\b|(amount|amt)$")
# Only in a list of transactions do these date a payment, and not a policy or a claim.
_ENTERED = re.compile(
    f"(effective|created?|entry|entered|issued?|gl|process(ed|ing)?|adjudicat(ed|ion)|remit(tance)?)({_DATE}|on|at)"
    "|date(issued|entered|created|processed)"
)
_NOT_MONEY = re.compile(
    rf"\b({_UNIT}|dt|type|tipo|method|mode|status|id|ref\w*|code|fecha|data|annee|mois|ano|anno|mes)\b"
    r"|dat(e|um)|jahr|jaar|(art|weise|wijze)\b"
)
CASE_ROLES = ("incurred", "case_reserve", "bulk")
_PERIODS = ("origin", "valuation", "payment")
_UNITS = {
    6: "half|halves|semester|^ah$",
    1: "month|mth|mos$|^[ad]?m$|^mo$",
    3: "quarter|qtr|^[acdf]?q$",
    12: "year|yr|jahr|annee|^(a|c|d|f|p|u|uw)?y$",
}


def unit_of(header: str) -> int | None:
    """The months in the period that a header names."""
    text = squashed(header)
    return next((months for months, pattern in _UNITS.items() if re.search(pattern, text)), None)


@lru_cache(maxsize=16_384)
def role_of(header: str) -> tuple[str, int] | None:
    """A header's role, and its rank among the headers of that role."""
    # The CAS files end their headers with the part of Schedule P: CumPaidLoss_F2.
    bare = re.sub(r"(?<=[a-zR])_[A-Za-z][12]?$", "", header.strip())
    for text in dict.fromkeys((header, bare, re.sub(r"[(\[].*[)\]]", "", unmarked(header)))):
        meaning, letters = meaning_of(text), squashed(text)
        matches = [
            (rank, role)
            for role, patterns in _COMPILED.items()
            for rank, pattern in enumerate(patterns)
            if len(letters) <= 48 and pattern.fullmatch(letters)
        ]
        rank, role = min(matches, key=lambda match: match[0], default=(0, ""))
        if role == "amount" and meaning.measure not in (None, "paid"):
            role = "" if meaning.sure or meaning.measure in CASE_ROLES else role
        if role:
            return role, rank
        if meaning.measure and meaning.rest <= _PARTS_OF_A_CLAIM | _AT_THE_CLOSE and not meaning.ratio:
            if meaning.measure in CASE_ROLES:
                return meaning.measure, int(not meaning.sure)
            if meaning.measure == "paid":
                return "amount", 3
        if not meaning.rest and (meaning.ratio or (meaning.measure, meaning.sure) == ("count", True)):
            return "other", int(not meaning.ratio) + int(meaning.measure != "paid")
    return None


def check_roles(columns: Mapping[str, str]) -> None:
    for role in columns:
        if role not in (roles := (*_PATTERNS, *CASE_ROLES)):
            raise InputError(f"{role!r} is not the role of a column. Use one of {', '.join(roles)}.")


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


def _says_paid(header: str) -> bool:
    """In any language and with any other words, unless those make it a date or a description."""
    return meaning_of(header)[:3] == ("paid", True, False) and not _NOT_MONEY.search(words(header))


def _last_resort(
    found: dict[str, list[tuple[int, int]]],
    role: str,
    headers: Sequence[str],
    columns: Mapping[str, str],
    fits: Callable[[str], object],
) -> None:
    taken = {index for ranked in found.values() for _, index in ranked}
    own = [(9, index) for index, header in enumerate(headers) if index not in taken and fits(header)]
    if own and role not in columns:
        found[role] = own


def candidates(headers: Sequence[str], columns: Mapping[str, str]) -> dict[str, list[tuple[int, int]]]:
    """For each role, the rank and index of the columns that could fill it, best first."""
    mapped = mapped_columns(headers, columns)
    taken = {index for indices in mapped.values() for index in indices}
    found = {role: [(0, index) for index in indices] for role, indices in mapped.items() if indices}
    for index, header in enumerate(headers):
        match = None if index in taken else role_of(header)
        if match and match[0] not in columns:
            found.setdefault(match[0], []).append((match[1], index))
    undated = not found.keys() & {"development", "valuation", "payment", *CASE_ROLES}
    if "origin" in found and undated and any(_OF_TRANSACTIONS.match(words(header)) for header in headers):
        _last_resort(found, "payment", headers, columns, lambda header: _ENTERED.fullmatch(squashed(header)))
    if "origin" in found and "amount" not in found:
        _last_resort(found, "amount", headers, columns, _says_paid)
    # With no payments, the best of the other columns is what the table is about.
    for role in ("incurred", "case_reserve", "other"):
        if "amount" not in found and role in found:
            found["amount"] = found.pop(role)
    found.pop("other", None)
    if (origin := min(found.get("origin", []), default=None)) and "valuation" not in columns:
        # `period_end` beside `period_start` closes the origin, unless nothing else dates the cell.
        end = re.sub("start|beginning|begin|from", "end", squashed(headers[origin[1]]))
        dates = [pair for pair in found.get("valuation", []) if squashed(headers[pair[1]]) != end]
        if dates:
            found["valuation"] = dates
        elif "development" in found:
            found.pop("valuation", None)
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
    roles = _parts(found, headers) if "claim" in found and "amount" not in columns else {}
    in_parts = bool(roles)
    for role, ranked in sorted(found.items(), key=lambda item: item[0] in CASE_ROLES):
        if in_parts and role in ("amount", *CASE_ROLES) and role not in columns:
            continue
        if role in CASE_ROLES and "amount" in roles and role not in columns:
            paid = headers[roles["amount"][0]]
            # Unless the rows are transactions, a balance is taken before its change.
            own = [pair for pair in ranked if "payment" in roles or not names_changes(headers[pair[1]])]
            roles[role] = (
                min(own or ranked, key=lambda pair: (*_distance(headers[pair[1]], paid), pair))[1],
            )
            continue
        best = [index for rank, index in ranked if rank == ranked[0][0]]
        if role not in columns and len(best) > 1:
            best = _choose(role, best, headers, place)
        roles[role] = tuple(best)
    return _same_scope(headers, roles, columns) | roles


def _same_scope(headers: Sequence[str], roles: Roles, columns: Mapping[str, str]) -> Roles:
    """Whatever `Xyz` is, `Xyz Incurred` goes with `Xyz Paid`."""
    paid = [meaning_of(headers[index]) for index in roles.get("amount", ())]
    if len(paid) != 1 or paid[0].measure != "paid" or {*roles, *columns} & {*CASE_ROLES}:
        return {}
    taken = {index for indices in roles.values() for index in indices}
    return {
        own.measure: (index,)
        for index, own in enumerate(map(meaning_of, headers))
        if own.measure in ("incurred", "case_reserve") and own[2:] == paid[0][2:] and index not in taken
    }


def _parts(found: dict[str, list[tuple[int, int]]], headers: Sequence[str]) -> Roles:
    """A list of claims may give indemnity and expenses apart, with no total. Those columns are added up."""

    def scopes(role: str) -> dict[frozenset[str], int]:
        return {scope_of(headers[index]): index for _, index in reversed(found.get(role, ()))}

    ranked = [(rank, i) for rank, i in found.get("amount", ()) if meaning_of(headers[i]).measure == "paid"]
    names = [headers[index] for _, index in ranked]
    apart = len({*map(scope_of, names)}) == len(names) > 1 and len({*map(amounts_named, names)}) == 1
    whole = any(not scope_of(name) and "loss" not in words(name).split() for name in names)
    if not apart or whole or (ranked[0][0] != ranked[1][0] and "payment" in found):
        return {}
    roles: Roles = {"amount": tuple(sorted(index for _, index in ranked))}
    for role in CASE_ROLES:
        own = scopes(role)
        if own.keys() == {*map(scope_of, names)}:
            roles[role] = tuple(sorted(own.values()))
        elif frozenset() in own:
            roles[role] = (own[frozenset()],)
    return roles


def other_parts(headers: Sequence[str], chosen: Sequence[int]) -> list[str]:
    """The columns of payments for parts of a claim, such as expenses, that the chosen columns leave out."""
    names = [headers[index] for index in chosen]
    if any(not scope_of(name) and "loss" not in words(name).split() for name in names):
        return []
    covered = frozenset().union(*map(scope_of, names))
    paid = (header for header in headers if meaning_of(header)[:3] == ("paid", True, False))
    return [header for header in paid if scope_of(header) and not scope_of(header) & covered]


def _distance(header: str, paid: str) -> tuple[bool, bool]:
    """`Net Incurred` goes with `Net Paid`, and `Incurred ALAE` with `Paid ALAE`."""
    own, other = meaning_of(header), meaning_of(paid)
    return scope_of(header) != scope_of(paid), own.basis != other.basis


def scope_of(header: str) -> frozenset[str]:
    """The parts of a claim, such as expenses, that a header names."""
    return meaning_of(header).rest & _PARTS_OF_A_CLAIM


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
    parts = role == "amount" and len({meaning_of(name).rest for name in names}) == len(names)
    raise InputError(
        f"{place}: {listed(names)} could each be the {role}. Choose one, as in --column {role}={names[0]!r}."
        + f" If they are parts of the same claims, give --column {'amount=' + '+'.join(names)!r}." * parts
    )


def listed(names: Sequence[str], most: int = 12) -> str:
    shown = [repr(name[:60]) for name in names if name]
    return ", ".join(shown[:most]) + (", …" if len(shown) > most else "")

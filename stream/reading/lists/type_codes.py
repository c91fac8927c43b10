"""What each row of a list is, going by its type code: a payment, a recovery, a reserve or none of them."""

import re

import numpy as np

from filters.errors import InputError
from stream.events.payments import transaction_type
from stream.reading.lists.standing import check_standing, names_undoing
from stream.reading.options import Chosen, ReadOptions
from stream.reading.parse.headers import TRANSACTION_TYPE, listed, role_of
from stream.reading.parse.labels import Indices, Labels
from stream.reading.parse.layout import SAMPLE_ROWS
from stream.reading.parse.vocabulary import meaning_of, names_recoveries, squashed, words
from stream.reading.triangles.records import Records

_TYPES: dict[str, Chosen] = {"payment": "paid", "recovery": "recovery", "reserve": "case_reserve"}

_NOT_OF_CLAIMS = re.compile(r"\b(reinsur\w*|ri|ceded|premiums?|commissions?)\b")


def chosen_for(label: str, options: ReadOptions) -> Chosen | None:
    """What `--measure` says of a label."""
    if label in options.measures:
        return options.measures[label]
    same = (measure for name, measure in options.measures.items() if words(name) == words(label) != "")
    return next(same, None)


def _measure_of(code: str, options: ReadOptions) -> Chosen | None:
    if chosen := chosen_for(code, options):
        return chosen
    if known := transaction_type(code):
        return _TYPES[known]
    meaning, recovery = meaning_of(code), names_recoveries(code)
    if meaning.measure == "case_reserve":
        return "ignore" if recovery else "case_reserve"
    if not meaning.sure:
        return "recovery" if recovery else None
    if meaning.measure == "paid" and (recovery or names_undoing(code)):
        return "recovery"
    if meaning.measure == "paid":
        return None if _NOT_OF_CLAIMS.search(words(code)) else "paid"
    return "incurred" if meaning.measure == "incurred" else "ignore"


def measures_of(
    records: Records, default: Chosen, options: ReadOptions, warnings: list[str]
) -> Labels | None:
    table, codes = records.table, records.labels.get("measure")
    said_paid = meaning_of(records.header("amount"))[:2] == ("paid", True)
    if codes is None:
        _check_for_types(records, said_paid, options, warnings)
        if default == "paid" and not said_paid:
            _check_falls(records, warnings)
        return None if default == "paid" else Labels.repeated(default, len(records))
    header = records.header("measure")
    known = {code: _measure_of(code, options) for code in codes.texts}
    if {"gross", "net"} <= {meaning_of(code).basis for code in known if known[code] != "ignore"}:
        raise InputError(
            f"{table.place}: {header!r} has gross and net rows, which cannot be added. Leave one kind out with "
            f"--measure LABEL=ignore, where LABEL is one of {listed(codes.texts)}."
        )
    unknown = [code for code, measure in known.items() if measure is None]
    if unknown and not said_paid and default == "paid":
        of_types = re.fullmatch(TRANSACTION_TYPE, squashed(header)) or "measure" in options.columns
        if (
            of_types
            or {*known.values()} & {"case_reserve", "incurred"}
            or any(
                meaning_of(code)[:2] == ("paid", True) or words(code) == "pay"
                for code in known
                if known[code]
            )
        ):
            row = codes.first_row(codes.texts.index(unknown[0]))
            raise InputError(
                f"{records.at(row, 'measure')}: it is not known whether rows of type "
                f"{listed(unknown) or repr('')} are payments. Say what each is, as in --measure "
                f"{unknown[0] + '=paid'!r}; the other choices are case_reserve, recovery and ignore."
            )
        if len(unknown) > 1 and "payment" not in words(header):
            warnings.append(_all_added(table.place, header, unknown))
    if unknown and default == "paid":
        _check_for_types(records, said_paid, options, warnings)
        if said_paid and re.fullmatch(TRANSACTION_TYPE, squashed(header)):
            warnings.append(_all_added(table.place, header, unknown))
    if ignored := [code for code in known if known[code] == "ignore" and not chosen_for(code, options)]:
        warnings.append(
            f"{table.place}: the rows of {listed(ignored)} are left out, as they are not payments."
        )
    measures = codes.renamed(lambda code: known[code] or default)
    return None if measures.texts == ["paid"] else measures


def _all_added(place: str, header: str, codes: list[str]) -> str:
    return (
        f"{place}: the rows of every {header!r} ({listed(codes, 6)}) are added up as payments. If some are "
        f"reserves, give --column {'measure=' + header!r} and say what each is with --measure."
    )


def _check_for_types(records: Records, said_paid: bool, options: ReadOptions, warnings: list[str]) -> None:
    """Any column of a few codes may be the type of the transaction, if they differ within claims."""
    table, roles = records.table, records.layout.roles
    taken = {index for indices in roles.values() for index in indices}
    free = [index for index, header in enumerate(table.headers) if index not in taken and not role_of(header)]
    if "measure" in options.columns or not (free := [*roles.get("measure", ()), *free]):
        return
    claim = roles.get("claim", roles["origin"])[0]
    columns = table.sample([claim, *free])
    rows = records.rows[:SAMPLE_ROWS] - table.first_row
    rows = rows[rows < len(columns[claim].codes)]
    claims = columns.pop(claim).take(rows)
    for index, column in columns.items():
        codes, header = column.take(rows), table.headers[index]
        if 1 < len(codes.texts) < 13:
            check_standing(records, header, codes, claims, warnings)
        elif not said_paid:
            _check_narrative(records, header, codes)
        if not 1 < len(codes.texts) < min(13, len(rows) / 2):
            continue
        if len(claims.joined(codes, "{}\0{}".format).texts) <= 1.3 * len(claims.texts):
            continue
        if code := _reserve_code(codes, claims.codes, records):
            cures = (f"{each}={'case_reserve' if each == code else 'paid'}" for each in codes.texts)
            raise InputError(
                f"{table.place}: the rows whose {header!r} is {code!r} behave like reserves and not like payments. "
                f"Say what each is, as in --column {'measure=' + header!r} "
                f"{' '.join(f'--measure {cure!r}' for cure in cures)}; the other choices are recovery and ignore."
            )
        if not said_paid and index not in taken:
            warnings.append(_all_added(table.place, header, codes.texts))


def _check_narrative(records: Records, header: str, texts: Labels) -> None:
    """Free text may say of some rows that they are payments and of others that they are reserves."""
    first = [texts[row] for row in range(min(len(texts.codes), 100))]
    said = [meaning_of(text).measure for text in first if " " in text]
    if 10 * min(said.count("paid"), said.count("case_reserve")) > len(first):
        raise InputError(
            f"{records.table.place}: {header!r} calls some rows payments and others reserves. Give --column "
            f"{'measure=' + header!r} to tell them apart by it, or --column measure= if they are all payments."
        )


def _check_falls(records: Records, warnings: list[str]) -> None:
    """Recoveries are few beside payments, while reserves fall as often as they rise."""
    amounts = records.amounts.values[:SAMPLE_ROWS]
    lesser, greater = sorted((np.abs(amounts[amounts < 0]), amounts[amounts > 0]), key=np.sum)
    if len(lesser) > max(20, 0.2 * len(amounts)) and lesser.sum() > 0.3 * greater.sum():
        warnings.append(
            f"{records.table.place}: many amounts go the other way from the rest, as changes in reserves do, and all "
            "are added up as payments. If some are reserves, name the column of types with --column measure=HEADER."
        )


def _reserve_code(codes: Labels, claims: Indices, records: Records) -> str | None:
    """A code that carries much money, and either goes up and down or opens nearly every claim."""
    amounts = records.amounts.values[: len(claims)]
    firsts = np.unique(claims, return_index=True)[1]
    for number, code in enumerate(codes.texts):
        own, others = amounts[codes.codes == number], amounts[codes.codes != number]
        large = np.abs(own).sum() > 0.5 * np.abs(others).sum()
        both_ways = (
            min((own < 0).mean(), (own > 0).mean()) > 0.2 > min((others < 0).mean(), (others > 0).mean())
        )
        opens = (
            len(firsts) >= 10 and (codes.codes[firsts] == number).mean() > 0.95 and not _stands_first(codes)
        )
        covers = abs(own.sum()) > 0.8 * abs(others.sum()) and len(others) > 0.8 * len(firsts)
        if large and _measure_of(code, ReadOptions()) != "paid" and (both_ways or (opens and covers)):
            return code
    return None


def _stands_first(codes: Labels) -> bool:
    """Whether the list is sorted by its codes, so that a claim's first row tells nothing."""
    return bool(np.count_nonzero(np.diff(codes.codes)) < len(codes.texts))

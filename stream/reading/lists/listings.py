"""Tell a list of claims' rows from a triangle, and what each of its rows is: a payment, a reserve or neither."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from filters.errors import InputError
from stream.events.payments import transaction_type
from stream.reading.lists.balances import Floats, steps_of
from stream.reading.options import Chosen, ReadOptions
from stream.reading.parse.dates import read_moment, read_moments
from stream.reading.parse.headers import TRANSACTION_TYPE, listed, role_of
from stream.reading.parse.labels import Indices, Labels, Mask, read_labels
from stream.reading.parse.money import Mark, Numbers
from stream.reading.parse.vocabulary import amounts_named, meaning_of, squashed, words
from stream.reading.triangles.records import Records

Form = Literal["payments", "running totals", "loss run"]
"""A row is a payment, a claim's paid to date after a payment, or a claim's paid to date at a valuation."""

_TYPES: dict[str, Chosen] = {"payment": "paid", "recovery": "recovery", "reserve": "case_reserve"}


@dataclass(frozen=True)
class Listing:
    """Records whose date has the role `payment`. `measures` is each row's, where they are not all paid."""

    records: Records
    form: Form
    measures: Labels | None = None

    def where(self, *measures: Chosen) -> Mask:
        if self.measures is None:
            return np.full(len(self.records), "paid" in measures)
        return self.measures.where(measures.__contains__)


def chosen_for(label: str, options: ReadOptions) -> Chosen | None:
    """What `--measure` says of a label."""
    if label in options.measures:
        return options.measures[label]
    same = (measure for name, measure in options.measures.items() if words(name) == words(label) != "")
    return next(same, None)


def is_listing(records: Records, options: ReadOptions) -> bool:
    """Whether the rows are of single claims or payments, and so are to be added up."""
    roles = records.layout.roles
    role = _date_role(records)
    if role is None or records.layout.across or "amount" not in roles:
        return False
    accidents, dates = (
        [read_moment(text) or read_moment(text, "month-first") for text in records.labels[name].texts[:100]]
        for name in ("origin", role)
    )
    of_claims = "claim" in roles or len({m.day for m in accidents if m and not m.closes_month}) > 1
    dated = any(moment and moment.day for moment in dates)
    if role == "development":
        return of_claims and dated
    if role == "valuation" or of_claims:
        return of_claims
    if _said(records) == {"cumulative"}:
        return False
    if "payment" in options.columns:
        return True
    month_ends = records.header(role).casefold() == "date" and all(m and m.closes_month for m in dates)
    return dated and not month_ends and options.amounts != "cumulative"


def _date_role(records: Records) -> str | None:
    """A loss run may also give the date of each claim's last payment, which dates nothing."""
    roles = [role for role in ("payment", "valuation", "development") if role in records.labels]
    header = words(records.table.headers[records.layout.roles.get("amount", (0,))[0]])
    to_date = _said(records) == {"cumulative"} or "total" in header.split()
    many = "valuation" in roles and len(records.labels["valuation"].texts) > 1
    return "valuation" if to_date and many else next(iter(roles), None)


def _said(records: Records) -> set[str | None]:
    return {amounts_named(records.table.headers[index]) for index in records.layout.roles.get("amount", ())}


def listing_of(records: Records, default: Chosen, options: ReadOptions, warnings: list[str]) -> Listing:
    """`default` is the measure of rows that have no type of their own."""
    role, roles = _date_role(records), records.layout.roles
    assert role is not None
    if len(roles["amount"]) > 1:  # Each payment stands beside its claim's running total.
        column = next(i for i in roles["amount"] if amounts_named(records.table.headers[i]) == "incremental")
        records, roles = records.take(records.columns == column), {**roles, "amount": (column,)}
    records = replace(
        records,
        layout=replace(records.layout, roles={**roles, "payment": roles.get(role, ())}),
        labels={**records.labels, "payment": records.labels[role]},
    )
    records = _with_amounts(records, role != "payment")
    measures = _measures(records, default, options, warnings)
    listing = Listing(records, "payments", measures)
    return replace(listing, form=_form(listing, role == "payment", options))


def _with_amounts(records: Records, valued: bool) -> Records:
    """Without the claims that have neither paid nor been reserved. A blank beside a reserve is nothing paid."""
    values, marks = records.amounts
    if (absent := marks == Mark.ABSENT).any():
        raise InputError(
            f"{records.at(int(absent.argmax()))}: the amount is not a number. Give one, or remove the row."
        )
    undated, blank = records.labels["payment"].where("".__eq__), np.isnan(values)
    if records.case_amounts and blank.any():
        reserved = np.logical_or.reduce([~np.isnan(own.values) for own in records.case_amounts.values()])
        values, blank = np.where(blank & reserved, 0.0, values), blank & ~reserved
        records = replace(records, amounts=Numbers(values, marks))
    records = records.take(~blank if valued else ~blank & ~(undated & (values == 0)))
    if not len(records):
        raise InputError(
            f"{records.table.place}: it holds no payment. Give rows with two dates and an amount."
        )
    return records


def _measure_of(code: str, options: ReadOptions) -> Chosen | None:
    if chosen := chosen_for(code, options):
        return chosen
    if known := transaction_type(code):
        return _TYPES[known]
    meaning, spaced = meaning_of(code), words(code)
    recovery = re.search(r"\b(recover\w*|salvage|subro\w*|recours|regress\w*|recobros?|recuper\w+)\b", spaced)
    if meaning.measure == "case_reserve":
        return "ignore" if recovery else "case_reserve"
    if not meaning.sure:
        return "recovery" if recovery else None
    if meaning.measure == "paid":
        return "recovery" if recovery else "paid"
    return "incurred" if meaning.measure == "incurred" else "ignore"


def _measures(records: Records, default: Chosen, options: ReadOptions, warnings: list[str]) -> Labels | None:
    table, codes = records.table, records.labels.get("measure")
    said_paid = meaning_of(records.header("amount"))[:2] == ("paid", True)
    if codes is None:
        if not said_paid:
            _check_for_types(records, options, warnings)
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
                meaning_of(code).measure == "paid" or words(code) == "pay" for code in known if known[code]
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


def _check_for_types(records: Records, options: ReadOptions, warnings: list[str]) -> None:
    """An unknown column of a few codes, which differ within claims, may be the type of the transaction."""
    table, roles = records.table, records.layout.roles
    taken = {index for indices in roles.values() for index in indices}
    free = [index for index, header in enumerate(table.headers) if index not in taken and not role_of(header)]
    if not free or "measure" in options.columns:
        return
    claim = roles.get("claim", roles["origin"])[0]
    columns = table.sample([claim, *free])
    claims = columns.pop(claim)
    for index, codes in columns.items():
        few = 1 < len(codes.texts) < min(9, len(codes.codes) / 2)
        if few and len(claims.joined(codes, "{}\0{}".format).texts) > 1.5 * len(claims.texts):
            warnings.append(_all_added(table.place, table.headers[index], codes.texts))


def claim_names(records: Records) -> Labels | None:
    if not (indices := records.layout.roles.get("claim", ())[:1]):
        return None
    (column,) = records.table.load(indices, ()).values()
    return read_labels(column).take(records.rows - records.table.first_row)


def _days(dates: Labels) -> Indices:
    """Numbers that put the dates in order, whichever of day and month comes first in them."""
    readings = [read_moments(dates.texts, None, "day-first"), read_moments(dates.texts, None, "month-first")]
    moments = min(readings, key=lambda moments: moments.count(None))
    return dates.spread([32 * moment.month + moment.day if moment else 0 for moment in moments])


def _form(listing: Listing, by_payment: bool, options: ReadOptions) -> Form:
    """From the header, then the option, and failing those from whether each claim's amounts only grow."""
    records = listing.records
    header, dates = records.header("amount"), records.labels["payment"]
    kind = amounts_named(header) or options.amounts
    if kind == "incremental":
        return "payments"
    if by_payment:
        if amounts_named(header):
            return "running totals"
        # One config file may say `cumulative` for triangles and be used for lists of payments too.
        steps = _first_steps(listing)
        grows = len(steps) and (steps < 0).mean() <= (0.1 if kind else 0.03) and (steps > 0).mean() >= 0.5
        if grows and kind:
            return "running totals"
        if not grows or len(steps) < 20:
            return "payments"
    elif kind or len(dates.texts) == 1 or "total" in words(header).split():
        return "loss run"
    else:
        claims = claim_names(records) or records.labels["origin"]
        steps = steps_of(listing.where("paid"), claims.codes, _days(dates), records.amounts.values)
        if len(steps) >= 6 and (steps < 0).mean() <= 0.1:
            return "loss run"
    raise InputError(
        f"{records.table.place}: it is not clear whether {header!r} is each claim's paid to date or what it paid "
        "then. Give --cumulative for the first or --incremental for the second."
    )


def _first_steps(listing: Listing) -> Floats:
    """How each claim's amount changes from one payment to the next, in the first rows of the list."""
    records, table = listing.records, listing.records.table
    for claims in table.sample(records.layout.roles.get("claim", ())[:1]).values():
        rows = np.flatnonzero(records.rows[: len(claims.codes)] < table.first_row + len(claims.codes))
        if len(rows):
            codes, days = (
                claims.codes[records.rows[rows] - table.first_row],
                _days(records.labels["payment"].take(rows)),
            )
            return steps_of(listing.where("paid")[rows], codes, days, records.amounts.values[rows])
    return np.zeros(0)

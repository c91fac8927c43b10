"""Tell a list of claims' rows from a triangle, and what each of its rows is: a payment, a reserve or neither."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from filters.errors import InputError
from stream.reading.lists.balances import Floats, steps_of
from stream.reading.lists.type_codes import measures_of
from stream.reading.options import Chosen, ReadOptions
from stream.reading.parse.dates import count_in, read_either_order, read_moments
from stream.reading.parse.headers import unit_of
from stream.reading.parse.labels import Indices, Labels, Mask, read_labels
from stream.reading.parse.layout import TIMES
from stream.reading.parse.money import Mark, Numbers
from stream.reading.parse.vocabulary import amounts_named, words
from stream.reading.triangles.records import Records

Form = Literal["payments", "running totals", "loss run"]
"""A row is a payment, a claim's paid to date after a payment, or a claim's paid to date at a valuation."""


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


def valued_by_lag(records: Records) -> Records:
    """Rows of single claims by accident year and lag, with the year of each valuation in place of the lag."""
    roles, labels = records.layout.roles, records.labels
    if "claim" not in roles or records.layout.across or labels.keys() & TIMES != {"development"}:
        return records
    lags = {text: count_in(text) for text in labels["development"].texts}
    yearly = all(re.fullmatch(r"(19|20)\d\d", text) for text in labels["origin"].texts)
    counts = sorted(lag for lag in lags.values() if lag is not None)
    step = 12 if counts[:1] == [12] else 1
    even = len(counts) == len(lags) > 1 and counts[0] in (0, step) and counts[1] == counts[0] + step
    if not (yearly and even) or unit_of(records.header("development")) not in (None, 12, 12 // step):
        return records
    if counts[-1] - counts[0] > step * (int(max(labels["origin"].texts)) - int(min(labels["origin"].texts))):
        return records  # The lags may be shorter than a year.
    years = labels["origin"].joined(
        labels["development"], lambda year, lag: str(int(year) + ((lags[lag] or 0) - counts[0]) // step)
    )
    if len(labels["origin"].joined(years, "{} {}".format).texts) * 2 > len(records):
        return records
    return replace(
        records,
        layout=replace(records.layout, roles={**roles, "valuation": roles["development"]}),
        labels={**{role: own for role, own in labels.items() if role != "development"}, "valuation": years},
    )


def is_listing(records: Records, options: ReadOptions) -> bool:
    """Whether the rows are of single claims or payments, and so are to be added up."""
    roles = records.layout.roles
    role = _date_role(records)
    if role is None or records.layout.across or "amount" not in roles:
        return False
    accidents, dates = (
        [read_either_order(text) for text in records.labels[name].texts[:100]] for name in ("origin", role)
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
    return "valuation" if many and (to_date or _is_repeated(records)) else next(iter(roles), None)


def _is_repeated(records: Records) -> bool:
    """Whether the same dates of payment come again at later valuations."""
    paid, valued = records.labels.get("payment"), records.labels["valuation"]
    if paid is None or "claim" not in records.layout.roles or len(paid.texts) < 3 * len(valued.texts):
        return False
    last = np.zeros(len(paid.texts), np.int32)
    last[paid.codes] = valued.codes
    return bool((last[paid.codes] != valued.codes).mean() > 0.4)


def _said(records: Records) -> set[str | None]:
    return {amounts_named(records.table.headers[index]) for index in records.layout.roles.get("amount", ())}


def listing_of(records: Records, default: Chosen, options: ReadOptions, warnings: list[str]) -> Listing:
    """`default` is the measure of rows that have no type of their own."""
    role, roles = _date_role(records), records.layout.roles
    assert role is not None
    # Each payment may stand beside its claim's running total.
    if len(roles["amount"]) > 1 and not records.layout.in_parts:
        column = next(i for i in roles["amount"] if amounts_named(records.table.headers[i]) == "incremental")
        records, roles = records.take(records.columns == column), {**roles, "amount": (column,)}
    records = replace(
        records,
        layout=replace(records.layout, roles={**roles, "payment": roles.get(role, ())}),
        labels={**records.labels, "payment": records.labels[role]},
    )
    records = _with_amounts(records, role != "payment")
    measures = measures_of(records, default, options, warnings)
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
        steps = _first_steps(listing)
        whole = (
            amounts_named(header) or "total" in words(header).split()
        ) and "amount" not in options.columns
        if whole and len(steps) >= 20 and not steps.any():
            raise InputError(
                f"{records.table.place}: {header!r} is the same on all the rows of a claim, so it seems to be the "
                "claim's total and not the payment. Name the column of the payments with --column amount=HEADER."
            )
        if amounts_named(header):
            return "running totals"
        # One config file may say `cumulative` for triangles and be used for lists of payments too.
        # A pension that rises once in twelve payments is no running total.
        grows = len(steps) and (steps < 0).mean() <= (0.1 if kind else 0.03) and (steps > 0).mean() >= 0.1
        # Month ends headed only `Date`, with reserves beside amounts that never fall, are valuations.
        closes = words(records.header("payment")) == "date" and all(
            (moment := read_either_order(text)) and moment.closes_month for text in dates.texts
        )
        if closes and records.case_amounts and len(steps) >= 20 and (steps < 0).mean() <= 0.03:
            return "loss run"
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
    raise unclear_amounts(records.table.place, header)


def unclear_amounts(place: str, header: str) -> InputError:
    return InputError(
        f"{place}: it is not clear whether {header!r} is each claim's paid to date or what it paid "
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

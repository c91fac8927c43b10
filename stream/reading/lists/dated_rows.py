"""The rows of lists as arrays, with their dates as months."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from filters.errors import InputError
from stream.reading.lists.balances import (
    Floats,
)
from stream.reading.lists.listings import Listing, claim_names
from stream.reading.options import Chosen, ReadOptions
from stream.reading.parse.dates import Moment
from stream.reading.parse.labels import Indices, Labels, Mask
from stream.reading.triangles.origins import fiscal_lead, moments_of
from stream.reading.triangles.raw_cells import names_of
from stream.reading.triangles.records import Records


@dataclass(frozen=True)
class DatedList:
    """One table's rows, with months counted from the start of fiscal year 0."""

    listing: Listing
    series: Labels
    accidents: NDArray[np.int32]
    months: NDArray[np.int32]
    days: list[int]
    """For each distinct date, a number that puts it in order."""
    accident_grain: int
    payment_grain: int
    lead: int

    @property
    def records(self) -> Records:
        return self.listing.records


def dated(listing: Listing, line: str, options: ReadOptions) -> DatedList:
    records = listing.records
    accidents, payments = (
        moments_of(records, role, options, periods=False) for role in ("origin", "payment")
    )
    lead = 0 if options.grain == "month" else fiscal_lead(accidents, payments, options, records.table.place)

    def first_month(moment: Moment) -> int:
        return moment.month + (lead if moment.on_calendar else 0)

    # 32 × month + day puts dates in order, and gives the month back by a shift.
    starts = records.labels["origin"].spread([32 * first_month(m) + m.day for m in accidents])
    days = [32 * (first_month(m) + m.months - 1) + (m.day or 31) for m in payments]
    ends = records.labels["payment"].spread(days)
    if (early := ends < starts).any():
        record = int(early.argmax())
        raise InputError(
            f"{records.at(record, 'payment')}: the {'valuation' if listing.form == 'loss run' else 'payment'} of "
            f"{records.labels['payment'][record]} is before its accident, {records.labels['origin'][record]}. "
            "Correct one of the dates."
        )
    if listing.form == "loss run" and all(moment.day == 1 for moment in payments):
        ends = np.maximum(ends - 2, starts)  # A run of 1 January shows the close of December.
    portfolios, lines = names_of(records, line)
    if len(portfolios.texts) == 1:
        series = lines.renamed(lambda name: f"{portfolios.texts[0]}\0{name}")
    else:
        series = portfolios.joined(lines, "{}\0{}".format)
    grains = (
        max(0 if moment.day else moment.months for moment in moments) for moments in (accidents, payments)
    )
    starts, ends = np.right_shift(starts, 5, starts), np.right_shift(ends, 5, ends)
    return DatedList(listing, series, starts, ends, days, next(grains), next(grains), lead)


def joined(parts: Sequence[NDArray[np.generic]]) -> NDArray:  # type: ignore[type-arg]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class DatedRows:
    """The rows of all the lists together. What only lists of balances or reserves need is made on demand."""

    def __init__(self, tables: list[DatedList]) -> None:
        self.tables, self.form, self.place = tables, tables[0].listing.form, tables[0].records.table.place
        self.names = list(dict.fromkeys(name for table in tables for name in table.series.texts))
        codes = {name: code for code, name in enumerate(self.names)}
        self.series = joined([t.series.spread([codes[name] for name in t.series.texts]) for t in tables])
        self.accidents = joined([table.accidents for table in tables])
        self.months = joined([table.months for table in tables])
        self.amounts = joined([table.records.amounts.values for table in tables])

    def where(self, *measures: Chosen) -> Mask:
        return joined([table.listing.where(*measures) for table in self.tables])

    def column(self, role: str) -> Floats:
        """The incurred amounts or case reserves beside the payments; NaN where there is none."""
        own = [(t.records.case_amounts.get(role), len(t.records)) for t in self.tables]
        return joined([numbers.values if numbers else np.full(count, np.nan) for numbers, count in own])

    @cached_property
    def days(self) -> Indices:
        return joined([table.records.labels["payment"].spread(table.days) for table in self.tables])

    @cached_property
    def named(self) -> Indices | None:
        """A number for each claim that the lists name."""
        codes: dict[str, int] = {}
        parts = []
        for table in self.tables:
            if (names := claim_names(table.records)) is None:
                return None
            parts.append(names.spread([codes.setdefault(text, len(codes)) for text in names.texts]))
        return joined(parts)

    @cached_property
    def claims(self) -> Indices:
        """A number for each claim, or with no names for each line's accidents of one month.

        In a loss run a claim may move to another line or accident date, unless its number is used in both at once.
        """
        whole = _numbered(self.series, self.accidents, *(() if self.named is None else (self.named,)))
        if self.form != "loss run" or self.named is None:
            return whole
        distinct = _numbered(self.named, self.days).max() == _numbered(whole, self.days).max()
        return self.named if distinct else whole


def _numbered(*columns: Indices) -> Indices:
    """One number for each distinct row of these columns."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        numbers = np.unique(numbers << 32 | column, return_inverse=True)[1]
    return numbers

"""Add lists of payments, reserve transactions and loss runs up into cells."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate, islice

import numpy as np
from numpy.typing import NDArray

from filters import limits
from filters.errors import InputError
from filters.triangle.periods import GRAINS, Period, Timeline
from stream.events.sums import EXACT, calendar_period, exact_sums
from stream.reading.lists.balances import (
    Changes,
    Floats,
    steps_of,
)
from stream.reading.lists.changes import case_changes, paid_changes
from stream.reading.lists.dated_rows import DatedList, DatedRows, dated, joined
from stream.reading.lists.listings import Listing, unclear_amounts
from stream.reading.options import MONTHS, Amounts, ReadOptions
from stream.reading.parse.dates import valuation_month
from stream.reading.parse.labels import Indices
from stream.reading.parse.layout import check_cells
from stream.reading.parse.vocabulary import amounts_named, meaning_of
from stream.reading.triangles.origins import longest_grain
from stream.reading.triangles.raw_cells import Provenance, RawCell, Series
from stream.reading.triangles.records import Records

_ROWS = {
    "payments": "payments",
    "running totals": "running totals of claims",
    "loss run": "rows of loss runs",
}


@dataclass(frozen=True)
class Grid:
    """The cells of several series, each a triangle from its `first` origin to the calendar period `last`."""

    timeline: Timeline
    first: NDArray[np.int32]
    last: int

    def rows(self) -> list[tuple[int, int, int]]:
        """The series, origin and number of cells of each row, in the order of their numbers."""
        newest = self.last // self.timeline.periods_per_origin
        return [
            (series, origin, self.last - self.timeline.calendar(origin, 1) + 1)
            for series, first in enumerate(self.first.tolist())
            for origin in range(first, newest + 1)
        ]

    def size(self) -> int:
        per = self.timeline.periods_per_origin
        origins = np.maximum(self.last // per + 1 - self.first.astype(np.int64), 0)
        return int((origins * (self.last % per + 1) + per * origins * (origins - 1) // 2).sum())

    def row_of(self, series: Indices, origins: Indices) -> Indices:
        heights = np.maximum(self.last // self.timeline.periods_per_origin + 1 - self.first, 0)
        rows: Indices = (np.cumsum(heights) - heights - self.first).astype(np.int32)[series] + origins
        return rows

    def sums(self, series: Indices, origins: Indices, calendars: Indices, amounts: Floats) -> list[Decimal]:
        """The sum in every cell, in the order of `rows`, with zeros where there is nothing."""
        ends = np.cumsum([length for _, _, length in self.rows()], dtype=np.int32)
        cells = (ends - 1 - self.last)[self.row_of(series, origins)] + calendars
        return exact_sums(cells, amounts, int(ends[-1]))


def _grains(tables: list[DatedList], options: ReadOptions) -> tuple[int, int]:
    accident, payment = max(t.accident_grain for t in tables), max(t.payment_grain for t in tables)
    origin = MONTHS.get(options.grain) or (max(accident, payment) if accident else 12)
    development = MONTHS.get(options.development_grain) or origin
    if origin < accident or not payment <= development <= origin:
        raise InputError(
            f"{tables[0].records.table.place}: its dates cannot be put into origins by {GRAINS[origin]} and "
            f"development by {GRAINS[development]}. Give a --grain and a --development-grain that are no "
            "shorter than the periods in the file, and the second no longer than the first."
        )
    return origin, development


def _valuation(tables: list[DatedList], step: int, options: ReadOptions, warnings: list[str]) -> int:
    """The last month that the payments cover: the end of a period, unless they plainly stop short of it."""
    lead, months = tables[0].lead, joined([table.months for table in tables])
    if options.valuation is not None:
        return valuation_month(options.valuation, lead, options.date_order) - 1
    latest = max(tables, key=lambda table: table.months.max())
    record = int(latest.months.argmax())
    last, first = int(latest.months[record]), int(months.min())
    counts = np.bincount(months - first)
    place, day = latest.records.at(record, "payment"), latest.records.labels["payment"][record]
    silence = len(counts) - 1 - np.flatnonzero(counts)[-2:][0]
    if silence > 24 and (silence > 120 or len(months) > 100):
        raise InputError(
            f"{place}: the payment of {day} comes {silence} months after any other, and would set the "
            "valuation. Correct it, or say with --valuation up to when the payments are complete."
        )
    end = last // step * step + step - 1
    if last == end:
        return end
    # Had the period run on, some payments would fall in the months that are left, as in earlier periods.
    calendar = np.arange(first, last + 1)
    earlier = calendar <= end - step
    share = counts[earlier & (calendar % step > last % step)].sum() / (counts[earlier].sum() + 2)
    valued = last if (1 - share) ** counts[~earlier].sum() < 1e-3 else end
    warnings.append(
        f"{place}: the payments stop in {Period(1, last - lead)}, and are taken as complete to the end of "
        f"{Period(1, valued - lead)}. If they are not, give --valuation."
    )
    return valued


def _loss_run_valuations(rows: DatedRows, origin_months: int, options: ReadOptions) -> tuple[int, int]:
    """The length of a development period, and the last month that a run closes."""
    months = np.unique(rows.months)
    if options.valuation is not None:
        months = months[months < valuation_month(options.valuation, rows.tables[0].lead, options.date_order)]
    if not len(months):
        raise InputError(f"{rows.place}: every loss run is after the valuation. Give a later one.")
    step = MONTHS.get(options.development_grain) or longest_grain(
        (months - months[0]).tolist(), origin_months
    )
    ends = months[months % step == step - 1]
    return step, int((ends if options.development_grain and len(ends) else months)[-1])


def _check_to_date(rows: DatedRows, options: ReadOptions) -> None:
    """A table with a single date cannot show that it holds only that period's payments. Several together can."""
    header = rows.tables[0].records.header("amount")
    if len(rows.tables) > 1 and rows.named is not None and not (amounts_named(header) or options.amounts):
        steps = steps_of(rows.where("paid"), rows.claims, rows.days, rows.amounts)
        falls, rises = -steps[steps < 0], steps[steps > 0]
        if len(falls) >= 3 and falls.sum() > 0.5 * rises.sum() and meaning_of(header).measure != "incurred":
            raise unclear_amounts(rows.place, header)


def _check_repeats(rows: DatedRows, warnings: list[str]) -> None:
    """A claim's rows of one date are added up, as for its covers. Those of a run that is given twice are equal."""
    paid = np.flatnonzero(rows.where("paid") & (rows.amounts != 0))
    if rows.named is None or not len(paid):
        return
    keys = rows.amounts[paid], rows.days[paid], rows.claims[paid]
    order = np.lexsort(keys)
    again = np.logical_and.reduce([np.diff(key[order]) == 0 for key in keys])
    repeats = np.bincount(rows.months[paid[order][1:][again]], minlength=int(rows.months.max()) + 1)
    doubled = (repeats >= 3) & (3 * repeats > np.bincount(rows.months[paid], minlength=len(repeats)))
    if doubled.any():
        warnings.append(
            f"{rows.place}: most claims come twice with the same amount in the run of "
            f"{Period(1, int(doubled.argmax()) - rows.tables[0].lead)}, and both rows are counted. If that run is "
            "given twice, remove one."
        )


def _check_dropped(rows: DatedRows, warnings: list[str]) -> None:
    last = np.zeros(int(rows.claims.max()) + 1, np.int32)
    np.maximum.at(last, rows.claims, rows.months)
    if dropped := int((last < rows.months.max()).sum()):
        warnings.append(
            f"{rows.place}: {dropped:,} claims are missing from the latest loss run. They are taken as closed, with "
            "what they had last paid. If claims that closed before the first run are missing too, paid is too low."
        )


def _cells(
    rows: DatedRows, grid: Grid, changes: Changes, paid: bool, source: Provenance
) -> Iterator[RawCell]:
    """Payments stay increments. Changes in a balance are accumulated, but a loss run gives its reserves whole."""
    timeline, of_runs = grid.timeline, rows.form == "loss run"
    step, end = timeline.development_months, timeline.calendar_end(grid.last)
    series, accidents, amounts = rows.series[changes.rows], rows.accidents[changes.rows], changes.amounts
    months = rows.months[changes.dated_by]
    used, valued = months < end, None
    if of_runs:
        closes = (months + 1 - end) % step == 0
        valued = set(calendar_period(np.unique(months[closes]).astype(np.int32), timeline).tolist())
        used &= closes | paid
    if not used.all():
        series, accidents, months, amounts = series[used], accidents[used], months[used], amounts[used]
    # A period that ends at the valuation may start in the calendar period before: ages 6, 18, 30.
    sums = iter(
        grid.sums(series, accidents // timeline.origin_months, calendar_period(months, timeline), amounts)
    )
    kind: Amounts = "incremental" if paid and not of_runs else "cumulative"
    given = range(len(rows.names)) if paid else set(np.unique(series).tolist())
    first = rows.tables[0].records
    place = int(first.rows[0]), int(first.columns[0])
    for code, origin, length in grid.rows():
        row, period = list(islice(sums, length)), Period(timeline.origin_months, origin)
        portfolio, line = rows.names[code].split("\0")
        for lag, total in enumerate(accumulate(row, EXACT.add) if paid == of_runs else row):
            if code in given and (valued is None or timeline.calendar(origin, lag + 1) in valued):
                age = timeline.first_age + lag * step
                yield RawCell(portfolio, line, period, age, step, float(total), kind, 0, None, source, *place)


def listed_cells(
    parts: Sequence[tuple[Listing, str]], options: ReadOptions, warnings: list[str]
) -> Iterator[tuple[Records, Series, list[RawCell]]]:
    """Each line's cells from its first origin to the valuation. Each part has its default line.

    Loss runs give cells only at their own valuation dates.
    """
    tables = [dated(listing, line, options) for listing, line in parts]
    rows, lead = DatedRows(tables), tables[0].lead
    if other := next((table for table in tables if table.listing.form != rows.form), None):
        raise InputError(
            f"{rows.place} holds {rows.form} and {other.records.table.place} {other.listing.form}. Choose one "
            "with --sheet."
        )
    origin_months, step = _grains(tables, options)
    if rows.form == "loss run":
        step, valuation = _loss_run_valuations(rows, origin_months, options)
        _check_to_date(rows, options)
        _check_repeats(rows, warnings)
        _check_dropped(rows, warnings)
    else:
        valuation = _valuation(tables, step, options, warnings)
    timeline = Timeline(origin_months, step, valuation % step + 1, 12 - lead)
    oldest = min(tables, key=lambda table: table.accidents.min())
    _check_span(oldest, valuation, step, warnings)
    later = rows.months > valuation
    if later.all():
        raise InputError(f"{rows.place}: every payment is after the valuation. Give a later one.")
    if later.any():
        noun = "rows" if rows.form == "loss run" else "payments"
        warnings.append(f"{rows.place}: {later.sum():,} {noun} after the valuation are left out.")
    first = np.full(len(rows.names), 2**30, np.int32)
    known = ~later if later.any() else slice(None)
    np.minimum.at(first, rows.series[known], rows.accidents[known] // origin_months)
    grid = Grid(timeline, first, valuation // step)
    check_cells(grid.size(), rows.place)
    records, paid = tables[0].records, paid_changes(rows, warnings)
    count = int(rows.where("paid", "recovery").sum())
    form = f"{count:,} {_ROWS[rows.form]} in {records.header('amount')!r}"
    source = Provenance(records.table, form, lead, summed=True)
    parts_of = {
        "amount": paid if count else None,
        "case_reserve": case_changes(rows, paid, options, warnings),
    }
    found: dict[Series, list[RawCell]] = defaultdict(list)
    for role, changes in parts_of.items():
        for cell in _cells(rows, grid, changes, role == "amount", source) if changes else ():
            found[Series(role, "", cell.line)].append(cell)
    homes: dict[str, Records] = {}
    for table in tables:
        for cell in _exposures(table, origin_months, warnings):
            found[Series("amount", "", cell.line)].append(cell)
        homes = {name.split("\0")[1]: table.records for name in table.series.texts} | homes
    return ((homes[series.line], series, cells) for series, cells in found.items())


def _check_span(table: DatedList, valuation: int, step: int, warnings: list[str]) -> None:
    record = int(table.accidents.argmin())
    first = int(table.accidents[record])
    where = f"{table.records.at(record, 'origin')}: the accident of {table.records.labels['origin'][record]}"
    if (valuation - first) // step >= limits.DEVELOPMENTS:
        raise InputError(
            f"{where} is more than the limit of {limits.DEVELOPMENTS:,} development periods before the "
            "valuation. Correct the date, or use a longer grain."
        )
    following = table.accidents.min(where=table.accidents > first, initial=valuation)
    if following - first > 120 and following < valuation:
        warnings.append(f"{where} is {(following - first) // 12} years before any other. Check the date.")


def _exposures(table: DatedList, origin_months: int, warnings: list[str]) -> list[RawCell]:
    """An origin's exposure may be repeated on its payments. A premium for each policy is left out."""
    records = table.records
    if records.exposures is None:
        return []
    (given,) = np.nonzero(~np.isnan(records.exposures))
    keys = table.series.codes[given].astype(np.int64) << 32 | table.accidents[given] // origin_months
    order = np.lexsort((records.exposures[given], keys))
    given, keys = given[order], keys[order]
    opens = np.diff(keys, prepend=-1) != 0
    differs = np.diff(records.exposures[given], prepend=np.nan) != 0
    if differs.sum() > 1.5 * opens.sum() + 1:
        warnings.append(
            f"{records.table.place}: {records.header('exposure')!r} varies within origins, so it is not "
            "used as exposure."
        )
        return []
    column = records.layout.roles["exposure"][0]
    source = Provenance(records.table, "", table.lead, column)
    cells = []
    for record in given[opens | differs].tolist():
        portfolio, line = table.series[record].split("\0")
        origin = Period(origin_months, int(table.accidents[record]) // origin_months)
        exposure, row = float(records.exposures[record]), int(records.rows[record])
        cells.append(RawCell(portfolio, line, origin, 0, 0, None, None, 0, exposure, source, row, column))
    return cells

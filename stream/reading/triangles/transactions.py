"""Sum dated payments into cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from filters import limits
from filters.errors import InputError
from filters.triangle.periods import GRAINS, Period, Timeline
from stream.reading.options import MONTHS, ReadOptions
from stream.reading.parse.dates import Moment, read_moment, valuation_month
from stream.reading.parse.headers import amounts_named
from stream.reading.parse.labels import Indices, Labels
from stream.reading.parse.layout import check_cells
from stream.reading.parse.money import Mark
from stream.reading.triangles.origins import fiscal_lead, moments_of
from stream.reading.triangles.raw_cells import Fact, Provenance, names_of
from stream.reading.triangles.records import Records

_BLOCK = 2**18
_MILLIONTHS = 10**6
_LIMB = 26


def exact_sums(cells: Indices, amounts: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """The sum of each cell's amounts, the same in any order, and 0.1 + 0.2 is 0.3.

    Amounts with up to six decimals are added as integers, in two halves against overflow; others by `fsum`.
    """
    high, low = np.zeros(count, np.int64), np.zeros(count, np.int64)
    others = [np.zeros(0, np.intp)]
    for start in range(0, len(cells), _BLOCK):
        block, where = amounts[start : start + _BLOCK], cells[start : start + _BLOCK]
        scaled = np.rint(block * _MILLIONTHS)
        inexact = (scaled / _MILLIONTHS != block) | (np.abs(scaled) >= 2.0 ** (2 * _LIMB))
        others.append(start + np.flatnonzero(inexact))
        scaled[inexact] = 0
        integers = scaled.astype(np.int64)
        np.add.at(high, where, integers >> _LIMB)
        np.add.at(low, where, integers & (2**_LIMB - 1))
    sums = np.array(
        [
            ((upper << _LIMB) + lower) / _MILLIONTHS
            for upper, lower in zip(high.tolist(), low.tolist(), strict=True)
        ]
    )
    rest = np.concatenate(others)
    rest = rest[np.argsort(cells[rest])]
    for group in np.split(rest, np.flatnonzero(np.diff(cells[rest])) + 1) if len(rest) else ():
        sums[cells[group[0]]] = math.fsum([sums[cells[group[0]]], *amounts[group].tolist()])
    return sums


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

    def sum_payments(
        self, series: Indices, origins: Indices, calendars: Indices, amounts: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """What was paid in every cell, in the order of `rows`, with zeros where nothing was."""
        ends = np.cumsum([length for _, _, length in self.rows()], dtype=np.int32)
        cells = (ends - 1 - self.last)[self.row_of(series, origins)] + calendars
        return exact_sums(cells, amounts, int(ends[-1]))


def as_payments(records: Records, options: ReadOptions) -> Records | None:
    """The records, if they are to be added up and are not the cells of a triangle."""
    roles = records.layout.roles
    role = next((role for role in ("payment", "valuation", "development") if role in roles), None)
    said = {amounts_named(records.table.headers[index]) for index in roles["amount"]}
    if role is None or records.layout.across or "cumulative" in said:
        return None
    accidents, dates = (
        [read_moment(text) or read_moment(text, "month-first") for text in records.labels[name].texts[:100]]
        for name in ("origin", role)
    )
    of_claims = "claim" in roles or len({m.day for m in accidents if m and not m.closes_month}) > 1
    dated = any(moment and moment.day for moment in dates)
    if role != "payment":
        if not (of_claims and dated and "incremental" in (*said, options.amounts)):
            return None
        layout = replace(records.layout, roles={**roles, "payment": roles[role]})
        return replace(records, layout=layout, labels={**records.labels, "payment": records.labels[role]})
    if "payment" in options.columns or of_claims:
        return records
    month_ends = records.header(role).casefold() == "date" and all(m and m.closes_month for m in dates)
    return records if dated and not month_ends and options.amounts != "cumulative" else None


@dataclass(frozen=True)
class _Dated:
    """One table's payments, with months counted from the start of fiscal year 0."""

    records: Records
    series: Labels
    accidents: NDArray[np.int32]
    months: NDArray[np.int32]
    accident_grain: int
    payment_grain: int
    lead: int


def _dated(records: Records, line: str, options: ReadOptions, warnings: list[str]) -> _Dated:
    if (absent := records.amounts.marks == Mark.ABSENT).any():
        raise InputError(
            f"{records.at(int(absent.argmax()))}: the amount is not a number. Give one, or remove the row."
        )
    undated = records.labels["payment"].where("".__eq__) & (records.amounts.values == 0)
    records = records.take(~undated & ~np.isnan(records.amounts.values))  # Claims with nothing paid yet.
    if not len(records):
        raise InputError(
            f"{records.table.place}: it holds no payment. Give rows with two dates and an amount."
        )
    accidents, payments = (
        moments_of(records, role, options, periods=False) for role in ("origin", "payment")
    )
    lead = 0 if options.grain == "month" else fiscal_lead(accidents, payments, options, records.table.place)

    def first_month(moment: Moment) -> int:
        return moment.month + (lead if moment.on_calendar else 0)

    # 32 × month + day puts dates in order, and gives the month back by a shift.
    starts = records.labels["origin"].spread([32 * first_month(m) + m.day for m in accidents])
    ends = records.labels["payment"].spread(
        [32 * (first_month(m) + m.months - 1) + (m.day or 31) for m in payments]
    )
    if (early := ends < starts).any():
        record = int(early.argmax())
        raise InputError(
            f"{records.at(record, 'payment')}: the payment of {records.labels['payment'][record]} is before "
            f"its accident, {records.labels['origin'][record]}. Correct one of the dates."
        )
    portfolios, lines = names_of(records, line, warnings)
    if len(portfolios.texts) == 1:
        series = lines.renamed(lambda name: f"{portfolios.texts[0]}\0{name}")
    else:
        series = portfolios.joined(lines, "{}\0{}".format)
    grains = (
        max(0 if moment.day else moment.months for moment in moments) for moments in (accidents, payments)
    )
    return _Dated(
        records,
        series,
        np.right_shift(starts, 5, starts),
        np.right_shift(ends, 5, ends),
        next(grains),
        next(grains),
        lead,
    )


def _joined(parts: Sequence[NDArray[np.generic]]) -> NDArray:  # type: ignore[type-arg]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _grains(tables: list[_Dated], options: ReadOptions) -> tuple[int, int]:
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


def _valuation(tables: list[_Dated], step: int, options: ReadOptions, warnings: list[str]) -> int:
    """The last month that the payments cover: the end of a period, unless they plainly stop short of it."""
    lead, months = tables[0].lead, _joined([table.months for table in tables])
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


def payment_facts(
    parts: Sequence[tuple[Records, str]], options: ReadOptions, warnings: list[str]
) -> list[Fact]:
    """Every cell from each line's first origin to the valuation. Each part has its default line."""
    tables = [_dated(records, line, options, warnings) for records, line in parts]
    origin_months, step = _grains(tables, options)
    valuation, lead = _valuation(tables, step, options, warnings), tables[0].lead
    timeline = Timeline(origin_months, step, valuation % step + 1, 12 - lead)
    names = {
        name: code
        for code, name in enumerate(dict.fromkeys(n for table in tables for n in table.series.texts))
    }
    series = _joined([table.series.spread([names[name] for name in table.series.texts]) for table in tables])
    accidents, months = (
        _joined(part) for part in zip(*((t.accidents, t.months) for t in tables), strict=True)
    )
    amounts = _joined([table.records.amounts.values for table in tables])
    oldest = min(tables, key=lambda table: table.accidents.min())
    _check_span(oldest, valuation, step, warnings)
    count = len(months)
    if (later := months > valuation).any():
        warnings.append(
            f"{oldest.records.table.place}: {later.sum():,} payments after the valuation are left out."
        )
        series, accidents, months, amounts = (part[~later] for part in (series, accidents, months, amounts))
    origins = accidents // origin_months
    first = np.full(len(names), 2**30, np.int32)
    np.minimum.at(first, series, origins)
    grid = Grid(timeline, first, valuation // step)
    check_cells(grid.size(), oldest.records.table.place)
    if not len(months):
        raise InputError(
            f"{oldest.records.table.place}: every payment is after the valuation. Give a later one."
        )
    # A period that ends at the valuation may start in the calendar period before: ages 6, 18, 30.
    calendars = (months + (step - timeline.first_age)) // step
    sums = iter(grid.sum_payments(series, origins, calendars, amounts).tolist())
    source = Provenance(
        tables[0].records.table,
        f"{count:,} payments in {tables[0].records.header('amount')!r}",
        lead,
        summed=True,
    )
    row, column = int(tables[0].records.rows[0]), int(tables[0].records.columns[0])
    keys = [name.split("\0") for name in names]
    facts = [
        Fact(
            keys[code][0],
            keys[code][1],
            Period(origin_months, origin),
            timeline.first_age + lag * step,
            step,
            next(sums),
            "incremental",
            0,
            None,
            source,
            row,
            column,
        )
        for code, origin, length in grid.rows()
        for lag in range(length)
    ]
    return facts + [fact for table in tables for fact in _exposures(table, origin_months, warnings)]


def _check_span(table: _Dated, valuation: int, step: int, warnings: list[str]) -> None:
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


def _exposures(table: _Dated, origin_months: int, warnings: list[str]) -> list[Fact]:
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
    facts = []
    for record in given[opens | differs].tolist():
        portfolio, line = table.series[record].split("\0")
        origin = Period(origin_months, int(table.accidents[record]) // origin_months)
        exposure, row = float(records.exposures[record]), int(records.rows[record])
        facts.append(Fact(portfolio, line, origin, 0, 0, None, None, 0, exposure, source, row, column))
    return facts

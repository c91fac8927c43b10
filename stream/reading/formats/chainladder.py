"""To and from `chainladder.Triangle`."""

import calendar
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from filters.errors import InputError
from filters.triangle.periods import Period, parse_period
from stream.events.cells import Event
from stream.events.diagonals import calendar_of
from stream.reading.formats.dataframes import from_arrow
from stream.reading.options import Grain, ReadOptions
from stream.reading.parse.headers import CASE_ROLES, assign, listed
from stream.reading.parse.labels import Labels
from stream.reading.parse.layout import Table, check_cells

_GRAINS: dict[str, Grain] = {"Y": "year", "S": "half", "Q": "quarter", "M": "month"}
_PLACE = "the Triangle"


def from_chainladder(triangle: Any, options: ReadOptions, warnings: list[str]) -> Table:
    """A long table of paid and exposure, summed over index levels that are no line or portfolio."""
    if not hasattr(type(triangle), "latest_diagonal") or triangle.is_pattern or triangle.is_ultimate:
        raise InputError(f"{_PLACE} holds factors, ultimates or a model. Give the triangle of paid claims.")
    measures, levels = [str(name) for name in triangle.columns], [str(name) for name in triangle.key_labels]
    roles = assign([*measures, *levels], options.columns, _PLACE)
    money = {
        role: roles[role][0]
        for role in ("amount", "exposure", *CASE_ROLES)
        if role in roles and roles[role][0] < len(measures)
    }
    if "amount" not in money and len(measures) > 1:
        raise InputError(
            f"{_PLACE}: none of {listed(measures)} is known as paid. Select one: triangle[{measures[0]!r}]."
        )
    money = money if "amount" in money else {"amount": 0}
    keys = {
        role: [levels[i - len(measures)] for i in roles[role]]
        for role in ("portfolio", "line")
        if role in roles
    }
    if not keys and len(levels) == 1 and len(triangle.index) > 1:
        keys = {"line": levels}
    kept = [level for names in keys.values() for level in names]
    names = Labels.of(["\0".join(map(str, row)) for row in triangle.index[kept].to_numpy()])
    check_cells(len(names.texts) * triangle.shape[2] * triangle.shape[3] // 2, _PLACE)
    values = np.stack([_summed(triangle.values, column, names) for column in money.values()], axis=1)
    starts = np.asarray(triangle.odims).astype("datetime64[M]")
    ends = np.asarray(triangle.valuation).astype("datetime64[M]").reshape(values.shape[2:], order="F")
    known = (ends >= starts[:, None]) & (ends <= np.datetime64(triangle.valuation_date, "M"))
    paid = _with_zeros(values[:, 0], ends, known, triangle.is_cumulative, warnings)
    case = {
        measures[money[role]]: _case_with_zeros(values[:, at], paid, role, triangle.is_cumulative)
        for at, role in enumerate(money)
        if role in CASE_ROLES
    }
    series, origins, ages = np.nonzero(known & ~np.isnan([paid, *case.values()]).all(axis=0))
    columns = {
        level: pa.array([name.split("\0")[i] for name in names.texts]).take(series)
        for i, level in enumerate(kept)
    }
    columns["origin"] = pa.array(starts[origins].astype("datetime64[D]"))
    columns["valuation"] = pa.array((ends[origins, ages] + 1).astype("datetime64[D]") - 1)
    columns[measures[money["amount"]]] = pa.array(paid[series, origins, ages], from_pandas=True)
    columns |= {name: pa.array(own[series, origins, ages], from_pandas=True) for name, own in case.items()}
    if "exposure" in money:
        exposures = np.where(known, values[:, 1], np.nan)
        last = exposures.shape[-1] - 1 - np.argmax(~np.isnan(exposures[..., ::-1]), axis=-1)
        latest = np.take_along_axis(exposures, last[..., None], -1)[..., 0]
        columns[measures[money["exposure"]]] = pa.array(latest[series, origins], from_pandas=True)
    declared = ReadOptions(
        amounts={True: "cumulative", False: "incremental"}.get(triangle.is_cumulative),  # type: ignore[arg-type]
        columns={role: "+".join(names) for role, names in keys.items()}
        | {role: measures[i] for role, i in money.items()},
        grain=_GRAINS[triangle.origin_grain],
        development_grain=_GRAINS[triangle.development_grain],
    )
    return replace(from_arrow(pa.table(columns), _PLACE), declared=declared)


def _summed(values: Any, column: int, names: Labels) -> NDArray[np.float64]:
    """One column of dense or sparse values, summed by name; NaN where none of them holds anything."""
    if isinstance(values, np.ndarray):
        coords = np.array(np.nonzero(~np.isnan(values)))
        amounts = values[tuple(coords)]
    else:
        coords, amounts = values.coords, values.data
    chosen = (coords[1] == column) & ~np.isnan(amounts)
    series, _, origins, ages = coords[:, chosen]
    cells = names.codes[series], origins, ages
    sums = np.full((len(names.texts), *values.shape[2:]), np.nan)
    sums[cells] = 0
    np.add.at(sums, cells, amounts[chosen])
    return sums


def _with_zeros(
    paid: NDArray[np.float64],
    ends: NDArray[Any],
    known: NDArray[np.bool_],
    cumulative: bool | None,
    warnings: list[str],
) -> NDArray[np.float64]:
    """chainladder stores a zero as NaN, so put the zeros back, in an array of shape (series, origins, ages).

    What stays unknown: origins before a line's first, and of cumulative amounts the valuations before
    a line's first and a gap between two amounts.
    """
    held = known & ~np.isnan(paid)
    zero = known & ~held & np.logical_or.accumulate(held.any(axis=2), axis=1)[..., None]
    if cumulative is not False:
        months = ends.astype(np.int64)
        first = np.where(held, months, months.max() + 1).min(axis=(1, 2))
        before, after = (
            np.logical_or.accumulate(held, axis=2),
            np.logical_or.accumulate(held[..., ::-1], axis=2),
        )
        zero &= (months >= first[:, None, None]) & ~(before & after[..., ::-1])
        if zero.any():
            warnings.append(
                f"{_PLACE}: {zero.sum():,} empty cells at the ends of rows are read as zeros, which "
                "chainladder stores that way. If they are unknown, pass a table without them."
            )
    return np.where(zero, 0.0, paid)


def _case_with_zeros(
    values: NDArray[np.float64], paid: NDArray[np.float64], role: str, cumulative: bool | None
) -> NDArray[np.float64]:
    """An empty cell is zero if it is an increment, or a reserve that has run off beside known payments."""
    held = ~np.isnan(values)
    if cumulative is False:
        zero = held.any(axis=(1, 2), keepdims=True)
    elif role == "incurred":
        zero = (paid == 0) & held.any(axis=(1, 2), keepdims=True)
    else:
        zero = np.logical_or.accumulate(held, axis=2)
    return np.where(~held & ~np.isnan(paid) & zero, 0.0, values)


def _last_day(months: int) -> date:
    year, month = divmod(months - 1, 12)
    return date(year, month + 1, calendar.monthrange(year, month + 1)[1])


def _incurred(event: Event, cumulative: bool) -> dict[tuple[str, Period, int], float]:
    """By line, origin and development, in the same form as the payments: to date, or the change in a period."""
    paid: dict[tuple[str, Period, int], Decimal] = {}
    incurred: dict[tuple[str, Period, int], Decimal] = {}
    result = {}
    for cell in sorted(event.cells, key=lambda cell: cell.development):
        row = cell.line, parse_period(cell.origin)
        key, before = (*row, cell.development), (*row, cell.development - 1)
        paid[*row, 0] = incurred[*row, 0] = Decimal(0)
        if cell.amount is not None and (cumulative or before in paid):
            paid[key] = Decimal(repr(cell.amount)) + (0 if cumulative else paid[before])
        if cell.incurred is not None:
            incurred[key] = Decimal(repr(cell.incurred))
        elif cell.case_reserve is not None and key in paid:
            incurred[key] = paid[key] + Decimal(repr(cell.case_reserve))
        if key in incurred and (cumulative or before in incurred):
            result[key] = float(incurred[key] - (0 if cumulative else incurred[before]))
    return result


def to_chainladder(events: Iterable[Event]) -> Any:
    """A Triangle indexed by portfolio and line, with the column `paid`, and `incurred` and `exposure` if any.

    chainladder needs dates, so origins that are numbered from 1 become the years from 2001.
    """
    try:
        import chainladder
        import pandas
    except ImportError:
        raise InputError("chainladder is not installed. Install it with: pip install chainladder") from None
    events = list(events)
    timelines = {event.timeline for event in events}
    kinds = {
        cell.cumulative is not None for event in events for cell in event.cells if cell.amount is not None
    }
    if len(timelines) != 1 or len(kinds) != 1:
        raise InputError(
            "a Triangle holds one grain and one kind of amount. Convert the portfolios one by one."
        )
    (timeline,), (cumulative,) = timelines, kinds
    rows = []
    for event in events:
        incurred = _incurred(event, cumulative)
        for cell in event.cells:
            if cell.is_observed:
                origin = parse_period(cell.origin)
                shift = (2000 * 12 if origin.end < 1000 * 12 else 0) - timeline.lead
                start = _last_day(origin.end - origin.months + 1 + shift).replace(day=1)
                end = _last_day(timeline.calendar_end(calendar_of(cell, timeline)) + shift)
                amounts = cell.amount, incurred.get((cell.line, origin, cell.development)), cell.exposure
                rows.append((event.portfolio, cell.line, start, end, *amounts))
    money = ["paid", "incurred", "exposure"]
    frame = pandas.DataFrame(rows, columns=["portfolio", "line", "origin", "valuation", *money])
    frame = frame.astype(
        dict.fromkeys(("origin", "valuation"), "datetime64[s]") | dict.fromkeys(money, float)
    )
    return chainladder.Triangle(
        frame,
        origin="origin",
        development="valuation",
        index=["portfolio", "line"],
        columns=[name for name in money if frame[name].notna().any()],
        cumulative=cumulative,
    )

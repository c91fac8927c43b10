"""Results as flat tables, for spreadsheets and data frames. No table mixes parts with their sums."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyarrow as pa
from msgspec.structs import asdict

from filters.errors import InputError
from filters.results import Change, LineSummary, Result, Summary

TableRow = dict[str, str | int | float | None]

_TEXT = {"portfolio", "event", "valuation", "line", "origin", "period", "kind", "message", "parameter"}
_WHOLE = {"sequence", "development", "scenario"}
_KEYS = ("portfolio", "sequence", "event", "valuation")
_OUTCOME = ("line", "origin", "development", "period", "actual", "expected")


def _levels(name: str, figures: dict[str, float]) -> TableRow:
    return {f"{name}_{level}": figure for level, figure in figures.items()}


def _summary(summary: Summary) -> TableRow:
    names = ("paid", "mean", "sd", "simulation_error", "low", "high", "ultimate", "exposure", "loss_ratio")
    row: TableRow = {name: getattr(summary, name) for name in names}
    if summary.present_value is not None:
        row["present_value"] = summary.present_value
    row |= _levels("quantile", summary.quantiles) | _levels("tvar", summary.tvar)
    row |= _levels("risk_margin", summary.risk_margin)
    return row | _levels(
        "allocated_margin", summary.allocated_margin if isinstance(summary, LineSummary) else {}
    )


def _valuation(result: Result, line: str | None) -> TableRow:
    row: TableRow = {}
    for name, whole in (("discounted", result.discounted), ("one_year", result.one_year)):
        if whole is not None:
            part = whole if line is None else whole.lines[line]
            row |= {f"{name}_sd": part.sd} | _levels(f"{name}_quantile", part.quantiles)
    if (adjustment := result.risk_adjustment) is not None:
        row[f"risk_adjustment_{adjustment.confidence}"] = (
            adjustment.amount if line is None else adjustment.lines[line]
        )
    return row


def _totals(result: Result) -> Iterator[TableRow]:
    benefit = _levels("diversification_benefit", result.diversification_benefit)
    yield _summary(result.total) | benefit | _valuation(result, None)


def _lines(result: Result) -> Iterator[TableRow]:
    for name, line in result.lines.items():
        yield {"line": name, **_summary(line), **_valuation(result, name)}


def _origins(result: Result) -> Iterator[TableRow]:
    for name, line in result.lines.items():
        for origin, summary in line.origins.items():
            yield {"line": name, "origin": origin, **_summary(summary)}


def _cash_flows(result: Result) -> Iterator[TableRow]:
    for name, line in result.lines.items():
        for period, amount in line.cash_flows.items():
            yield {"line": name, "period": period, "expected": amount}


def _movement(result: Result) -> Iterator[TableRow]:
    for name, line in result.movement.lines.items() if result.movement else ():
        for origin, change in line.origins.items():
            yield {"line": name, "origin": origin, **asdict(change)}


def _outcomes(result: Result) -> Iterator[TableRow]:
    yield from map(asdict, result.actual_vs_expected.cells if result.actual_vs_expected else ())


def _alerts(result: Result) -> Iterator[TableRow]:
    yield from map(asdict, result.alerts)


def _parameters(result: Result) -> Iterator[TableRow]:
    for name, line in result.lines.items():
        for parameter, interval in line.parameters.items():
            yield {"line": name, "parameter": parameter, **asdict(interval)}


def _warnings(result: Result) -> Iterator[TableRow]:
    for text in result.warnings:
        yield {"message": text}


# Each table's rows, and the columns that it has even when it has no row.
TABLES: dict[str, tuple[Callable[[Result], Iterator[TableRow]], tuple[str, ...]]] = {
    "totals": (_totals, ()),
    "lines": (_lines, ("line",)),
    "origins": (_origins, ("line", "origin")),
    "cash_flows": (_cash_flows, ("line", "period", "expected")),
    "movement": (_movement, ("line", "origin", *Change.__struct_fields__)),
    "actual_vs_expected": (_outcomes, (*_OUTCOME, "low", "high", "percentile")),
    "alerts": (_alerts, ("kind", *_OUTCOME, "percentile", "message")),
    "parameters": (_parameters, ("line", "parameter", "mean", "low", "high")),
    "warnings": (_warnings, ("message",)),
}


def tabulate(results: Iterable[Result], table: str) -> pa.Table:
    """A figure that does not apply to a row is null."""
    if table not in TABLES:
        raise InputError(f"there is no table {table!r}. Choose from {', '.join(TABLES)}.")
    rows_of, always = TABLES[table]
    rows = [
        {key: getattr(result, key) for key in _KEYS} | row for result in results for row in rows_of(result)
    ]
    names = dict.fromkeys([*_KEYS, *always, *(name for row in rows for name in row)])
    return pa.Table.from_pylist(rows, schema=schema_of(names))


def schema_of(names: Iterable[str]) -> pa.Schema:
    return pa.schema(
        (name, pa.string() if name in _TEXT else pa.int64() if name in _WHOLE else pa.float64())
        for name in names
    )


def as_frame(table: pa.Table) -> Any:
    try:
        import pandas  # noqa: F401
    except ImportError:
        raise InputError(
            "a data frame needs pandas. Install it with: pip install 'evoreserve[frames]'"
        ) from None
    return table.to_pandas()

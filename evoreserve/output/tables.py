"""Results as flat tables, for spreadsheets and data frames. No table mixes parts with their sums."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any

import pyarrow as pa
from msgspec.structs import asdict

from filters.errors import InputError
from filters.results import CalendarShock, Change, LineSummary, Result, Summary

TableRow = dict[str, str | int | float | None]

_TEXT = {
    *(
        "portfolio",
        "event",
        "valuation",
        "line",
        "origin",
        "period",
        "kind",
        "message",
        "parameter",
        "status",
    ),
    *("since", "reading", "method", "driver", "measure", "detail", "by", "at", "reason", "setting", "value"),
}
_WHOLE = {"sequence", "development", "scenario", "number", "from_development", "to_development"}
KEYS = ("portfolio", "sequence", "event", "valuation")
_OUTCOME = ("line", "origin", "development", "period", "actual", "expected")


def _levels(name: str, figures: dict[str, float]) -> TableRow:
    return {f"{name}_{level}": figure for level, figure in figures.items()}


def _summary(summary: Summary) -> TableRow:
    names = ("paid", "mean", "sd", "simulation_error", "low", "high", "ultimate", "exposure", "loss_ratio")
    row: TableRow = {name: getattr(summary, name) for name in names}
    optional = ("present_value", "case_reserve", "open_at_horizon", "ibnr")
    row |= {name: figure for name in optional if (figure := getattr(summary, name)) is not None}
    row |= _levels("quantile", summary.quantiles) | _levels("tvar", summary.tvar)
    row |= _levels("risk_margin", summary.risk_margin)
    if isinstance(summary, LineSummary):
        row |= _levels("allocated_margin", summary.allocated_margin)
    return row | _levels("variance_share", asdict(summary.variance_shares) if summary.variance_shares else {})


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
        row = {"line": name, **_summary(line), **_valuation(result, name)}
        for key, view in (line.views or {}).items():
            row |= _levels(f"{key}_view", asdict(view))
        yield row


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
            row = {"line": name, "origin": origin, **asdict(change), "experience": change.experience}
            yield row if result.since is None else row | {"since": result.since}


def _outcomes(result: Result) -> Iterator[TableRow]:
    yield from map(asdict, result.actual_vs_expected.cells if result.actual_vs_expected else ())


def _incurred_outcomes(result: Result) -> Iterator[TableRow]:
    yield from map(asdict, result.incurred_vs_expected.cells if result.incurred_vs_expected else ())


def _calendar_shocks(result: Result) -> Iterator[TableRow]:
    for name, line in result.lines.items():
        if line.calendar_shock:
            yield {"line": name, **asdict(line.calendar_shock)}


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
    "movement": (_movement, ("line", "origin", *Change.__struct_fields__, "experience")),
    "actual_vs_expected": (_outcomes, (*_OUTCOME, "low", "high", "percentile")),
    "incurred_vs_expected": (_incurred_outcomes, (*_OUTCOME, "low", "high", "percentile")),
    "calendar_shocks": (_calendar_shocks, ("line", *CalendarShock.__struct_fields__)),
    "alerts": (_alerts, ("kind", *_OUTCOME, "percentile", "message")),
    "parameters": (_parameters, ("line", "parameter", "mean", "low", "high")),
    "warnings": (_warnings, ("message",)),
}


def keys_of(result: Result) -> TableRow:
    return {key: getattr(result, key) for key in KEYS}


def tabulate(results: Iterable[Result], table: str, withdrawn: Collection[tuple[str, str]] = ()) -> pa.Table:
    """`withdrawn` are the portfolios and ids of withdrawn events. Their rows say so, as do recomputed ones."""
    if table not in TABLES:
        raise InputError(f"there is no table {table!r}. Choose from {', '.join(TABLES)}.")
    (rows_of, always), rows = TABLES[table], []
    for result in results:
        status = ["withdrawn"] * ((result.portfolio, result.event) in withdrawn)
        status += ["recomputed"] * result.recomputed
        marks: TableRow = {"status": ", ".join(status)} if status else {}
        rows += [keys_of(result) | row | marks for row in rows_of(result)]
    return table_of(rows, [*KEYS, *always])


def table_of(rows: list[TableRow], first: Iterable[str]) -> pa.Table:
    """A figure that does not apply to a row is null. Columns that are named by a number come last, in order."""
    names = dict.fromkeys([*first, *(name for row in rows for name in row)])
    return pa.Table.from_pylist(rows, schema_of(sorted(names, key=lambda x: int(x) if x.isdigit() else 0)))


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

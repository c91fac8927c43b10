"""The evidence beside a result as flat tables: benchmarks, differences, factors and triangles."""

from collections.abc import Callable, Iterator
from functools import partial

from evoreserve.evidence.portfolio import Evidence
from evoreserve.output.comparison import METHODS, about_a_driver, bridge, the_gap
from evoreserve.output.tables import TableRow
from filters.number_format import decimals_for


def _benchmarks(evidence: Evidence) -> Iterator[TableRow]:
    for name, line in evidence.lines.items():
        for method in METHODS:
            for origin, each in line.methods.get(method, {}).items():
                yield {"line": name, "origin": origin, "method": method, **each._asdict()}


def _differences(evidence: Evidence) -> Iterator[TableRow]:
    """A line's amounts sum to our reserve."""
    for name, each in evidence.differences.items():
        summary = evidence.result.lines[name]
        amount = partial("{1:z,.{0}f}".format, decimals_for(summary.mean or summary.paid))
        yield {
            "line": name,
            "driver": "chain_ladder",
            "amount": each.chain_ladder,
            "message": the_gap(each, amount),
        }
        for driver, part in bridge(each):
            message = about_a_driver(driver, each, summary, amount)
            yield {"line": name, "driver": driver, "amount": part, "message": message}


def _factors(evidence: Evidence) -> Iterator[TableRow]:
    for name, steps in evidence.factors.items():
        for start, end, *factors in steps:
            yield dict(zip(_FACTORS, (name, start, end, *factors), strict=True))


def _triangles(evidence: Evidence) -> Iterator[TableRow]:
    """Cumulative, with a column for each development."""
    for name, line in evidence.lines.items():
        for measure, rows in (("paid", line.paid), ("incurred", line.incurred)):
            for origin, exposure, row in zip(line.labels, line.exposures, rows, strict=True):
                if row:
                    amounts = {str(development): amount for development, amount in row.items()}
                    yield {
                        "line": name,
                        "measure": measure,
                        "origin": origin,
                        "exposure": exposure,
                        **amounts,
                    }


_FACTORS = (
    "line",
    "from_development",
    "to_development",
    "factor_paid",
    "factor_paid_latest_3",
    "factor_incurred",
    "factor_implied",
)
# Each table's rows, and the columns that it has even when it has no row.
EVIDENCE_TABLES: dict[str, tuple[Callable[[Evidence], Iterator[TableRow]], tuple[str, ...]]] = {
    "benchmarks": (_benchmarks, ("line", "origin", "method", "reserve", "se", "expected_loss_ratio")),
    "differences": (_differences, ("line", "driver", "amount", "message")),
    "factors": (_factors, _FACTORS),
    "triangles": (_triangles, ("line", "measure", "origin", "exposure")),
}

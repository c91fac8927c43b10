"""The evidence, laid out for the report's tables."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from evoreserve.evidence.age_to_age import Factors
from evoreserve.evidence.benchmarks import Benchmark, LineBenchmarks
from evoreserve.evidence.chain_ladder import Amounts
from evoreserve.evidence.portfolio import Evidence
from evoreserve.output.comparison import METHODS
from evoreserve.report.text import ratio

MethodRows = list[tuple[str, dict[str, Benchmark]]]
# A triangle is shown up to this many origins and developments.
MOST_SIDE = 40


def _by_method(line: LineBenchmarks, origin: str | None) -> dict[str, Benchmark]:
    return {method: each[origin] for method, each in line.methods.items() if origin in each}


def by_origin(line: LineBenchmarks, most: int) -> MethodRows:
    """The latest origins, and then the total of all."""
    return [*((x, _by_method(line, x)) for x in line.labels[-most:]), ("Total", _by_method(line, None))]


def by_line(evidence: Evidence, names: Sequence[str]) -> MethodRows:
    """The total has the methods that every line has. Mack's errors do not say how lines go together."""
    rows = [(name, _by_method(evidence.lines[name], None)) for name in names]
    total = {
        method: Benchmark(math.fsum(found[method].reserve for _, found in rows))
        for method in METHODS
        if all(method in found for _, found in rows)
    }
    ours = evidence.result.total
    return [*rows, ("Total", total | {"evoreserve": Benchmark(ours.mean, ours.sd)})]


def methods_among(rows: MethodRows) -> list[str]:
    return [method for method in METHODS if any(method in found for _, found in rows)]


def bases(line: LineBenchmarks) -> Iterator[str]:
    """What the methods in a line's table rest on."""
    if line.paid_ladder:
        yield "The chain ladder is weighted by volume over all origins, and has no tail."
    if line.incurred_ladder:
        yield "The incurred one's reserve is its ultimate less paid, so it includes what stays open at the horizon."
    for method in ("bornhuetter_ferguson", "cape_cod"):
        ratios = (each.expected_loss_ratio for each in line.methods.get(method, {}).values())
        if texts := [*map(ratio, sorted({each for each in ratios if each is not None}))]:
            used = texts[0] if len(texts) == 1 else f"{texts[0]} to {texts[-1]}, with the judged origins"
            yield f"{METHODS[method]}'s expected loss ratio is {used}."


def step(factors: Factors) -> str:
    return "Tail" if factors.end is None else f"{factors.start}–{factors.end}"


def factor(value: float | None) -> str:
    return "" if value is None else f"{value:,.3f}".replace("-", "−")


def link_ratios(row: Amounts) -> dict[int, float]:
    """By the development that each leads to."""
    return {end: row[end] / row[start] for start, end in pairwise(row) if row[start] > 0}


def corner(
    labels: Sequence[str], rows: Sequence[Amounts]
) -> tuple[list[tuple[str, Amounts]], list[int], bool]:
    """The latest origins that have amounts, their first developments, and whether that leaves any out."""
    known = [(label, row) for label, row in zip(labels, rows, strict=True) if row]
    columns = sorted({development for _, row in known[-MOST_SIDE:] for development in row})
    return known[-MOST_SIDE:], columns[:MOST_SIDE], max(len(known), len(columns)) > MOST_SIDE

"""One line's reserve by the classical methods: the chain ladders, Bornhuetter-Ferguson and Cape Cod."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from evoreserve.evidence.chain_ladder import Amounts, ChainLadder, chain_ladder
from evoreserve.evidence.triangles import incurred_by_development, paid_by_development
from filters.arrays import Floats
from filters.results import LineSummary
from filters.smc.state import State
from filters.triangle.periods import parse_period

# Bornhuetter-Ferguson's expected loss ratio comes from the origins that have paid this share of their ultimate.
MATURE = 0.5


class Benchmark(NamedTuple):
    """The ultimate less paid to date, with its standard error and the expected loss ratio that it rests on."""

    reserve: float
    se: float | None = None
    expected_loss_ratio: float | None = None


class LineBenchmarks(NamedTuple):
    """The lists are by origin, oldest first."""

    origins: list[int]
    labels: list[str]
    exposures: list[float | None]
    paid: list[Amounts]
    incurred: list[Amounts]
    paid_ladder: ChainLadder | None
    incurred_ladder: ChainLadder | None
    # By method and origin, with None for the line's total. What a method cannot give is left out.
    methods: dict[str, dict[str | None, Benchmark]]


def line_benchmarks(state: State, line: str, summary: LineSummary) -> LineBenchmarks:
    rows = {origin: row for origin, row in sorted(state.ledger[line].items()) if row.entries}
    labels, exposures = [*map(state.timeline.origin_label, rows)], [row.exposure for row in rows.values()]
    paid: list[Amounts] = [*map(paid_by_development, rows.values())]
    incurred: list[Amounts] = [*map(incurred_by_development, rows.values())]
    by_paid, by_incurred = (
        chain_ladder(each, state.horizon, state.timeline.periods_per_origin) for each in (paid, incurred)
    )
    to_date = np.array([row.paid for row in rows.values()])
    ours: dict[str | None, Benchmark] = {key: Benchmark(x.mean, x.sd) for key, x in summary.origins.items()}
    methods = {"evoreserve": ours | {None: Benchmark(summary.mean, summary.sd)}}
    if by_paid:
        methods["chain_ladder"] = _of_a_ladder(labels, by_paid, by_paid.ultimates - to_date)
    if by_incurred:
        is_current = [max(one) in other for one, other in zip(paid, incurred, strict=True)]
        without = [0.0 if max(each) >= state.horizon else np.nan for each in paid]
        reserves = np.where(is_current, by_incurred.ultimates - to_date, without)
        methods["incurred_chain_ladder"] = _of_a_ladder(labels, by_incurred, reserves)
    if by_paid:
        judgement = state.settings.judgement.about(state.portfolio, line)
        judged = {
            parse_period(each.origin).number: each.mean
            for each in (*judgement.loss_ratio, *judgement.bornhuetter_ferguson)
        }
        chosen = np.array([judged.get(origin, np.nan) for origin in rows])
        methods |= _on_exposure(labels, by_paid, to_date, np.array(exposures, dtype=float), chosen)
    return LineBenchmarks(list(rows), labels, exposures, paid, incurred, by_paid, by_incurred, methods)


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _with_total(
    labels: list[str], reserves: Floats, errors: Floats, ratios: Floats, total_error: float
) -> dict[str | None, Benchmark]:
    """There is a total only if every origin has a reserve."""
    rows = [*zip(labels, reserves, errors, ratios, strict=True), (None, reserves.sum(), total_error, np.nan)]
    return {
        label: Benchmark(float(reserve), _known(error), _known(ratio))
        for label, reserve, error, ratio in rows
        if math.isfinite(reserve)
    }


def _of_a_ladder(labels: list[str], ladder: ChainLadder, reserves: Floats) -> dict[str | None, Benchmark]:
    none = np.full(len(labels), np.nan)
    return _with_total(labels, reserves, ladder.standard_errors, none, ladder.standard_error)


def _on_exposure(
    labels: list[str], ladder: ChainLadder, paid: Floats, exposures: Floats, judged: Floats
) -> Iterator[tuple[str, dict[str | None, Benchmark]]]:
    """Both are loss ratio × exposure × the share that the paid chain ladder has yet to pay."""
    shares, none = 1 / ladder.to_ultimate, np.full(len(labels), np.nan)
    exposed = (exposures > 0) & np.isfinite(shares)
    if not exposed.any():
        return
    mature = exposed & (shares >= MATURE) if (exposed & (shares >= MATURE)).any() else exposed
    usual = ladder.ultimates[mature].sum() / exposures[mature].sum()
    unpaid = np.where(shares == 1, 0.0, exposures.clip(min=0.0) * (1 - shares))
    for method, ratios in (
        ("bornhuetter_ferguson", np.where(np.isnan(judged), usual, judged)),
        ("cape_cod", np.full(len(labels), paid[exposed].sum() / (exposures * shares)[exposed].sum())),
    ):
        yield method, _with_total(labels, ratios * unpaid, none, ratios, np.nan)

"""The one-year view: how far the estimate of ultimate claims can move in a year.

Each path draws a year of payments on the present origins, updates the filter on them, and reserves again.
The allowance for systemic change is no factor of the filter, which would take it for a trend and overreact.
So it is kept out of the payments that the filter sees, and the year's part of it is put on afterwards.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import NormalDist

import msgspec
import numpy as np
from msgspec.structs import asdict

from filters.arrays import Floats, Integers
from filters.fit import fit_cells
from filters.kernels.runtime.threads import for_each
from filters.reserve import risk_measures, systemic_risk
from filters.reserve.forecast import Forecast
from filters.reserve.scenarios import FutureCells, outstanding, project
from filters.results import OneYear
from filters.smc.particles import thinned
from filters.smc.seeds import Use, generator
from filters.smc.state import State
from filters.triangle.changes import InputCells, Place
from filters.triangle.ledger import Entry

# Of each path's own filter and forecast. Their noise adds to the variance, so they are not fewer.
PARTICLES, SCENARIOS = 256, 256

CellIndex = tuple[Integers, Integers]  # The origins and developments of some cells.


def one_year(state: State, outlook: Forecast, threads: int | None) -> OneYear:
    settings, paths = state.settings, state.settings.one_year_paths
    count = max(settings.scenarios, paths)
    due, paid = _next_year(state, outlook, count, threads)
    closing = {line: np.zeros(paths) for line in paid}
    if paid:
        for_each(partial(_reserve_again, state, due, paid, closing), paths, threads)
    results = {}
    for line, (on_paid, on_closing) in _systemic(state, outlook):
        ultimate = (paid[line] * on_paid).sum(axis=1) + closing[line] * on_closing
        results[line] = ultimate - outlook.lines[line].mean
    total, levels = (
        sum(results.values(), np.zeros(paths)),
        sorted({*settings.quantiles, risk_measures.SOLVENCY_LEVEL}),
    )
    means = {line: float(results[line].mean()) if line in results else 0.0 for line in outlook.lines}
    # Neighbouring pairs paid alike, so their differences show the noise of choosing paths among the scenarios.
    pairs = total[: paths // 2 * 2].reshape(-1, 2).mean(axis=1)
    variance = np.mean(np.diff(pairs) ** 2) / (2 * len(pairs)) + total.var() / count
    return OneYear(
        **asdict(risk_measures.distribution(math.fsum(means.values()), total, levels)),
        simulation_error=math.sqrt(variance),
        paths=paths,
        lines={
            line: risk_measures.distribution(mean, results.get(line), levels) for line, mean in means.items()
        },
    )


def _next_year(
    state: State, outlook: Forecast, count: int, threads: int | None
) -> tuple[dict[str, CellIndex], dict[str, Floats]]:
    """Each line's cells that are due within a year, and their payments, of shape (paths, cells).

    The paths are taken from `count` scenarios at even ranks of the year's total, so that few span them all.
    """
    model, paths = state.model.without("systemic_risk"), state.settings.one_year_paths
    due, apart, summed = {}, {}, {}
    for line, each in outlook.details.items():
        soon = model.years_ahead(each.origins, each.developments, state.fit.now) <= 1
        columns = np.where(soon, np.cumsum(soon) - 1, -1)[None]
        apart[line] = FutureCells(each.origins, each.developments, columns, np.ones(columns.shape))
        summed[line] = apart[line]._replace(groups=columns.clip(max=0))
        due[line] = each.origins[soon], each.developments[soon]
    totals = np.zeros(count)
    for _, scenarios in project(state, model, summed, count, threads):
        totals += scenarios.payments[:count, 0]
    chosen = np.argsort(totals, kind="stable")[(2 * np.arange(paths) + 1) * count // (2 * paths)]
    return due, {line: each.payments[chosen] for line, each in project(state, model, apart, count, threads)}


def _systemic(state: State, outlook: Forecast) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
    """Each line's factors, by path, on the cells due within a year and on the reserve for the rest.

    The draws are even quantiles of the normal, shuffled, and neighbouring paths have opposite ones.
    """
    model, paths = state.model, state.settings.one_year_paths
    random = generator(state.settings.seed, Use.SYSTEMIC, state.fit.steps)

    pairs = (paths + 1) // 2
    sizes = np.array([NormalDist().inv_cdf((k + 0.5) / (2 * pairs)) for k in range(pairs)])

    def draws() -> Floats:
        half = random.permutation(sizes) * random.choice([-1.0, 1.0], pairs)
        return np.column_stack([half, -half]).reshape(-1, 1)[:paths]

    common: dict[int, Floats] = defaultdict(draws)
    for line, cells in outlook.details.items():
        posterior = state.fit.posteriors[line]
        years = model.years_ahead(cells.origins, cells.developments, state.fit.now)
        soon = years <= 1
        # The last column stands for all later cells.
        wanted, reach = np.append(years[soon], 1.0), np.ones(soon.sum() + 1)
        reach[-1] = _recognised(*(max(float(cells.means[part].sum()), 0.0) for part in (soon, ~soon)))
        logs = np.zeros((paths, len(wanted)))
        for each in systemic_risk.systemic(model, posterior.parameters, wanted):
            sd = math.sqrt(np.sum(posterior.weights * each.variance))
            normals = draws() if each.shared < 0 else common[each.shared]
            logs += each.shift * reach**2 + each.weights * reach * sd * normals
        yield line, (np.exp(logs[:, :-1]), np.exp(logs[:, -1]))


def _recognised(paid: float, closing: float) -> float:
    """The share a of a systemic change that the closing reserve C takes up, after payments of P.

    That reserve will carry a full allowance of its own. The year's variance and that one must sum to today's:
    (P + a C)² + C² = (P + C)².
    """
    return (math.sqrt(paid * (paid + 2 * closing)) - paid) / closing if closing > 0 else 0.0


def _reserve_again(
    state: State,
    cells: dict[str, CellIndex],
    paid: dict[str, Floats],
    closing: dict[str, Floats],
    path: int,
) -> None:
    """Fill in each line's `closing` reserve on one path."""
    amounts: dict[Place, dict[int, Entry]] = {}
    for line, payments in paid.items():
        origins, developments = (each.tolist() for each in cells[line])
        for origin, j, amount in zip(origins, developments, payments[path].tolist(), strict=True):
            amounts.setdefault((line, origin), {})[j] = Entry(j, amount, cumulative=False)
    later = fit_cells(_small_copy(state, path), InputCells(amounts, {}, {}), threads=1).state
    model, remaining = later.model, {}
    for line in paid:
        left = outstanding(later, model, line)
        one_sum = np.zeros((1, len(left[0])), dtype=np.int64)
        remaining[line] = FutureCells(*left, one_sum, np.ones(one_sum.shape))
    for line, scenarios in project(later, model, remaining, SCENARIOS, threads=1):
        closing[line][path] = scenarios.cell_means.sum()


def _small_copy(state: State, path: int) -> State:
    """Each path has particles and a seed of its own, so that their noise averages out and is no bias."""
    random = generator(state.settings.seed, Use.ONE_YEAR, state.fit.steps, path)
    posteriors = {
        line: thinned(posterior, PARTICLES, random) for line, posterior in state.fit.posteriors.items()
    }
    count = max(len(posterior.weights) for posterior in posteriors.values())
    settings = msgspec.structs.replace(state.settings, seed=int(random.integers(2**63)), particles=count)
    return replace(state, settings=settings, fit=replace(state.fit, posteriors=posteriors))

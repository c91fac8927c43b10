"""The one-year view: how far the estimate of ultimate claims can move in a year.

Each path draws a year of payments and case reserves on the present origins, updates the filter on them,
and reserves again.
The allowance for systemic change is no factor of the filter, which would take it for a trend and overreact.
So it is kept out of the payments that the filter sees, and the year's part of it is put on afterwards.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import asdict

from filters.arrays import Floats, Integers
from filters.case.model import case_model
from filters.case.next_year import closing_reserves
from filters.fit import fit_cells
from filters.kernels.runtime.threads import for_each
from filters.reserve import risk_measures, systemic_risk
from filters.reserve.cells import FutureCells, case_fit, reserved
from filters.reserve.forecast import Forecast, LineForecast
from filters.reserve.scenarios import project
from filters.results import OneYear
from filters.smc.particles import thinned
from filters.smc.seeds import Use, generator
from filters.smc.state import State
from filters.triangle.changes import InputCells
from filters.triangle.ledger import CaseEntry, Entry

# Of each path's own filter and forecast. Their noise adds to the variance, so they are not fewer.
PARTICLES, SCENARIOS = 256, 256


class _Year(NamedTuple):
    """A line's cells that are due within a year. The last two are (paths, cells)."""

    origins: Integers
    developments: Integers
    payments: Floats
    case_reserves: Floats  # NaN for none.


def one_year(state: State, outlook: Forecast, threads: int | None) -> OneYear:
    settings, paths = state.settings, state.settings.one_year_paths
    count = max(settings.scenarios, paths)
    years = _next_year(state, outlook, count, threads)
    closing = {line: np.zeros(paths) for line in years}
    if years:
        for_each(partial(_reserve_again, state, years, closing), paths, threads)
    results = {}
    for line, (on_paid, on_closing) in _systemic(state, outlook):
        ultimate = (years[line].payments * on_paid).sum(axis=1) + closing[line] * on_closing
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


def _is_soon(state: State, cells: LineForecast) -> np.ndarray:
    """A tail stays in the closing reserve."""
    years = state.model.years_ahead(cells.origins, cells.developments, state.fit.now)
    soon: np.ndarray = (years <= 1) & (cells.developments <= state.horizon)
    return soon


def _next_year(state: State, outlook: Forecast, count: int, threads: int | None) -> dict[str, _Year]:
    """The paths are taken from `count` scenarios at even ranks of the year's total, so that few span them all."""
    model, paths, wanted = state.model.without("systemic_risk"), state.settings.one_year_paths, {}
    for line, each in outlook.details.items():
        soon = _is_soon(state, each)
        wanted[line] = FutureCells.summed(
            each.origins[soon], each.developments[soon], np.arange(soon.sum()), apart=True
        )
    totals = np.zeros(count)
    for _, scenarios in project(state, model, wanted, count, threads):
        totals += scenarios.payments[:count].sum(axis=1)
    chosen = np.argsort(totals, kind="stable")[(2 * np.arange(paths) + 1) * count // (2 * paths)]
    years = {line: _Year(*cells[:2], *np.empty((2, paths, 0))) for line, cells in wanted.items()}
    for position, (line, scenarios) in enumerate(project(state, model, wanted, count, threads)):
        (origins, developments), payments = wanted[line][:2], scenarios.payments[chosen]
        reserves = np.full(payments.shape, np.nan)
        if fit := case_fit(state, line):
            random = generator(state.settings.seed, Use.NEXT_CASE_RESERVES, state.fit.steps, position)
            reserves = closing_reserves(
                case_model(model), fit, state.ledger[line], origins, developments, payments, random
            )
        years[line] = _Year(origins, developments, payments, reserves)
    return years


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
        years = model.years_ahead(cells.origins, cells.developments, state.fit.now)
        soon = _is_soon(state, cells)
        # The last column stands for all later cells.
        wanted, reach = np.append(years[soon], 1.0), np.ones(soon.sum() + 1)
        reach[-1] = _recognised(*(max(float(cells.means[part].sum()), 0.0) for part in (soon, ~soon)))
        logs = np.zeros((paths, len(wanted)))
        for each in systemic_risk.systemic(model, cells.systemic, wanted):
            normals = draws() if each.shared < 0 else common[each.shared]
            logs += each.shift * reach**2 + each.weights * reach * normals
        yield line, (np.exp(logs[:, :-1]), np.exp(logs[:, -1]))


def _recognised(paid: float, closing: float) -> float:
    """The share a of a systemic change that the closing reserve C takes up, after payments of P.

    That reserve will carry a full allowance of its own. The year's variance and that one must sum to today's:
    (P + a C)² + C² = (P + C)².
    """
    return (math.sqrt(paid * (paid + 2 * closing)) - paid) / closing if closing > 0 else 0.0


def _reserve_again(state: State, years: dict[str, _Year], closing: dict[str, Floats], path: int) -> None:
    """Fill in each line's `closing` reserve on one path."""
    incoming = InputCells(defaultdict(dict), {}, defaultdict(dict))
    for line, year in years.items():
        columns = (year.origins, year.developments, year.payments[path], year.case_reserves[path])
        for origin, j, amount, reserve in zip(*(each.tolist() for each in columns), strict=True):
            incoming.amounts[line, origin][j] = Entry(j, amount, cumulative=False)
            if not math.isnan(reserve):
                incoming.case_amounts[line, origin][j] = CaseEntry(j, reserve, incurred=False)
    later = fit_cells(_small_copy(state, path), incoming, threads=1).state
    model = later.model.without("systemic_risk")
    remaining = {line: FutureCells.summed(*reserved(later, model, line)) for line in years}
    for line, scenarios in project(later, model, remaining, SCENARIOS, threads=1):
        closing[line][path] = scenarios.cell_means.sum()


def _small_copy(state: State, path: int) -> State:
    """Each path has particles and a seed of its own, so that their noise averages out and is no bias."""
    random = generator(state.settings.seed, Use.ONE_YEAR, state.fit.steps, path)
    posteriors = {
        line: thinned(posterior, PARTICLES, random) for line, posterior in state.fit.posteriors.items()
    }
    count = max((len(each.weights) for each in posteriors.values()), default=PARTICLES)
    settings = msgspec.structs.replace(state.settings, seed=int(random.integers(2**63)), particles=count)
    return replace(state, settings=settings, fit=replace(state.fit, posteriors=posteriors))

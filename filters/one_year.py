"""The one-year view: how far the estimate of ultimate claims can move in a year.

Each path draws a year of payments on the present origins, updates the filter on them, and reserves again.
"""

import math
from dataclasses import replace

import msgspec
import numpy as np
from msgspec.structs import asdict

from filters import fitting, risk
from filters.arrays import Floats, Integers
from filters.forecast import Forecast
from filters.intake import Arrival, Given, Place
from filters.randomness import Use, generator
from filters.results import OneYear
from filters.scenarios import Cells, outstanding, simulate
from filters.state import State
from filters.thinning import thinned
from filters.threads import spread

# Of each path's own filter and forecast. Their noise adds to the variance, so they are not fewer.
PARTICLES, SCENARIOS = 256, 256

Places = tuple[Integers, Integers]  # The origins and developments of some cells.


def one_year(state: State, outlook: Forecast, threads: int | None) -> OneYear:
    settings, paths = state.settings, state.settings.one_year_paths
    count = max(settings.scenarios, paths)
    due, paid = _next_year(state, outlook, count, threads)
    closing = {line: np.zeros(paths) for line in paid}
    if paid:
        spread(_reserve_again, paths, threads, state, due, paid, closing)
    results = {line: paid[line].sum(axis=1) + closing[line] - outlook.lines[line].mean for line in paid}
    total, levels = sum(results.values(), np.zeros(paths)), sorted({*settings.quantiles, risk.SOLVENCY_LEVEL})
    means = {line: float(results[line].mean()) if line in results else 0.0 for line in outlook.lines}
    # Neighbouring paths paid alike, so their differences show the noise of choosing paths among the scenarios.
    variance = np.mean(np.diff(total) ** 2) / (2 * paths) + total.var() / count
    return OneYear(
        **asdict(risk.distribution(math.fsum(means.values()), total, levels)),
        simulation_error=math.sqrt(variance),
        paths=paths,
        lines={line: risk.distribution(mean, results.get(line), levels) for line, mean in means.items()},
    )


def _next_year(
    state: State, outlook: Forecast, count: int, threads: int | None
) -> tuple[dict[str, Places], dict[str, Floats]]:
    """Each line's cells that are due within a year, and their payments, of shape (paths, cells).

    The paths are the first years of the reserve's own scenarios, taken at even ranks of that year's total.
    So few of them span the whole distribution, and its comparison with the run-off has little noise.
    """
    model, paths, due, apart, summed = state.model, state.settings.one_year_paths, {}, {}, {}
    for line, each in outlook.details.items():
        ahead = model.calendars(each.origins, each.developments) - state.fit.now
        soon = ahead <= model.timeline.periods_per_year
        columns = np.where(soon, np.cumsum(soon) - 1, -1)[None]
        apart[line] = Cells(each.origins, each.developments, columns, np.ones(columns.shape))
        summed[line] = apart[line]._replace(groups=columns.clip(max=0))
        due[line] = each.origins[soon], each.developments[soon]
    totals = np.zeros(count)
    for _, scenarios in simulate(state, model, summed, count, threads):
        totals += scenarios.payments[:count, 0]
    chosen = np.argsort(totals, kind="stable")[(2 * np.arange(paths) + 1) * count // (2 * paths)]
    return due, {line: each.payments[chosen] for line, each in simulate(state, model, apart, count, threads)}


def _reserve_again(
    start: int,
    stop: int,
    state: State,
    cells: dict[str, Places],
    paid: dict[str, Floats],
    closing: dict[str, Floats],
) -> None:
    """Fill in each line's `closing` reserve for the paths from `start` to `stop`."""
    for path in range(start, stop):
        amounts: dict[Place, dict[int, Given]] = {}
        for line, payments in paid.items():
            origins, developments = (each.tolist() for each in cells[line])
            for origin, j, amount in zip(origins, developments, payments[path].tolist(), strict=True):
                amounts.setdefault((line, origin), {})[j] = Given(amount, cumulative=False)
        later = fitting.take(_small_copy(state, path), Arrival(amounts, {}), threads=1).state
        model, remaining = later.model, {}
        for line in paid:
            left = outstanding(later, model, line)
            one_sum = np.zeros((1, len(left[0])), dtype=np.int64)
            remaining[line] = Cells(*left, one_sum, np.ones(one_sum.shape))
        for line, scenarios in simulate(later, model, remaining, SCENARIOS, threads=1):
            closing[line][path] = scenarios.cell_means.sum()


def _small_copy(state: State, path: int) -> State:
    """Each path has particles and a seed of its own, so that their noise averages out and is no bias."""
    random = generator(state.settings.seed, Use.ONE_YEAR, state.fit.steps, path)
    clouds = {line: thinned(cloud, PARTICLES, random) for line, cloud in state.fit.clouds.items()}
    count = max(len(cloud.weights) for cloud in clouds.values())
    settings = msgspec.structs.replace(state.settings, seed=int(random.integers(2**63)), particles=count)
    return replace(state, settings=settings, fit=replace(state.fit, clouds=clouds))

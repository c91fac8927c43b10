"""Joint scenarios of future payments: draw Θ, the factors, the future's shocks, and then each payment."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common import scenarios as simulating
from filters.kernels.common.arguments import Births, Design
from filters.kernels.runtime.simd import WIDTH
from filters.kernels.runtime.threads import spread
from filters.model import recoveries
from filters.model.dynamics import Growth
from filters.model.factors import Kind, indexes_of, kinds_of
from filters.model.glm import Model
from filters.reserve import gaussian_scenarios, systemic_risk
from filters.smc import pruning, resampling
from filters.smc.particles import Cloud
from filters.smc.seeds import Use, generator
from filters.smc.state import State
from filters.triangle import exposure
from filters.triangle.ledger import Row, Rows

# Past all of a line's data, its central curve climbs no faster than this Hoerl curve, which peaks at 3.3 years;
# and where that one falls faster than `TAIL_DECAY` a year, it must fall at least that fast.
STEEPEST_RISE, ITS_DECAY, TAIL_DECAY = 2.5, 0.75, 0.1
# Each draw of a particle costs a Cholesky factor, so past this many, a draw serves several pairs of scenarios.
DRAWS = 1000


class Cells(NamedTuple):
    """Future cells of a line, by origin and then development, and the sums of them that are wanted.

    Each row of `groups` sends every cell, times its `worth`, to a column of the scenarios; -1 to none.
    """

    origins: Integers
    developments: Integers
    groups: Integers  # (sums, cells)
    worth: Floats  # (sums, cells)


class Scenarios(NamedTuple):
    """In the line's money. Scenario k of every line is the same future."""

    payments: Floats  # (scenarios, groups)
    cell_means: Floats  # (cells,)
    expected: Floats  # (scenarios, groups): the mean of `payments` given the scenario's factors
    families: Integers  # (scenarios,): scenarios of one family share the filter's sampling noise


def outstanding(state: State, model: Model, line: str) -> tuple[Integers, Integers]:
    """The origin and development of each cell that a line has yet to pay."""
    fit, oldest = state.fit, pruning.oldest_open(model, state.fit.now)
    reached = {
        origin: row.reached(fit.steps)
        for origin, row in state.ledger[line].items()
        if line in fit.clouds and origin >= oldest and row.entries and not exposure.is_dormant(row, fit.steps)
    }
    return pruning.cells_after(model, reached)


def simulate(
    state: State, model: Model, wanted: dict[str, Cells], count: int, threads: int | None
) -> Iterator[tuple[str, Scenarios]]:
    """At least `count` scenarios for each wanted line that has a cloud and a cell, in order of position."""
    fit, seed, pairs = state.fit, state.settings.seed, (count + 1) // 2
    shared_key = int(generator(seed, Use.SHOCKS, fit.steps).integers(2**63))
    for position, line in enumerate(fit.clouds):
        if line in wanted and len(wanted[line].origins):
            random = generator(seed, Use.SCENARIOS, fit.steps, position)
            yield line, _simulate_line(state, model, line, wanted[line], pairs, shared_key, random, threads)


def _simulate_line(
    state: State,
    model: Model,
    line: str,
    cells: Cells,
    pairs: int,
    shared_key: int,
    random: np.random.Generator,
    threads: int | None,
) -> Scenarios:
    cloud, rows = state.fit.clouds[line], state.ledger[line]
    # In the paper's filters a particle spans all lines, so each line must make the same choices.
    joint = state.settings.filter != "marginal"
    chooser = generator(state.settings.seed, Use.SHOCKS, state.fit.steps, 1) if joint else random
    rounds = 1 if joint else max(1, pairs // DRAWS)
    chosen = resampling.systematic(cloud.weights, -(-pairs // rounds), chooser)
    places, families = chooser.permutation(pairs), np.empty(pairs, dtype=np.int64)
    families[places] = _families(cloud)[chosen].repeat(rounds)[:pairs]

    parameters = {name: values[chosen] for name, values in cloud.parameters.items()}
    growth = Growth(model, cloud.frame, parameters, cloud.factors, len(chosen), random)
    births, design, shared = _future_factors(state, line, cells, growth)
    plan = simulating.Plan(chosen, places, shared, shared_key, int(random.integers(2**63)), rounds)
    law, unit = model.law(parameters, len(chosen)), cloud.frame.unit
    if model.family == "gaussian":
        amounts, means = gaussian_scenarios.draw(cloud, births, design, law, plan)
        paid, expected = (
            gaussian_scenarios.summed(x, cells.groups, cells.worth * unit) for x in (amounts, means)
        )
        return Scenarios(paid, means.mean(axis=0) * unit, expected, families.repeat(2))
    ceiling = _ceiling(model, rows, cells)
    central = _central(cloud, births, design, ceiling)
    chance, size = _recoveries(model, cloud, rows, cells, np.exp(central))
    future = simulating.Future(central, ceiling, chance, size, cells.groups, cells.worth * unit)
    pieces, shape = -(-len(chosen) // WIDTH), (cells.groups.max() + 1, 2 * pairs)
    outcome = simulating.Outcome(np.empty(shape), np.empty(shape), np.zeros((pieces, len(cells.origins))))
    spread(simulating.simulate, pieces, threads, cloud.gaussians, births, design, law, plan, future, outcome)
    cell_means = outcome.cell_sums.sum(axis=0) * (unit / (2 * pairs))
    return Scenarios(outcome.payments.T, cell_means, outcome.expected.T, families.repeat(2))


def _future_factors(state: State, line: str, cells: Cells, growth: Growth) -> tuple[Births, Design, Integers]:
    """The factors that the cells need and the cloud lacks, the cells' design, and the shock behind each factor."""
    model, now, live = growth.model, state.fit.now, len(growth.factors)
    terms = model.terms(growth.frame, cells.origins, cells.developments)
    factors = growth.extend(terms.used()).factors
    ahead = np.where(kinds_of(factors[live:]) == Kind.SHOCK, indexes_of(factors[live:]) - now, 0)
    years = model.years_ahead(cells.origins, cells.developments, now)
    judged = state.settings.judgement.about(state.portfolio, line).inflation[-1:]
    further = [
        *systemic_risk.systemic(model, growth.values, years),
        *(systemic_risk.inflation(each, years) for each in judged),
    ]
    shared = [*np.where(ahead > 0, systemic_risk.SYSTEMIC + ahead, -1), *(each.shared for each in further)]
    design = systemic_risk.widened(terms.among(factors), further, len(factors))
    return growth.births([each.variance for each in further]), design, np.array(shared, dtype=np.int64)


def _ceiling(model: Model, rows: Rows, cells: Cells) -> Floats:
    """Past the data, a curve that is still rising must not be carried on to the horizon."""
    furthest = max(row.entries[-1].development for row in rows.values() if row.entries)
    ages, before = model.ages[cells.developments - 1], model.ages[(cells.developments - 2).clip(min=0)]
    years = ages - before
    rise = np.maximum(STEEPEST_RISE * np.log(ages / before) - ITS_DECAY * years, -TAIL_DECAY * years)
    follows = np.append(False, np.diff(cells.origins) == 0)
    return np.where(follows & (cells.developments > furthest), rise, np.inf)


def _central(cloud: Cloud, births: Births, design: Design, ceiling: Floats) -> Floats:
    """Each cell's log-mean at the cloud's mean factors."""
    factors = np.einsum("n,nd->d", cloud.weights, cloud.gaussians.mean).tolist()
    for parents, coefficients, shift in zip(
        births.parents.tolist(), births.coefficients.mean(axis=2).tolist(), births.shift, strict=True
    ):
        factors.append(
            shift
            + sum(
                factors[parent] * each
                for parent, each in zip(parents, coefficients, strict=True)
                if parent >= 0
            )
        )
    centres = (np.array(factors)[design.columns] * design.weights).sum(axis=1)
    for cell in np.flatnonzero(np.isfinite(ceiling)):
        centres[cell] = min(centres[cell], centres[cell - 1] + ceiling[cell])
    central: Floats = centres + design.offset
    return central


def _recoveries(
    model: Model, cloud: Cloud, rows: Rows, cells: Cells, central: Floats
) -> tuple[Floats, Floats]:
    """The chance and the mean size of a recovery in each cell."""
    origins, firsts, where = np.unique(cells.origins, return_index=True, return_inverse=True)
    paid = (
        np.array([max(rows.get(origin, Row()).paid, 0.0) for origin in origins.tolist()]) / cloud.frame.unit
    )
    earlier = np.cumsum(central) - central
    ages, period = model.ages[cells.developments - 1], 1 / model.timeline.periods_per_year
    before = paid[where] + (earlier - earlier[firsts][where]).clip(min=0.0)
    chance, size = recoveries.outlook(cloud.frame.recoveries, ages, period, before, central)
    return chance * (not model.plain), size


def _families(cloud: Cloud) -> Integers:
    """Particles by their oldest ancestors that are still many enough to measure a spread between."""
    for generation in reversed(range(cloud.lineage.shape[1])):
        if 1 / np.sum(np.bincount(cloud.lineage[:, generation], cloud.weights) ** 2) >= 8:
            return cloud.lineage[:, generation]
    return np.arange(len(cloud.weights))

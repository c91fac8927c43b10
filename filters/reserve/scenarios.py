"""Joint scenarios of future payments: draw Θ, the factors, the future's shocks, and then each payment."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common import scenarios as kernel
from filters.kernels.common.arguments import Design, NewFactors
from filters.kernels.runtime.simd import WIDTH
from filters.kernels.runtime.threads import run_in_chunks
from filters.model import recoveries
from filters.model.dynamics import Transition
from filters.model.factors import Kind, indexes_of, kinds_of
from filters.model.glm import Model
from filters.reserve import gaussian_scenarios, systemic_risk
from filters.smc import pruning, resampling
from filters.smc.particles import Posterior
from filters.smc.seeds import Use, generator
from filters.smc.state import State
from filters.triangle import exposure
from filters.triangle.ledger import Row, Rows

# Past all of a line's data, its central curve climbs no faster than this Hoerl curve, which peaks at 3.3 years;
# and where that one falls faster than `TAIL_DECAY` a year, it must fall at least that fast.
STEEPEST_RISE, ITS_DECAY, TAIL_DECAY = 2.5, 0.75, 0.1
# Each draw of a particle costs a Cholesky factor, so past this many, a draw serves several pairs of scenarios.
DRAWS = 1000


class FutureCells(NamedTuple):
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
    ancestor_groups: Integers  # (scenarios,): scenarios of one family share the filter's sampling noise


def outstanding(state: State, model: Model, line: str) -> tuple[Integers, Integers]:
    """The origin and development of each cell that a line has yet to pay."""
    fit, oldest = state.fit, pruning.oldest_open(model, state.fit.now)
    reached = {
        origin: row.reached(fit.steps)
        for origin, row in state.ledger[line].items()
        if line in fit.posteriors
        and origin >= oldest
        and row.entries
        and not exposure.is_dormant(row, fit.steps)
    }
    return pruning.cells_after(model, reached)


def project(
    state: State, model: Model, wanted: dict[str, FutureCells], count: int, threads: int | None
) -> Iterator[tuple[str, Scenarios]]:
    """At least `count` scenarios for each wanted line that has a posterior and a cell, in order of position."""
    fit, seed, pairs = state.fit, state.settings.seed, (count + 1) // 2
    shared_key = int(generator(seed, Use.SHOCKS, fit.steps).integers(2**63))
    for position, line in enumerate(fit.posteriors):
        if line in wanted and len(wanted[line].origins):
            random = generator(seed, Use.SCENARIOS, fit.steps, position)
            yield line, _project_line(state, model, line, wanted[line], pairs, shared_key, random, threads)


def _project_line(
    state: State,
    model: Model,
    line: str,
    cells: FutureCells,
    pairs: int,
    shared_key: int,
    random: np.random.Generator,
    threads: int | None,
) -> Scenarios:
    posterior, rows = state.fit.posteriors[line], state.ledger[line]
    # In the paper's filters a particle spans all lines, so each line must make the same choices.
    joint = state.settings.capabilities.joint_lines
    chooser = generator(state.settings.seed, Use.SHOCKS, state.fit.steps, 1) if joint else random
    rounds = 1 if joint else max(1, pairs // DRAWS)
    chosen = resampling.systematic(posterior.weights, -(-pairs // rounds), chooser)
    places, ancestor_groups = chooser.permutation(pairs), np.empty(pairs, dtype=np.int64)
    ancestor_groups[places] = _ancestor_groups(posterior)[chosen].repeat(rounds)[:pairs]

    parameters = {name: values[chosen] for name, values in posterior.parameters.items()}
    transition = Transition(model, posterior.scaling, parameters, posterior.factors, len(chosen), random)
    new_factors, design, shared = _future_factors(state, line, cells, transition)
    plan = kernel.Plan(chosen, places, shared, shared_key, int(random.integers(2**63)), rounds)
    error_model, unit = model.error_model(parameters, len(chosen)), posterior.scaling.unit
    if model.family == "gaussian":
        amounts, means = gaussian_scenarios.draw(posterior, new_factors, design, error_model, plan)
        paid, expected = (
            gaussian_scenarios.summed(x, cells.groups, cells.worth * unit) for x in (amounts, means)
        )
        return Scenarios(paid, means.mean(axis=0) * unit, expected, ancestor_groups.repeat(2))
    ceiling = _ceiling(model, rows, cells)
    central = _central(posterior, new_factors, design, ceiling)
    chance, size = _recoveries(model, posterior, rows, cells, np.exp(central))
    future = kernel.Future(central, ceiling, chance, size, cells.groups, cells.worth * unit)
    chunks, shape = -(-len(chosen) // WIDTH), (cells.groups.max() + 1, 2 * pairs)
    output = kernel.Output(np.empty(shape), np.empty(shape), np.zeros((chunks, len(cells.origins))))
    run_in_chunks(
        kernel.draw_scenarios,
        chunks,
        threads,
        posterior.gaussians,
        new_factors,
        design,
        error_model,
        plan,
        future,
        output,
    )
    cell_means = output.cell_sums.sum(axis=0) * (unit / (2 * pairs))
    return Scenarios(output.payments.T, cell_means, output.expected.T, ancestor_groups.repeat(2))


def _future_factors(
    state: State, line: str, cells: FutureCells, transition: Transition
) -> tuple[NewFactors, Design, Integers]:
    """The factors that the cells need and the posterior lacks, the cells' design, and the shock behind each factor."""
    model, now, live = transition.model, state.fit.now, len(transition.factors)
    terms = model.terms(transition.scaling, cells.origins, cells.developments)
    factors = transition.extend(terms.used()).factors
    ahead = np.where(kinds_of(factors[live:]) == Kind.SHOCK, indexes_of(factors[live:]) - now, 0)
    years = model.years_ahead(cells.origins, cells.developments, now)
    judged = state.settings.judgement.about(state.portfolio, line).inflation[-1:]
    further = [
        *systemic_risk.systemic(model, transition.values, years),
        *(systemic_risk.inflation(each, years) for each in judged),
    ]
    shared = [*np.where(ahead > 0, systemic_risk.SYSTEMIC + ahead, -1), *(each.shared for each in further)]
    design = systemic_risk.with_effects(terms.among(factors), further, len(factors))
    return (
        transition.new_factors([each.variance for each in further]),
        design,
        np.array(shared, dtype=np.int64),
    )


def _ceiling(model: Model, rows: Rows, cells: FutureCells) -> Floats:
    """Past the data, a curve that is still rising must not be carried on to the horizon."""
    furthest = max(row.entries[-1].development for row in rows.values() if row.entries)
    ages, before = model.ages[cells.developments - 1], model.ages[(cells.developments - 2).clip(min=0)]
    years = ages - before
    rise = np.maximum(STEEPEST_RISE * np.log(ages / before) - ITS_DECAY * years, -TAIL_DECAY * years)
    follows = np.append(False, np.diff(cells.origins) == 0)
    return np.where(follows & (cells.developments > furthest), rise, np.inf)


def _central(posterior: Posterior, new_factors: NewFactors, design: Design, ceiling: Floats) -> Floats:
    """Each cell's log-mean at the posterior's mean factors."""
    factors = np.einsum("n,nd->d", posterior.weights, posterior.gaussians.mean).tolist()
    for parents, coefficients, shift in zip(
        new_factors.parents.tolist(),
        new_factors.coefficients.mean(axis=2).tolist(),
        new_factors.shift,
        strict=True,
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
    model: Model, posterior: Posterior, rows: Rows, cells: FutureCells, central: Floats
) -> tuple[Floats, Floats]:
    """The chance and the mean size of a recovery in each cell."""
    origins, firsts, where = np.unique(cells.origins, return_index=True, return_inverse=True)
    paid = (
        np.array([max(rows.get(origin, Row()).paid, 0.0) for origin in origins.tolist()])
        / posterior.scaling.unit
    )
    earlier = np.cumsum(central) - central
    ages, period = model.ages[cells.developments - 1], 1 / model.timeline.periods_per_year
    before = paid[where] + (earlier - earlier[firsts][where]).clip(min=0.0)
    chance, size = recoveries.outlook(posterior.scaling.recoveries, ages, period, before, central)
    return chance * (not model.as_in_paper), size


def _ancestor_groups(posterior: Posterior) -> Integers:
    """Particles by their oldest ancestors that are still many enough to measure a spread between."""
    for generation in reversed(range(posterior.lineage.shape[1])):
        if 1 / np.sum(np.bincount(posterior.lineage[:, generation], posterior.weights) ** 2) >= 8:
            return posterior.lineage[:, generation]
    return np.arange(len(posterior.weights))

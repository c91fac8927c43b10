"""A diagonal far from its forecast, such as a commutation or a backlog cleared, which may or may not last.

Each new calendar period is ordinary, has a temporary shock, or has a lasting one. A particle samples which. The two
shocks look alike when they come, so the reserve is their mixture until the next diagonal tells them apart.
Shocks are rare, so particles are spent on them only when the diagonal looks like one.
"""

import math
from dataclasses import replace
from enum import IntEnum

import numpy as np

from filters.arrays import Floats
from filters.model.glm import Model
from filters.model.stratified import even_uniforms
from filters.smc.particles import Posterior

# A diagonal looks like a shock if its total and most of its cells are out by this factor, either way.
SUSPECT, FEWEST_CELLS = 1.3, 3
# A trial step of a few particles says how likely a shock is. Under this chance, it is passed over.
TRIAL_PARTICLES, LEAST_CHANCE = 192, 0.05
# A fall in payments lasts more often than a rise does: at least this often.
FALL_LASTS = 0.6


class Reading(IntEnum):
    ORDINARY = 0
    TEMPORARY = 1
    LASTING = 2


def suspected(model: Model, actual: Floats, expected: Floats) -> bool:
    total = float(expected.sum())
    if not model.has("shock_share") or len(actual) < FEWEST_CELLS or not total > 0:
        return False
    is_high = actual.sum() > total
    far = actual > SUSPECT * expected if is_high else actual < expected / SUSPECT
    is_broad = far.sum() >= FEWEST_CELLS and expected[far].sum() > 0.6 * total
    return bool(is_broad and not 1 / SUSPECT <= actual.sum() / total <= SUSPECT)


def chances(posterior: Posterior) -> Floats:
    """Of each `Reading`."""
    result: Floats = np.bincount(posterior.readings, posterior.weights, len(Reading)).astype(np.float64)
    return result


def proposal_after(trial: Posterior) -> Floats | None:
    """The shares of the particles to spend on each reading, or None if a shock is too unlikely."""
    shock = 1 - float(chances(trial)[Reading.ORDINARY])
    spent = min(math.sqrt(shock), 0.95) if shock > LEAST_CHANCE else 0.0
    return np.array([1 - spent, 0.6 * spent, 0.4 * spent]) if spent else None


def with_readings(
    model: Model, particles: Posterior, proposal: Floats, random: np.random.Generator
) -> tuple[Posterior, dict[str, Floats]]:
    """Each particle with a reading, weighted by its prior over its `proposal`; and the variances that follow."""
    share, lasting = model.priors["shock_share"].median, model.priors["shock_lasting"].median
    share /= model.timeline.periods_per_year
    if (particles.scaling.shock or 1.0) < 1:
        lasting = max(lasting, FALL_LASTS)
    prior = np.array([1 - share, share * (1 - lasting), share * lasting])
    even = even_uniforms(len(particles.weights), random)
    readings = np.searchsorted(np.cumsum(proposal)[:-1], even)
    # The weights no longer sum to 1, but they do on average, which keeps the step's likelihood unbiased.
    weights, variance = (
        particles.weights * (prior / proposal)[readings],
        model.priors["shock_size"].median ** 2,
    )
    variances = {
        "temporary_shock": variance * (readings == Reading.TEMPORARY),
        "lasting_shock": variance * (readings == Reading.LASTING),
    }
    return replace(particles, weights=weights, readings=readings), variances


def given(posterior: Posterior, lasts: bool) -> Posterior:
    """The posterior if the change is temporary, or if it lasts: as a shock, or as an ordinary step of the walk."""
    weights = posterior.weights * ((posterior.readings != Reading.TEMPORARY) == lasts)
    return replace(posterior, weights=weights / weights.sum())

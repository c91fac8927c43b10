"""Case reserves for a simulated line, as claims handlers who know part of its future would set them.

    case reserve = strength[period] × error[origin, development] × reported[age] × what handlers expect to pay

This is not the case view's model, so that simulated books can test it fairly.
"""

from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.model.synthetic import SimulatedLine
from filters.triangle.periods import Timeline

FORESEEN = 0.8  # The part of a payment's departure from its mean that handlers know a year before it.
# Of the amount still to pay, this share is unreported on the day of the accidents, and it halves so often.
UNREPORTED, HALVING_YEARS = 0.5, 0.8
USUAL_SD = 0.1  # Of the log of a line's usual strength.
# The SD of the log of each wandering factor, and its correlation a year later.
STRENGTH_SD, STRENGTH_KEPT = 0.04, 0.7
ERROR_SD, ERROR_KEPT = 0.08, 0.5


class SimulatedReserves(NamedTuple):
    amounts: Floats  # (origins, horizon), in money. Every claim is closed at the horizon.
    strength: (
        Floats  # By calendar period, from the first: case reserves over the cost of the reported claims.
    )


def simulate_case_reserves(
    timeline: Timeline, line: SimulatedLine, random: np.random.Generator
) -> SimulatedReserves:
    (origins, horizon), period = line.increments.shape, 1 / timeline.periods_per_year
    means, positions = np.exp(line.log_means), np.arange(horizon)
    ahead = np.subtract.outer(positions, positions)  # (payment's development, reserve's development)
    foreseen = np.where(ahead > 0, FORESEEN ** (period * ahead.clip(min=0)), 0.0)
    expected = line.increments @ foreseen + means @ ((ahead > 0) - foreseen)
    ages = (timeline.first_age + positions * timeline.development_months) / 12
    length = timeline.origin_months / 12
    earned = np.minimum(ages / length, 1.0)
    reported = earned * (1 - UNREPORTED * 0.5 ** ((ages - earned * length / 2) / HALVING_YEARS))
    calendars = np.add.outer(np.arange(origins) * timeline.periods_per_origin, positions)
    strength = np.exp(USUAL_SD * random.standard_normal()) * _wandering(
        (calendars.max() + 1,), STRENGTH_SD, STRENGTH_KEPT**period, random
    )
    errors = _wandering((horizon, origins), ERROR_SD, ERROR_KEPT**period, random).T
    return SimulatedReserves(strength[calendars] * errors * reported * expected, strength)


def _wandering(shape: tuple[int, ...], sd: float, kept: float, random: np.random.Generator) -> Floats:
    """Factors of mean 1, whose log is a stationary AR(1) along the first axis."""
    logs = sd * random.standard_normal(shape)
    for at in range(1, len(logs)):
        logs[at] = kept * logs[at - 1] + (1 - kept**2) ** 0.5 * logs[at]
    return np.exp(logs - sd**2 / 2)

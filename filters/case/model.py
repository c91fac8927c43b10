"""The case view's model, for one timeline and horizon.

Let Z be a period's payments plus the case reserve at its end: what the opening case reserve turned into.

    Z[i, j] ~ Tweedie(μ, φ[j], 1.5),    log μ = log offset[i, j] + adequacy[j] + calendar[t] + noise
    offset = kept[j] · opening case reserve + (1 − kept[j]) · the usual case reserve + floor[j] · incurred

A share of Z is paid, and the rest is the next case reserve. The usual reserve stands for claims not yet
reported, and the floor for reopened ones. `adequacy` drifts, and `calendar` is an AR(1).

The constants are for a year's development, k years after the first. Shorter periods take their part of each.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import ErrorModel
from filters.model.glm import Model, pattern_knots
from filters.model.priors import Prior
from filters.model.track_record import LONGEST_SPAN
from filters.triangle.periods import Timeline

POWER, CELL_NOISE, OUTLIER_SHARE, OUTLIER_SIZE = 1.5, 0.02, 0.13, 12.0
NEIGHBOURS = 0.85  # The correlation between the adequacy of two ages a year apart.
CALENDAR_KEPT = 0.62  # A year later.
# A few books develop far more, or less, than others: their share, and how much wider their prior is.
UNUSUAL_SHARE, UNUSUAL_WIDTH = 0.03, 4.0
# The grid of particles, in prior spreads of `case_variation` and of `case_step`.
VARIATIONS, STEPS = np.linspace(-3.6, 3.0, 12), np.array([-1.3, 0.0, 1.3])


class Grid(NamedTuple):
    """The particles are a fixed grid over the parameters, so the case view draws no random number."""

    weights: Floats
    variation: Floats  # The coefficient of variation of a Z of one unit.
    step: Floats  # The calendar effect's yearly step.
    width: Floats  # What the adequacy's prior SD is multiplied by.


class CaseModel:
    """Arrays by development are for the step that starts there, from development 1 at position 0.

    The factors are the adequacy at each knot, and last the calendar effect.
    """

    def __init__(self, timeline: Timeline, horizon: int, priors: dict[str, Prior]) -> None:
        self.timeline, self.horizon = timeline, horizon
        self.period = period = 1 / timeline.periods_per_year
        length = timeline.origin_months / 12
        self.ages = ages = (timeline.first_age + np.arange(horizon + 1) * timeline.development_months) / 12
        self.earned = earned = np.minimum(ages / length, 1.0)
        # The average accident of a yearly origin is half a year old at the end of development 1.
        self.years = k = (ages - earned * length / 2 - 0.5)[:-1]
        self.unearned = np.diff(np.log(earned))
        self.kept = (0.96 - 0.56 * 0.42 ** k.clip(min=0.0)) ** period
        self.floor = 0.02 * 0.6**k * period
        # Dividing an amount by c multiplies its φ by c^(p − 2), which is how one φ serves every development.
        self.scale = (1.65 ** k.clip(0.0, 3.0) * period) ** (1 / (2 - POWER))

        knots = pattern_knots(horizon)
        knots = np.append(knots[knots < horizon - 1], max(horizon - 1, 1))
        position = np.interp(np.arange(1, horizon + 1), knots, np.arange(len(knots)))
        self.knots, self.lower = len(knots), position.astype(np.int64)
        self.between = position - self.lower
        at, part = k[knots - 1], period**0.75
        adequacy, emergence = priors["case_adequacy"], priors["case_emergence"]
        self.mean = period * (adequacy.median + emergence.median * 0.5**at)
        # Claims are reported fastest in the first months, which a year hides.
        self.sd = part * (adequacy.spread + emergence.spread * 0.4**at) + (-at).clip(min=0.0)
        self.correlation = NEIGHBOURS ** np.diff(at)
        # These two are for a `case_step` of 1: the SD of a period's drift, and the calendar effect's own.
        self.drift = part * period**0.5 * (0.09 + 0.4 ** at.clip(min=0.0))
        self.calendar_kept = kept = CALENDAR_KEPT**period
        # Over a long time the calendar effects add up to the same variance, whatever the period.
        self.calendar_sd = (period * (1 - kept) / (1 + kept)) ** 0.5 / (1 - CALENDAR_KEPT)
        self.grid = _grid(priors["case_variation"], priors["case_step"])

    def span_of(self, gap: int) -> int:
        """The periods that a diagonal is followed over, if the one before was `gap` periods earlier."""
        return gap if gap <= LONGEST_SPAN * self.timeline.periods_per_year else 1

    def design(self, steps: Integers, calendars: Integers) -> tuple[Integers, Floats]:
        """The columns and weights, (cells, 3), of cells with these starting positions and calendar columns."""
        lower, between = self.lower[steps], self.between[steps]
        columns = np.column_stack([lower, np.minimum(lower + 1, self.knots - 1), calendars])
        return columns, np.column_stack([1 - between, between, np.ones(len(steps))])

    def error_model(self) -> ErrorModel:
        constants = (POWER, CELL_NOISE**2 * self.period, OUTLIER_SHARE, OUTLIER_SIZE)
        power, noise, share, size = (np.full(len(self.grid.weights), each) for each in constants)
        return ErrorModel(power, self.grid.variation**2, noise, share, size, False)

    def variance(self, weights: Floats, steps: Integers) -> Floats:
        """The φ of some cells, with its outliers, averaged over the grid."""
        dispersion = float(np.sum(weights * self.grid.variation**2))
        result: Floats = (
            dispersion * (1 + OUTLIER_SHARE * (OUTLIER_SIZE - 1)) * self.scale[steps] ** (2 - POWER)
        )
        return result


def _grid(variation: Prior, step: Prior) -> Grid:
    first, second, wide = (each.ravel() for each in np.meshgrid(VARIATIONS, STEPS, [False, True]))
    weights = np.exp(-(first**2 + second**2) / 2) * np.where(wide, UNUSUAL_SHARE, 1 - UNUSUAL_SHARE)
    return Grid(
        weights / weights.sum(),
        variation.median * np.exp(variation.spread * first),
        step.median * np.exp(step.spread * second),
        np.where(wide, UNUSUAL_WIDTH, 1.0),
    )


def case_model(model: Model) -> CaseModel:
    priors = tuple((name, prior) for name, prior in model.priors.items() if name.startswith("case_"))
    return _cached(model.timeline, model.horizon, priors)


@lru_cache(maxsize=64)
def _cached(timeline: Timeline, horizon: int, priors: tuple[tuple[str, Prior], ...]) -> CaseModel:
    return CaseModel(timeline, horizon, dict(priors))

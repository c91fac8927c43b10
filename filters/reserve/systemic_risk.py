"""Ways in which the future may differ from anything that the triangle shows. Each moves both views alike."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.case.state import CaseFit
from filters.kernels.common.forecast_arguments import Effects
from filters.model.glm import Model
from filters.smc.particles import Posterior
from filters.triangle.judgement import Inflation

# Numbers of the shocks that lines share. The calendar shock k periods ahead follows, as SYSTEMIC + k.
INFLATION, SYSTEMIC = 0, 1
# The factor's log-SD is `systemic_risk` for a line with this track record, and in proportion for others.
TYPICAL_ERROR = 0.28
MOST_TIMES_TYPICAL = 3.5
# The part of it that the case view has of its own, since case reserves already hold much of what is to change.
WITH_CASE_RESERVES = 0.75


class FutureEffect(NamedTuple):
    """By period ahead, a log-mean moves by `shift`, and by `weights` times a standard normal."""

    shift: Floats
    weights: Floats
    shared: int  # The shared shock that drives it; -1 for the line's own draw.
    is_systemic: bool


class SystemicRisk(NamedTuple):
    """A line's: the variance of the factor's log, and its loading on the part that all lines share."""

    variance: float = 0.0
    loading: float = 0.0


def of_line(model: Model, posterior: Posterior, case: CaseFit | None, weight: float) -> SystemicRisk:
    """A line whose next diagonals have been hard to forecast is one of which a model can say less than it thinks."""
    error = posterior.scaling.track.error
    if case:
        error += weight * (WITH_CASE_RESERVES * case.record.track.error - error)
    # Smaller cells are noisier in the same book.
    error /= (model.timeline.periods_per_year * model.timeline.origins_per_year) ** 0.25
    sd = posterior.average(model, "systemic_risk") * min(error / TYPICAL_ERROR, MOST_TIMES_TYPICAL)
    return SystemicRisk(sd**2, posterior.average(model, "loading"))


def systemic(model: Model, risk: SystemicRisk, years: Floats) -> list[FutureEffect]:
    """One lognormal factor of mean 1 on all future payments, in full from a year ahead.

    Changes of law, claims handling and mix are in no triangle until they happen, and real outcomes fall outside
    a range that leaves them out. Lines share it as they share their calendar shocks.
    """
    if not model.has("systemic_risk"):
        return []
    variances, loading = risk.variance * years.clip(max=1.0), risk.loading
    return [
        FutureEffect(-variances / 2, np.sqrt(variances) * loading, SYSTEMIC, True),
        FutureEffect(0.0 * variances, np.sqrt(variances * (1 - loading**2)), -1, True),
    ]


def inflation(judgement: Inflation, years: Floats) -> FutureEffect:
    """The excess of future over past inflation, and the error in that yearly rate, times the years ahead."""
    excess = math.log((1 + judgement.future) / (1 + judgement.past))
    return FutureEffect(excess * years, years * judgement.sd / (1 + judgement.future), INFLATION, False)


def combined(effects: list[FutureEffect], payments: Floats) -> Effects:
    """`payments` are the line's central ones, by period ahead."""
    weights = np.array([each.weights for each in effects]).reshape(len(effects), len(payments))
    shift = sum((each.shift for each in effects), np.zeros(len(payments)))
    moved = np.einsum("ep,p->e", weights, payments)
    is_systemic = np.array([each.is_systemic for each in effects], dtype=bool)
    shared = np.array([each.shared for each in effects], dtype=np.int64)
    return Effects(np.exp(shift), weights, shared, moved * ~is_systemic, moved * is_systemic)

"""Ways in which the future may depart from anything that the triangle shows. Each is one more factor."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.kernels.common.arguments import Design
from filters.model.glm import Model, Parameters
from filters.triangle.judgement import Inflation

# Numbers of the shocks that lines share. The calendar shock k periods ahead follows, as SYSTEMIC + k.
INFLATION, SYSTEMIC = 0, 1
# With a `variation` of v, the systemic factor's log-SD is √(1 + (ERRATIC v)²) times `systemic_risk`.
ERRATIC = 2.0


class FutureEffect(NamedTuple):
    """A cell's log-mean moves by `shift`, and by `weights` times a normal with this `variance`."""

    shift: Floats  # (cells,)
    weights: Floats  # (cells,)
    variance: Floats | float  # By particle.
    shared: int  # The shared shock that drives it; -1 for the line's own draw.


def systemic_variance(values: Parameters) -> Floats | float:
    """It is larger for a line whose payments are erratic, of which a model can say less than it thinks."""
    erratic = ERRATIC * np.minimum(values["variation"], 1.0)
    variance: Floats | float = values["systemic_risk"] ** 2 * (1 + erratic**2)
    return variance


def systemic(model: Model, parameters: Parameters, years: Floats) -> list[FutureEffect]:
    """One lognormal factor of mean 1 on all future payments, in full from a year ahead.

    Changes of law, claims handling and mix are in no triangle until they happen, and real outcomes fall outside
    a range that leaves them out. Lines share it as they share their calendar shocks.
    """
    if not model.has("systemic_risk"):
        return []
    values = {**model.fixed, **parameters}
    variance = float(np.mean(systemic_variance(values)))
    share, ramp = values["loading"] ** 2, years.clip(max=1.0)
    return [
        FutureEffect(-ramp * variance / 2, np.sqrt(ramp), variance * share, SYSTEMIC),
        FutureEffect(0.0 * ramp, np.sqrt(ramp), variance * (1 - share), -1),
    ]


def inflation(judgement: Inflation, years: Floats) -> FutureEffect:
    """The excess of future over past inflation, and the error in that yearly rate, times the years ahead."""
    excess = math.log((1 + judgement.future) / (1 + judgement.past))
    return FutureEffect(excess * years, years, (judgement.sd / (1 + judgement.future)) ** 2, INFLATION)


def with_effects(design: Design, effects: list[FutureEffect], factors: int) -> Design:
    """The design of `factors` factors, with the effects as further ones after them."""
    columns = np.tile(factors + np.arange(len(effects)), (len(design.offset), 1))
    return Design(
        np.column_stack([design.columns, columns]),
        np.column_stack([design.weights, *(each.weights for each in effects)]),
        design.offset + sum(each.shift for each in effects),
    )

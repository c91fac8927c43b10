"""What the auxiliary filter's kernel needs to turn a particle into the likelihood of a row."""

import math
from functools import cache

import numpy as np

from filters.arrays import Floats
from filters.kernels.common.arguments import Design
from filters.kernels.common.tweedie import FAST
from filters.kernels.paper.float32 import Singles
from filters.kernels.paper.likelihood import SQUARES, Normalisers, RowPayments
from filters.kernels.paper.liu_west import Scales
from filters.kernels.paper.random_walks import NAMES, PARAMETERS
from filters.model import priors, tweedie
from filters.model.glm import Model
from filters.paper.origin_steps import Factor, RowStep, joined_terms

# The table's first and last 1 / √(p − 1) and log λ, which take in every power that can be learnt.
_ENDS = (1.05, 3.165), (-10.0, 2.0)


def scales(model: Model, lines: int) -> Scales:
    rows = []
    for name in model.learnt:
        scale, prior = priors.PARAMETERS[name].scale, model.priors[name]
        low, high = {"power": priors.POWERS, "share": (0.0, 1.0)}.get(scale, (0.0, 0.0))
        rows.append((float(priors.unconstrain(scale, np.array(prior.median))), prior.spread, low, high - low))
    slots = [line * PARAMETERS + NAMES.index(name) for line in range(lines) for name in model.learnt]
    centre, spread, lowest, width = np.array(rows * lines, dtype=float).reshape(-1, 4).T.copy()
    return Scales(
        medians(model, lines), np.array(slots, dtype=np.int64), centre, spread, lowest, width, priors.REACH
    )


def medians(model: Model, lines: int) -> Floats:
    """A table of parameters, each at its prior's median."""
    return np.array([model.priors[name].median for name in NAMES] * lines, dtype=float)


def payments(model: Model, step: RowStep, places: dict[Factor, int]) -> RowPayments:
    rows = list(step.lines.values())
    offset = np.concatenate([row.terms.offset for row in rows])
    return RowPayments(
        Design(*joined_terms(list(enumerate(rows)), places), offset),
        np.concatenate([row.amounts for row in rows]),
        np.cumsum([0, *(len(row.amounts) for row in rows)]),
        model.family == "lognormal",
        normalisers(priors.POWERS[0] if "power" in model.learnt else model.priors["power"].median),
    )


def normalisers(lowest_power: float) -> Normalisers:
    """The nearer the power is to 1, the larger λ must be before the bumps at each count of claims blur."""
    blurred = 0.7 * (2 - lowest_power) / (lowest_power - 1) if lowest_power > 1 else 0.0
    (a, b), (c, d) = _ENDS
    density = SQUARES[0] / (b - a), SQUARES[1] / (d - c)
    return Normalisers(math.log(max(FAST, blurred)), _table(), (a, c), density, np.empty(0))


@cache
def _table() -> Singles:
    """g(λ, p) is the log density of a payment of 1 whose mean is 1."""
    roots, logs = (np.linspace(*ends, count + 1) for ends, count in zip(_ENDS, SQUARES, strict=True))
    g = tweedie.log_density(1.0, 1.0, np.exp(-logs), 1 + roots[:, None] ** -2.0)
    along, across = np.diff(g, axis=1), np.diff(g, axis=0)
    squares = np.stack([g[:-1, :-1], along[:-1], across[:, :-1], np.diff(along, axis=0)], axis=2)
    return np.append(np.zeros(4), squares).astype(np.float32)

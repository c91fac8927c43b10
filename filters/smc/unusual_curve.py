"""A payment curve far from the usual ones is believed only when the line has had time to show it.

In a young or thin book a few lumpy cells look like the start of a very steep curve, and carrying that on gives a
reserve hundreds of times too high. So until the line has shown its curve, the particles that try an unusual one
have little weight, but resampling keeps them as if they had it all.
"""

from dataclasses import replace

import numpy as np

from filters.model.glm import Model
from filters.smc.particles import Posterior
from filters.triangle.ledger import Rows

DISCOUNT = 1e6  # On the odds of an unusual curve.
# A line has shown its curve when this many of its cells, of this age in years or older, hold a payment.
PAYMENTS, AGE = 6, 5.0


def discounted(particles: Posterior, is_unusual: np.ndarray) -> Posterior:
    favour = np.where(is_unusual, DISCOUNT, 1.0)
    weights = particles.weights / favour
    return replace(particles, weights=weights / weights.sum(), favour=favour)


def believed_once_shown(model: Model, posterior: Posterior, rows: Rows, step: int) -> Posterior:
    if not len(posterior.favour):
        return posterior
    youngest = int(np.searchsorted(model.ages, AGE)) + 1
    late = sum(
        each.amount > 0 and each.step <= step
        for row in rows.values()
        for each in row.increments
        if youngest <= each.development <= model.horizon
    )
    if late < PAYMENTS * model.timeline.periods_per_year:
        return posterior
    return replace(posterior, weights=posterior.chances, favour=posterior.favour[:0])

"""Work on all of a filter's weights at once."""

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.paper import float32
from filters.kernels.paper.float32 import Singles
from filters.kernels.runtime.jit import kernel


@kernel
def systematic(weights: Floats, count: int, offset: float) -> Integers:
    """`count` particles in ascending order, at even steps along the weights from an offset between 0 and 1."""
    chosen, scale, total = np.zeros(count + 1, np.int64), count / float32.total(weights), 0.0
    for particle in range(len(weights) - 1):
        total += weights[particle]
        chosen[np.uint64(min(int(total * scale + offset), count))] = particle + 1
    latest = 0
    for at in range(count):
        latest = chosen[at] = max(latest, chosen[at])
    return chosen[:count]


@kernel
def normalised(log_weights: Singles, top: float) -> tuple[Floats, float]:
    """The weights and the sum of their squares, given the largest of their logs."""
    weights = np.empty(len(log_weights))
    for at in range(len(weights)):
        gap = log_weights[at] - np.float32(top)
        weights[at] = float32.exp(gap) if gap > np.float32(-80) else float32.ZERO
    weights *= 1 / float32.total(weights)
    return weights, float32.total(weights * weights)

"""Work on all of a filter's weights at once."""

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.summaries import total
from filters.kernels.runtime.jit import kernel


@kernel
def systematic(weights: Floats, count: int, offset: float) -> Integers:
    """`count` particles in ascending order, at even steps along the weights from an offset between 0 and 1."""
    chosen, scale, running = np.zeros(count + 1, np.int64), count / total(weights), 0.0
    for particle in range(len(weights) - 1):
        running += weights[particle]
        chosen[np.uint64(min(int(running * scale + offset), count))] = particle + 1
    latest = 0
    for at in range(count):
        latest = chosen[at] = max(latest, chosen[at])
    return chosen[:count]

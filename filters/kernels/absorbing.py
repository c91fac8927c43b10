"""Take a Gaussian message about a few factors into every particle."""

import math

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.compiling import kernel
from filters.kernels.layout import Gaussians
from filters.kernels.simd_math import triangle


@kernel
def absorb(
    start: int,
    stop: int,
    cloud: Gaussians,
    columns: Integers,
    directions: Floats,
    linear: Floats,
    quadratic: Floats,
    log_mass: Floats,
) -> None:
    """Multiply each Gaussian, in place, by exp(linear x − quadratic x² / 2) for x = direction · factors[columns]."""
    size = cloud.mean.shape[1]
    gain = np.empty(size)
    for particle in range(start, stop):
        mean, packed = cloud.mean[particle], cloud.covariance[particle]
        for k in range(len(linear)):
            for i in range(size):
                gain[i] = 0.0
                for c in range(len(columns)):
                    gain[i] += directions[k, c] * packed[triangle(i, columns[c])]
            centre = variance = 0.0
            for c in range(len(columns)):
                centre += directions[k, c] * mean[columns[c]]
                variance += directions[k, c] * gain[columns[c]]
            scale = 1.0 + quadratic[k] * variance
            exponent = linear[k] * (linear[k] * variance + 2.0 * centre) - quadratic[k] * centre * centre
            log_mass[particle] += 0.5 * (exponent / scale - math.log(scale))
            move, shrink = (linear[k] - quadratic[k] * centre) / scale, quadratic[k] / scale
            for i in range(size):
                mean[i] += move * gain[i]
                row, scaled = np.uint64(triangle(i, 0)), shrink * gain[i]
                for j in range(i + 1):
                    packed[row + np.uint64(j)] -= scaled * gain[j]

"""Take a Gaussian message about a few factors into every particle."""

import math

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Gaussians
from filters.kernels.marginal.step import CHUNK_SIZE
from filters.kernels.runtime.jit import inlined, kernel
from filters.kernels.runtime.simd_math import triangle
from filters.kernels.runtime.work_queue import WorkQueue, claimed


@inlined
def condition_one(
    mean: Floats,
    packed: Floats,
    columns: Integers,
    directions: Floats,
    linear: Floats,
    quadratic: Floats,
    gain: Floats,
) -> float:
    size, log_likelihood = len(mean), 0.0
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
        log_likelihood += 0.5 * (exponent / scale - math.log(scale))
        move, shrink = (linear[k] - quadratic[k] * centre) / scale, quadratic[k] / scale
        for i in range(size):
            mean[i] += move * gain[i]
            row, scaled = np.uint64(triangle(i, 0)), shrink * gain[i]
            for j in range(i + 1):
                packed[row + np.uint64(j)] -= scaled * gain[j]
    return log_likelihood


@kernel
def condition(
    queue: WorkQueue,
    posterior: Gaussians,
    columns: Integers,
    directions: Floats,
    linear: Floats,
    quadratic: Floats,
    log_likelihood: Floats,
) -> None:
    """Multiply each Gaussian, in place, by exp(linear x − quadratic x² / 2) for x = direction · factors[columns].

    `columns` is (c,), `directions` (k, c), `linear` and `quadratic` (k,). `log_likelihood`, (N,), gets the log of
    each product's integral.
    """
    gain = np.empty(posterior.mean.shape[1])
    for chunk in claimed(queue):
        for at in range(chunk * CHUNK_SIZE, min((chunk + 1) * CHUNK_SIZE, len(log_likelihood))):
            mean, packed = posterior.mean[at], posterior.covariance[at]
            log_likelihood[at] = condition_one(mean, packed, columns, directions, linear, quadratic, gain)

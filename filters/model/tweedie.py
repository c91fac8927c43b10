"""The Tweedie density and sampler on arrays. The mean is μ and the variance φ μᵖ."""

import numpy as np
from numpy.typing import ArrayLike

from filters.arrays import Floats
from filters.kernels.common import tweedie
from filters.kernels.runtime.simd import WIDTH


def _flat(*arguments: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    arrays = np.broadcast_arrays(*arguments)
    return arrays[0].shape, [np.array(each, dtype=np.float64).ravel() for each in arrays]


def log_density(amount: ArrayLike, mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike) -> Floats:
    """At an amount of zero it is the log of the chance of no payment."""
    shape, (y, mu, phi, p) = _flat(amount, mean, dispersion, power)
    return tweedie.log_densities(y, mu, phi, p, tweedie.EXACT).reshape(shape)


def sample(mean: ArrayLike, dispersion: ArrayLike, power: ArrayLike, random: np.random.Generator) -> Floats:
    shape, (mu, phi, p) = _flat(mean, dispersion, power)
    rows = [np.resize(each, (len(mu) // WIDTH + 1, WIDTH)) for each in (mu ** (2 - p) / phi, p)]
    ratios = tweedie.samples(rows[0], rows[1], int(random.integers(2**63)))
    amounts: Floats = mu * ratios.ravel()[: len(mu)]
    return amounts.reshape(shape)

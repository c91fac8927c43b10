"""The arrays that kernels take, in named groups, and how they are read. N counts particles."""

from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.runtime.jit import inlined
from filters.kernels.runtime.simd import Lanes, get, same
from filters.kernels.runtime.simd_math import pick


class Gaussians(NamedTuple):
    """Each particle's Gaussian over d factors. A covariance of width 0 means that the factors are points."""

    mean: Floats  # (N, d)
    covariance: np.ndarray  # (N, d (d + 1) / 2): the lower triangle, row after row, in single precision

    @classmethod
    def empty(cls, particles: int, factors: int) -> "Gaussians":
        return cls(
            np.empty((particles, factors)), np.empty((particles, factors * (factors + 1) // 2), np.float32)
        )

    def moments(self, weights: Floats, columns: Integers | None = None) -> tuple[Floats, Floats]:
        """The mean and covariance of some factors, or all, over the weighted mixture."""
        columns = np.arange(self.mean.shape[1]) if columns is None else columns
        means = self.mean[:, columns]
        mean = np.einsum("n,ni->i", weights, means)
        covariance = np.einsum("ni,nj->ij", weights[:, None] * (means - mean), means - mean)
        if self.covariance.size:
            high, low = np.maximum.outer(columns, columns), np.minimum.outer(columns, columns)
            covariance += np.einsum("n,nij->ij", weights, self.covariance[:, high * (high + 1) // 2 + low])
        return mean, covariance


class NewFactors(NamedTuple):
    """New factors, in order: each is Σ coefficient × parent + shift + a normal step."""

    parents: Integers  # (new, 3): positions among the old factors and then the new; -1 for none
    coefficients: Floats  # (new, 3, N)
    shift: Floats  # (new,)
    variance: Floats  # (new, N)


class Design(NamedTuple):
    """Cells' log-means: offset + Σ weight × factor. A weight of 0 pads a row."""

    columns: Integers  # (cells, terms)
    weights: Floats  # (cells, terms)
    offset: Floats  # (cells,)


class ErrorModel(NamedTuple):
    """How a payment falls about its mean, for each particle."""

    power: Floats
    dispersion: Floats
    noise: Floats  # The variance of a cell's own normal effect on its log-mean.
    outlier_share: Floats
    outlier_size: Floats  # What an outlier's dispersion is multiplied by.
    lognormal: bool


class Observed(NamedTuple):
    """Observations. Each is the sum of some consecutive cells of a `Design`, mostly of one."""

    amount: Floats  # (observations,)
    starts: Integers  # (observations + 1,)
    # (observations,): if positive, the amount is no payment but a prior on the mean, with this log-variance
    prior_variance: Floats


class ErrorLanes(NamedTuple):
    """An `ErrorModel` for `WIDTH` particles."""

    power: Lanes
    dispersion: Lanes
    noise: Lanes
    outlier_share: Lanes
    outlier_size: Lanes
    lognormal: bool


@inlined
def error_model_of(error_model: ErrorModel, particles: Integers) -> ErrorLanes:
    return ErrorLanes(
        pick(error_model.power, particles),
        pick(error_model.dispersion, particles),
        pick(error_model.noise, particles),
        pick(error_model.outlier_share, particles),
        pick(error_model.outlier_size, particles),
        error_model.lognormal,
    )


@inlined
def inherit(
    new_factors: NewFactors, new_factor: int, particles: Integers, factors: Floats, start: int
) -> Lanes:
    """Σ coefficient × parent, for factors that lie in a working array from row `start` on."""
    total = same(0.0)
    for slot in range(3):
        if new_factors.parents[new_factor, slot] >= 0:
            total += pick(new_factors.coefficients[new_factor, slot], particles) * get(
                factors, start + new_factors.parents[new_factor, slot]
            )
    return total


@inlined
def log_mean_of(design: Design, cell: int, factors: Floats, start: int) -> Lanes:
    """Σ weight × factor, without the offset."""
    total, row = same(0.0), np.uint64(cell)  # Unsigned, so that Numba does not look for a negative index.
    for term in range(np.uint64(design.columns.shape[1])):
        total += design.weights[row, term] * get(factors, start + design.columns[row, term])
    return total

"""The arrays that kernels take, in named groups, and how they are read. N counts particles."""

from typing import NamedTuple

from filters.arrays import Floats, Integers
from filters.kernels.runtime.jit import part
from filters.kernels.runtime.simd import Lanes, get, same
from filters.kernels.runtime.simd_math import pick


class Gaussians(NamedTuple):
    """Each particle's Gaussian over d factors. A covariance of width 0 means that the factors are points."""

    mean: Floats  # (N, d)
    covariance: Floats  # (N, d (d + 1) / 2): the lower triangle, row after row


class Births(NamedTuple):
    """New factors, in order: each is Σ coefficient × parent + shift + a normal step."""

    parents: Integers  # (births, 3): positions among the old factors and then the new; -1 for none
    coefficients: Floats  # (births, 3, N)
    shift: Floats  # (births,)
    variance: Floats  # (births, N)


class Design(NamedTuple):
    """Cells' log-means: offset + Σ weight × factor."""

    columns: Integers  # (cells, terms)
    weights: Floats  # (cells, terms)
    offset: Floats  # (cells,)


class Law(NamedTuple):
    """How a payment falls about its mean, for each particle."""

    power: Floats
    dispersion: Floats
    noise: Floats  # The variance of a cell's own normal effect on its log-mean.
    outlier_share: Floats
    outlier_size: Floats  # What an outlier's dispersion is multiplied by.
    lognormal: bool


class Evidence(NamedTuple):
    """Observations. Each is the sum of some consecutive cells of a `Design`, mostly of one."""

    amount: Floats  # (observations,)
    starts: Integers  # (observations + 1,)
    doubt: (
        Floats  # (observations,): if positive, the amount is an opinion on the mean, with this log-variance
    )


class LawLanes(NamedTuple):
    """A `Law` for `WIDTH` particles."""

    power: Lanes
    dispersion: Lanes
    noise: Lanes
    outlier_share: Lanes
    outlier_size: Lanes
    lognormal: bool


@part
def law_of(law: Law, particles: Integers) -> LawLanes:
    return LawLanes(
        pick(law.power, particles),
        pick(law.dispersion, particles),
        pick(law.noise, particles),
        pick(law.outlier_share, particles),
        pick(law.outlier_size, particles),
        law.lognormal,
    )


@part
def inherit(births: Births, birth: int, particles: Integers, factors: Floats, start: int) -> Lanes:
    """Σ coefficient × parent, for factors that lie in a working array from row `start` on."""
    total = same(0.0)
    for slot in range(3):
        if births.parents[birth, slot] >= 0:
            total += pick(births.coefficients[birth, slot], particles) * get(
                factors, start + births.parents[birth, slot]
            )
    return total


@part
def log_mean_of(design: Design, cell: int, factors: Floats, start: int) -> Lanes:
    """Σ weight × factor, without the offset."""
    total = same(0.0)
    for term in range(design.columns.shape[1]):
        total += design.weights[cell, term] * get(factors, start + design.columns[cell, term])
    return total

"""The arrays that kernels take, in named groups. N counts particles."""

from typing import NamedTuple

from filters.arrays import Floats, Integers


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

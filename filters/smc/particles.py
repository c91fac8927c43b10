"""What a filter knows of one line."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Gaussians


class Volume(Struct, frozen=True, array_like=True):
    """An origin's size as the model takes it: its exposure, or a stand-in where that cannot be used."""

    log_size: float
    change: float = 0.0  # The change in log exposure from the origin before.
    doubt: float = 0.0  # A standard deviation for this origin's level alone.
    base: float | None = None  # log exposure − log_size, if it has a positive exposure.
    replaced: bool = False


class Recoveries(Struct, frozen=True, array_like=True):
    """Running totals over the cells that could have been negative; see `filters.model.recoveries`."""

    expected: float = 0.0
    count: int = 0
    size: float = 0.0


class Frame(Struct, frozen=True, kw_only=True):
    """What turns a line's money into the model's numbers. The same for every particle.

    A payment is counted in `unit`s, and its log-mean is `shift` + its origin's log size + its factors.
    """

    first_origin: int
    unit: float
    shift: float
    volumes: dict[int, Volume]
    recoveries: Recoveries = Recoveries()

    @property
    def last_origin(self) -> int:
        return max(self.volumes)


@dataclass(frozen=True)
class Cloud:
    """N particles, each with a weight, the parameters Θ that are learnt, and a Gaussian over d factors.

    `lineage[:, k]` numbers each particle's ancestor of some resamplings ago, further back as k grows.
    """

    frame: Frame
    factors: Integers  # (d,) labels, ascending
    weights: Floats  # (N,), summing to 1
    parameters: dict[str, Floats]  # (N,) each
    gaussians: Gaussians
    lineage: Integers  # (N, generations)

    @property
    def nbytes(self) -> int:
        arrays = (self.weights, self.lineage, *self.gaussians, *self.parameters.values())
        return sum(array.nbytes for array in arrays)

    @property
    def ess(self) -> float:
        """The effective sample size, as a share of the particles."""
        return min(1.0, float(1 / np.sum(self.weights**2) / len(self.weights)))

    def moments(self, columns: Integers) -> tuple[Floats, Floats]:
        """The mean and covariance of some factors over the whole cloud."""
        means = self.gaussians.mean[:, columns]
        mean = np.einsum("n,ni->i", self.weights, means)
        covariance = np.einsum("ni,nj->ij", self.weights[:, None] * (means - mean), means - mean)
        if self.gaussians.covariance.size:
            high, low = np.maximum.outer(columns, columns), np.minimum.outer(columns, columns)
            within = self.gaussians.covariance[:, high * (high + 1) // 2 + low]
            covariance += np.einsum("n,nij->ij", self.weights, within)
        return mean, covariance

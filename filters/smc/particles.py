"""What a filter knows of one line."""

from dataclasses import dataclass, replace

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Gaussians
from filters.model.glm import Scaling
from filters.smc import resampling


@dataclass(frozen=True)
class Posterior:
    """N particles, each with a weight, the parameters Θ that are learnt, and a Gaussian over d factors.

    `lineage[:, k]` numbers each particle's ancestor of some resamplings ago, further back as k grows.
    """

    scaling: Scaling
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
        """The mean and covariance of some factors over the whole posterior."""
        means = self.gaussians.mean[:, columns]
        mean = np.einsum("n,ni->i", self.weights, means)
        covariance = np.einsum("ni,nj->ij", self.weights[:, None] * (means - mean), means - mean)
        if self.gaussians.covariance.size:
            high, low = np.maximum.outer(columns, columns), np.minimum.outer(columns, columns)
            within = self.gaussians.covariance[:, high * (high + 1) // 2 + low]
            covariance += np.einsum("n,nij->ij", self.weights, within)
        return mean, covariance


def thinned(posterior: Posterior, count: int, random: np.random.Generator) -> Posterior:
    """At most `count` particles. Its arrays are copies, or the posterior is the same one."""
    if len(posterior.weights) <= count:
        return posterior
    chosen = resampling.systematic(posterior.weights, count, random)
    return replace(
        posterior,
        weights=np.full(count, 1 / count),
        parameters={name: values[chosen] for name, values in posterior.parameters.items()},
        gaussians=Gaussians(*(each[chosen] for each in posterior.gaussians)),
        lineage=np.empty((count, 0), dtype=np.int64),
    )

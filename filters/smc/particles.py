"""What a filter knows of one line."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Gaussians
from filters.model.glm import Model, Scaling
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
    # (N,): each particle's `calendar_shock.Reading` of the latest diagonal; empty if that cannot be a shock.
    readings: Integers = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @property
    def nbytes(self) -> int:
        arrays = (self.weights, self.lineage, *self.gaussians, *self.parameters.values())
        return sum(array.nbytes for array in arrays)

    @cached_property
    def ess(self) -> float:
        """The effective sample size, as a share of the particles."""
        return min(1.0, float(1 / np.sum(self.weights**2) / len(self.weights)))

    @cached_property
    def mean(self) -> Floats:
        """Of each factor."""
        result: Floats = np.einsum("n,nd->d", self.weights, self.gaussians.mean)
        return result

    def readings_of(self, particles: Integers) -> Integers:
        return self.readings[particles] if len(self.readings) else self.readings

    def average(self, model: Model, parameter: str) -> float:
        if parameter in model.fixed:
            return model.fixed[parameter]
        return float(np.einsum("n,n->", self.weights, self.parameters[parameter]))

    def moments(self, columns: Integers) -> tuple[Floats, Floats]:
        """The mean and covariance of some factors over the whole posterior."""
        return self.gaussians.moments(self.weights, columns)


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
        lineage=posterior.lineage[chosen],
        readings=posterior.readings_of(chosen),
    )

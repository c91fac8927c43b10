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
    # (N,): resampling keeps a particle this many times as often as its weight asks; empty if all are 1.
    favour: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def nbytes(self) -> int:
        arrays = (self.weights, self.lineage, *self.gaussians, *self.parameters.values())
        return sum(array.nbytes for array in arrays)

    @cached_property
    def chances(self) -> Floats:
        """Of each particle, that resampling chooses it."""
        if not len(self.favour):
            return self.weights
        favoured: Floats = self.weights * self.favour
        return favoured / float(favoured.sum())

    @cached_property
    def ess(self) -> float:
        """The effective sample size of the `chances`, as a share of the particles."""
        return min(1.0, float(1 / np.sum(self.chances**2) / len(self.weights)))

    @cached_property
    def mean(self) -> Floats:
        """Of each factor."""
        result: Floats = np.einsum("n,nd->d", self.weights, self.gaussians.mean)
        return result

    def with_weights_of(self, chosen: Integers) -> "Posterior":
        """The weights, readings and favour of some particles that were chosen by their `chances`."""
        readings = self.readings[chosen] if len(self.readings) else self.readings
        favour = self.favour[chosen] if len(self.favour) else np.ones(len(chosen))
        weights, is_even = 1 / favour / np.sum(1 / favour), favour.min() == favour.max()
        return replace(self, weights=weights, readings=readings, favour=favour[:0] if is_even else favour)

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
    chosen = resampling.systematic(posterior.chances, count, random)
    return replace(
        posterior.with_weights_of(chosen),
        parameters={name: values[chosen] for name, values in posterior.parameters.items()},
        gaussians=Gaussians(*(each[chosen] for each in posterior.gaussians)),
        lineage=posterior.lineage[chosen],
    )

"""The auxiliary filter's particles between steps, and the posteriors that they come from and become.

A γ never changes once drawn, so it is not copied at each resampling. It stays in the array that it was drawn
into, and is read through the ancestors since then when a posterior is wanted.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Gaussians
from filters.kernels.paper.float32 import Singles
from filters.kernels.paper.liu_west import GRID, ParticleArrays
from filters.kernels.runtime.threads import for_each
from filters.model import priors
from filters.model.glm import Model, Scaling
from filters.paper.origin_steps import Factor, is_calendar
from filters.smc.particles import Posterior

# Posteriors are filled this many particles at a time, which stay in cache on the way from rows to columns.
BATCH = 8192


class Stored(NamedTuple):
    """A factor's latest values, in the order that the particles had after so many resamplings."""

    values: Singles
    generation: int


@dataclass(frozen=True)
class Particles:
    """Joint particles over all lines. `first_ancestors` are the ancestors in step 1 of those that were read."""

    scalings: dict[str, Scaling]
    weights: Floats
    first_ancestors: Integers
    arrays: ParticleArrays
    calendars: list[Factor]  # The moving rows after Θ.
    carried: list[Factor]
    stored: dict[Factor, Stored]
    ancestors: list[Integers]  # Of each resampling since the posteriors were read.

    def posteriors(
        self, model: Model, threads: int | None, sample: Integers | None = None
    ) -> dict[str, Posterior]:
        """All particles with their weights, or a `sample` of them with equal ones."""
        picked = slice(None) if sample is None else sample
        chosen = [np.arange(len(self.weights))[picked]]
        for ancestors in reversed(self.ancestors):
            chosen.insert(0, ancestors[chosen[0]])
        count, learnt = len(chosen[0]), len(model.learnt)
        weights = self.weights if sample is None else np.full(count, 1 / count)
        posteriors = {}
        for line, (name, scaling) in enumerate(self.scalings.items()):
            codes = np.array(sorted(code for owner, code in self.stored if owner == line))
            points = Gaussians(np.empty((count, len(codes))), np.empty((count, 0)))
            parameters = {each: np.empty(count) for each in model.learnt}
            posteriors[name] = Posterior(
                scaling, codes, weights, parameters, points, self.first_ancestors[chosen[0], None]
            )

        def fill(batch: int) -> None:
            start, stop = batch * BATCH, min((batch + 1) * BATCH, count)
            for line, posterior in enumerate(posteriors.values()):
                sources = [self.stored[line, code] for code in posterior.factors.tolist()]
                rows = np.empty((len(sources), stop - start), np.float32)
                for row, source in zip(rows, sources, strict=True):
                    source.values.take(chosen[source.generation][start:stop], out=row, mode="clip")
                posterior.gaussians.mean[start:stop] = rows.T
                for k, (name, values) in enumerate(posterior.parameters.items(), line * learnt):
                    standard = self.arrays.moving[k, picked][start:stop].astype(np.float64)
                    values[start:stop] = priors.from_standard(name, model.priors[name], standard)

        for_each(fill, -(-count // BATCH), threads)
        return posteriors


def from_posteriors(
    model: Model, posteriors: dict[str, Posterior], count: int, wanted: set[Factor]
) -> Particles:
    """`wanted` holds the γ that the coming steps use. Without a posterior there are `count` empty particles."""
    stored: dict[Factor, Stored] = {}
    for line, posterior in enumerate(posteriors.values()):
        array = np.ascontiguousarray(posterior.gaussians.mean.T, dtype=np.float32)
        stored |= {
            (line, code): Stored(row, 0) for row, code in zip(array, posterior.factors.tolist(), strict=True)
        }
    weights, first_ancestors = next(
        ((posterior.weights, posterior.lineage[:, 0]) for posterior in posteriors.values()),
        (np.full(count, 1 / count), np.arange(count)),
    )
    standard = [
        np.rint(priors.to_standard(name, model.priors[name], posterior.parameters[name]) / GRID) * GRID
        for posterior in posteriors.values()
        for name in model.learnt
    ]
    calendars = [factor for factor in stored if is_calendar(factor[1])]
    carried = [factor for factor in stored if factor in wanted and not is_calendar(factor[1])]
    psi, gamma = ([stored[each].values for each in part] for part in (calendars, carried))
    arrays = ParticleArrays(
        *(np.array(rows, dtype=np.float32).reshape(-1, len(weights)) for rows in (standard + psi, gamma))
    )
    scalings = {line: posterior.scaling for line, posterior in posteriors.items()}
    return Particles(scalings, weights, first_ancestors, arrays, calendars, carried, stored, [])

"""The auxiliary filter's particles between steps, and the clouds that they come from and become.

A γ never changes once drawn, so it is not copied at each resampling. It stays in the array that it was born
in, and is read through the ancestors since then when a cloud is wanted.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filters import priors
from filters.arrays import Floats, Integers
from filters.cloud import Cloud, Frame
from filters.kernels import auxiliary
from filters.kernels.auxiliary import GRID, Swarm
from filters.kernels.layout import Gaussians
from filters.model import Model
from filters.paper.rows import Factor, is_calendar
from filters.threads import spread


class Home(NamedTuple):
    """Where a factor's latest values are: a row of an array, as it was after so many resamplings."""

    array: Floats
    row: int
    generation: int


@dataclass(frozen=True)
class Particles:
    """Joint particles over all lines. `founders` numbers each one's ancestor in the very first step."""

    frames: dict[str, Frame]
    weights: Floats
    founders: Integers
    swarm: Swarm
    calendars: list[Factor]  # The moving rows after Θ.
    carried: list[Factor]
    homes: dict[Factor, Home]
    ancestors: list[Integers]  # Of each resampling since the clouds were read.

    def clouds(self, model: Model, threads: int | None, sample: Integers | None = None) -> dict[str, Cloud]:
        """All particles with their weights, or a `sample` of them with equal ones."""
        picked = slice(None) if sample is None else sample
        chosen = [np.arange(len(self.weights))[picked]]
        for ancestors in reversed(self.ancestors):
            chosen.insert(0, ancestors[chosen[0]])
        count, learnt = len(chosen[0]), len(model.learnt)
        weights = self.weights if sample is None else np.full(count, 1 / count)
        clouds = {}
        for line, (name, frame) in enumerate(self.frames.items()):
            codes = sorted(code for owner, code in self.homes if owner == line)
            mean, together = np.empty((count, len(codes))), defaultdict(list)
            for column, code in enumerate(codes):
                home = self.homes[line, code]
                together[id(home.array)].append((home, column))
            for group in together.values():
                (array, _, generation), _ = group[0]
                rows, columns = np.array([(home.row, column) for home, column in group]).T.copy()
                sharing = threads if sample is None else 1
                spread(auxiliary.collect, count, sharing, array, rows, chosen[generation], mean, columns)
            parameters = {
                name: priors.from_standard(
                    name, model.priors[name], self.swarm.moving[line * learnt + k, picked]
                )
                for k, name in enumerate(model.learnt)
            }
            points = Gaussians(mean, np.empty((count, 0)))
            clouds[name] = Cloud(
                frame, np.array(codes), weights, parameters, points, self.founders[picked, None]
            )
        return clouds


def from_clouds(model: Model, clouds: dict[str, Cloud], count: int, wanted: set[Factor]) -> Particles:
    """`wanted` holds the γ that the coming steps use. Without a cloud there are `count` empty particles."""
    homes: dict[Factor, Home] = {}
    for line, cloud in enumerate(clouds.values()):
        array = np.ascontiguousarray(cloud.gaussians.mean.T)
        homes |= {(line, code): Home(array, row, 0) for row, code in enumerate(cloud.factors.tolist())}
    weights, founders = next(
        ((cloud.weights, cloud.lineage[:, 0]) for cloud in clouds.values()),
        (np.full(count, 1 / count), np.arange(count)),
    )
    standard = [
        np.rint(priors.to_standard(name, model.priors[name], cloud.parameters[name]) / GRID) * GRID
        for cloud in clouds.values()
        for name in model.learnt
    ]
    calendars = [factor for factor in homes if is_calendar(factor[1])]
    carried = [factor for factor in homes if factor in wanted and not is_calendar(factor[1])]
    psi, gamma = ([homes[each].array[homes[each].row] for each in part] for part in (calendars, carried))
    swarm = Swarm(
        *(np.array(rows, dtype=float).reshape(-1, len(weights)) for rows in (standard + psi, gamma))
    )
    frames = {line: cloud.frame for line, cloud in clouds.items()}
    return Particles(frames, weights, founders, swarm, calendars, carried, homes, [])

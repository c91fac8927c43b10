"""How lines tell each other about the calendar shocks that they share, at a cost linear in their number.

A line's message is its posterior for the shocks divided by its prior, both taken as Gaussian. Each line
absorbs the product of the others' messages as one more observation, in its weights as well.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.marginal import common_shock
from filters.kernels.marginal.step import PIECE
from filters.kernels.runtime.threads import spread
from filters.model.factors import Kind, labels
from filters.smc.particles import Cloud
from filters.smc.resampling import reweigh


def exchange(
    before: dict[str, Cloud],
    after: dict[str, Cloud],
    informed: list[str],
    calendars: Integers,
    threads: int | None,
) -> dict[str, Cloud]:
    """The clouds `after` a step, whose arrays are changed in place. Only the `informed` lines had cells."""
    shocks = labels(Kind.SHOCK, calendars)
    held = {line: np.intersect1d(shocks, cloud.factors) for line, cloud in after.items()}
    shocks = reduce(np.intersect1d, [each for each in held.values() if len(each)], shocks)
    sharing = [line for line in after if len(held[line])]
    if len(sharing) < 2 or not len(shocks):
        return after
    messages = {
        line: _natural(after[line], shocks) - _natural(before.get(line), shocks)
        for line in sharing
        if line in informed
    }
    everyone = sum(messages.values(), np.zeros((len(shocks), len(shocks) + 1)))
    return after | {
        line: _absorb(after[line], shocks, everyone - messages.get(line, 0.0), threads) for line in sharing
    }


def _natural(cloud: Cloud | None, shocks: Integers) -> Floats:
    """[precision | precision × mean] of some shocks. One that the cloud does not yet hold is N(0, 1)."""
    mean, covariance = np.zeros(len(shocks)), np.eye(len(shocks))
    if cloud is not None and (held := np.isin(shocks, cloud.factors)).any():
        mean[held], covariance[np.ix_(held, held)] = cloud.moments(
            np.searchsorted(cloud.factors, shocks[held])
        )
    return np.linalg.solve(covariance, np.column_stack([np.eye(len(shocks)), mean])).astype(np.float64)


def _absorb(cloud: Cloud, shocks: Integers, message: Floats, threads: int | None) -> Cloud:
    precisions, vectors = np.linalg.eigh(message[:, :-1])
    directions = np.ascontiguousarray(vectors.T)
    linear = np.einsum("kc,c->k", directions, message[:, -1])
    columns, log_mass = np.searchsorted(cloud.factors, shocks), np.zeros(len(cloud.weights))
    # A mixture can be wider after the data than before; a message is never let widen another line.
    quadratic = precisions.clip(min=0.0)
    arrays = (cloud.gaussians, columns, directions, linear, quadratic, log_mass)
    spread(common_shock.absorb, -(-len(log_mass) // PIECE), threads, *arrays)
    return replace(cloud, weights=reweigh(cloud.weights, log_mass))

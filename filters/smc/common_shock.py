"""How lines tell each other about the calendar shocks that they share, at a cost linear in their number.

A line's message is its posterior for the shocks divided by its prior, both taken as Gaussian. Each line
conditions on the product of the others' messages as one more observation, in its weights as well.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.marginal import common_shock
from filters.kernels.marginal.step import CHUNK_SIZE
from filters.kernels.runtime.threads import run_in_chunks
from filters.model.factors import Kind, labels
from filters.smc.particles import Posterior
from filters.smc.resampling import reweight


def exchange(
    before: dict[str, Posterior],
    after: dict[str, Posterior],
    informed: list[str],
    calendars: Integers,
    threads: int | None,
) -> dict[str, Posterior]:
    """The posteriors `after` a step, whose arrays are changed in place. Only the `informed` lines had cells."""
    shocks = labels(Kind.SHOCK, calendars)
    held = {line: np.intersect1d(shocks, posterior.factors) for line, posterior in after.items()}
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
        line: _condition(after[line], shocks, everyone - messages.get(line, 0.0), threads) for line in sharing
    }


def _natural(posterior: Posterior | None, shocks: Integers) -> Floats:
    """[precision | precision × mean] of some shocks. One that the posterior does not yet hold is N(0, 1)."""
    mean, covariance = np.zeros(len(shocks)), np.eye(len(shocks))
    if posterior is not None and (held := np.isin(shocks, posterior.factors)).any():
        mean[held], covariance[np.ix_(held, held)] = posterior.moments(
            np.searchsorted(posterior.factors, shocks[held])
        )
    return np.linalg.solve(covariance, np.column_stack([np.eye(len(shocks)), mean])).astype(np.float64)


def _condition(posterior: Posterior, shocks: Integers, message: Floats, threads: int | None) -> Posterior:
    precisions, vectors = np.linalg.eigh(message[:, :-1])
    directions = np.ascontiguousarray(vectors.T)
    linear = np.einsum("kc,c->k", directions, message[:, -1])
    columns, log_likelihood = np.searchsorted(posterior.factors, shocks), np.zeros(len(posterior.weights))
    # A mixture can be wider after the data than before; a message is never let widen another line.
    quadratic = precisions.clip(min=0.0)
    arrays = (posterior.gaussians, columns, directions, linear, quadratic, log_likelihood)
    run_in_chunks(common_shock.condition, -(-len(log_likelihood) // CHUNK_SIZE), threads, *arrays)
    return replace(posterior, weights=reweight(posterior.weights, log_likelihood)[0])

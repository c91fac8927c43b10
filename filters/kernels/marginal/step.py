"""One step of the marginal filter. `WIDTH` particles are read once, worked on in cache, and written once."""

import math

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import (
    Design,
    ErrorLanes,
    ErrorModel,
    Gaussians,
    NewFactors,
    Observed,
    error_model_of,
    log_mean_of,
)
from filters.kernels.marginal import moment_matching
from filters.kernels.marginal.covariance import downdate, propagate
from filters.kernels.marginal.moment_matching import CellMoments
from filters.kernels.runtime.jit import inlined, kernel
from filters.kernels.runtime.simd import WIDTH, Lanes, anywhere, get, put, same, where
from filters.kernels.runtime.simd_math import (
    add,
    exp,
    larger,
    log,
    pick_rows,
    place_rows,
    triangle,
    workspace,
)
from filters.kernels.runtime.work_queue import WorkQueue, claimed

CHUNK_SIZE = 64
BATCH_SIZE = 20  # The most observations whose gains are held at once, so that they stay in the cache.
# Each variance grows by this share, which is more than rounding to single precision can take from any direction.
ROUNDING = 2.0**-20


@inlined
def pool(design: Design, first: int, last: int, mean: Floats, shares: Floats) -> Lanes:
    """The log of the sum of some cells' means. `shares` gets each cell's part, the gradient of that log."""
    if last == first + 1:
        put(shares, first, same(1.0))
        return design.offset[first] + log_mean_of(design, first, mean, 0)
    top, total = same(-math.inf), same(0.0)
    for cell in range(first, last):
        put(shares, cell, design.offset[cell] + log_mean_of(design, cell, mean, 0))
        top = larger(top, get(shares, cell))
    for cell in range(first, last):
        put(shares, cell, exp(get(shares, cell) - top))
        total += get(shares, cell)
    for cell in range(first, last):
        put(shares, cell, get(shares, cell) / total)
    return top + log(total)


@inlined
def along_design(design: Design, first: int, last: int, shares: Floats, vectors: Floats, start: int) -> Lanes:
    """Σ share × (design row · vector) over an observation's cells; the vector lies from row `start` on."""
    total = same(0.0)
    for cell in range(first, last):
        total += get(shares, cell) * log_mean_of(design, cell, vectors, start)
    return total


@inlined
def reweight(
    amount: float, error_model: ErrorLanes, dispersion: Lanes, mean: Lanes, variance: Lanes, memory: Floats
) -> CellMoments:
    """p(y) = ∫ N(η; mean, variance) f(y | e^η) dη, and the moments of η given y. f mixes in the outliers."""
    result = CellMoments(mean, mean, variance)
    for kind in range(2 if anywhere(error_model.outlier_share > 0.0) else 1):
        if error_model.lognormal:
            matched = moment_matching.by_normal(math.log(amount), log(1.0 + dispersion), mean, variance)
        else:
            matched = moment_matching.by_tweedie(
                amount, dispersion, error_model.power, mean, variance, memory
            )
        result = moment_matching.mix(result, matched, error_model.outlier_share) if kind else matched
        dispersion *= error_model.outlier_size
    return result


@inlined
def find_gain(
    design: Design,
    first: int,
    last: int,
    shares: Floats,
    covariance: Floats,
    gains: Floats,
    shrink: Floats,
    seen: int,
    overlaps: Floats,
) -> None:
    """The covariance of the factors with an observation's log-mean, given its batch's earlier observations.

    g = covariance · h − Σ shrink[e] (h · gains[e]) gains[e], where h is the gradient of that log-mean.
    `gains` is (observations, factors, WIDTH), and g becomes its row `seen`, four factors at a time.
    """
    size = gains.shape[1]
    for earlier in range(seen):
        overlap = along_design(design, first, last, shares, gains, earlier * size)
        put(overlaps, earlier, get(shrink, earlier) * overlap)
    for i in range(0, size, 4):
        a = b = c = d = same(0.0)
        for cell in range(first, last):
            for term in range(design.columns.shape[1]):
                if design.weights[cell, term] != 0.0:
                    weight, column = (
                        get(shares, cell) * design.weights[cell, term],
                        design.columns[cell, term],
                    )
                    a += weight * get(covariance, triangle(i, column))
                    b += weight * get(covariance, triangle(i + 1, column))
                    c += weight * get(covariance, triangle(i + 2, column))
                    d += weight * get(covariance, triangle(i + 3, column))
        for earlier in range(seen):
            weight, row = get(overlaps, earlier), earlier * size + i
            a, b = a - weight * get(gains, row), b - weight * get(gains, row + 1)
            c, d = c - weight * get(gains, row + 2), d - weight * get(gains, row + 3)
        row = seen * size + i
        put(gains, row, a)
        put(gains, row + 1, b)
        put(gains, row + 2, c)
        put(gains, row + 3, d)


@inlined
def take_observation(
    design: Design,
    observed: Observed,
    seen: int,
    error_model: ErrorLanes,
    mean: Floats,
    covariance: Floats,
    gains: Floats,
    shrink: Floats,
    shares: Floats,
    memory: Floats,
    scratch: Floats,
) -> Lanes:
    """Move the mean for one observation, note its gain and shrink, and give the log of its likelihood."""
    first, last, size = observed.starts[seen], observed.starts[seen + 1], gains.shape[1]
    slot = seen % len(gains)
    centre, amount = pool(design, first, last, mean, shares), observed.amount[seen]
    find_gain(design, first, last, shares, covariance, gains, shrink, slot, scratch)
    variance = larger(along_design(design, first, last, shares, gains, slot * size), 1e-14)
    if observed.prior_variance[seen] > 0.0:
        after = moment_matching.by_normal(
            math.log(amount), same(observed.prior_variance[seen]), centre, variance
        )
    else:
        spread = same(0.0)
        for cell in range(first, last):
            share = get(shares, cell)
            spread += exp(error_model.power * log(share)) if last > first + 1 else share
            variance += error_model.noise * share * share
        after = reweight(amount, error_model, error_model.dispersion * spread, centre, variance, memory)
    # A particle under which the payment is too unlikely for a float learns nothing, and dies.
    is_finite = (after.log_likelihood + after.mean + after.variance) * 0.0 < 1.0
    move = where(is_finite, (after.mean - centre) / variance, 0.0)
    for i in range(size):
        add(mean, i, move * get(gains, slot * size + i))
    put(shrink, slot, where(is_finite, (variance - after.variance) / (variance * variance), 0.0))
    return where(is_finite, after.log_likelihood, -1e100)


@kernel
def propagate_and_reweight(
    queue: WorkQueue,
    old: Gaussians,
    ancestors: Integers,
    new_factors: NewFactors,
    design: Design,
    observed: Observed,
    error_models: ErrorModel,
    keep: Integers,
    new: Gaussians,
    log_likelihood: Floats,
) -> None:
    """Propagate each ancestor's Gaussian, condition it on the observations, and prune it.

    With g the covariance of the factors with an observation's log-mean, and m, v that log-mean's moments
    before it and m', v' after:  mean += g (m' − m) / v;  covariance −= g gᵀ (v − v') / v².
    The covariance is changed once for each batch of observations; until then each g is corrected for the earlier ones.

    For N particles with d factors, of which k are kept, `CHUNK_SIZE` particles to a chunk:
        old              (N, d) and (N, d (d + 1) / 2)
        ancestors        (N,): the row of `old` that each particle starts from
        design           columns count the d old factors, and then the new ones
        keep             (k,): positions among those
        new              (N, k) and (N, k (k + 1) / 2), written
        log_likelihood   (N,), written: of all the observations, under each particle
    """
    before, count = old.mean.shape[1], len(observed.amount)
    size = (before + len(new_factors.shift) + 3) // 4 * 4  # Padded with factors that stay at zero.
    batch, every = max(min(count, BATCH_SIZE), 1), np.arange(size)
    mean, covariance, shrink = workspace(size), workspace(triangle(size, 0)), workspace(batch)
    gains, scratch = workspace(batch * size).reshape(batch, size, WIDTH), workspace((size + 7) * batch)
    last_shrink = shrink[: (count - 1) % batch + 1 if count else 0]
    shares, memory = workspace(len(design.offset)), workspace(moment_matching.TERMS)
    packed, masses = workspace(triangle(len(keep), 0) + 1), log_likelihood.reshape(-1, 1)
    particles, parents = np.empty(WIDTH, np.int64), np.empty(WIDTH, np.int64)
    for chunk in claimed(queue):
        for first in range(chunk * CHUNK_SIZE, min((chunk + 1) * CHUNK_SIZE, len(ancestors)), WIDTH):
            for position in range(WIDTH):
                particles[position] = min(first + position, len(ancestors) - 1)
                parents[position] = ancestors[particles[position]]
            pick_rows(old.mean, parents, mean)
            pick_rows(old.covariance, parents, covariance)
            propagate(new_factors, particles, before, mean, covariance)
            error_model, total, memory[0, 0] = error_model_of(error_models, particles), same(0.0), 0.0
            for seen in range(count):
                if seen and seen % batch == 0:
                    downdate(covariance, gains, shrink, every, scratch, covariance)
                total += take_observation(
                    design,
                    observed,
                    seen,
                    error_model,
                    mean,
                    covariance,
                    gains,
                    shrink,
                    shares,
                    memory,
                    scratch,
                )
            put(packed, 0, total)
            place_rows(packed, particles, masses)
            for i in range(len(keep)):
                put(packed, i, get(mean, keep[i]))
            place_rows(packed, particles, new.mean)
            downdate(covariance, gains, last_shrink, keep, scratch, packed)
            for i in range(len(keep)):
                put(packed, triangle(i, i), get(packed, triangle(i, i)) * (1.0 + ROUNDING))
            place_rows(packed, particles, new.covariance)

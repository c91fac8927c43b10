"""One step of the marginal filter. `WIDTH` particles are read once, worked on in cache, and written once."""

import math

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import (
    Births,
    Design,
    Evidence,
    Gaussians,
    Law,
    LawLanes,
    law_of,
    log_mean_of,
)
from filters.kernels.marginal import moment_matching
from filters.kernels.marginal.covariance import add_column, downdate, propagate
from filters.kernels.marginal.moment_matching import Tilted
from filters.kernels.runtime.jit import kernel, part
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
from filters.kernels.runtime.work_queue import Pieces, claimed

PIECE = 64


@part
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


@part
def project(design: Design, first: int, last: int, shares: Floats, vectors: Floats, start: int) -> Lanes:
    total = same(0.0)
    for cell in range(first, last):
        total += get(shares, cell) * log_mean_of(design, cell, vectors, start)
    return total


@part
def reweight(
    amount: float, law: LawLanes, dispersion: Lanes, mean: Lanes, variance: Lanes, memory: Floats
) -> Tilted:
    result = Tilted(mean, mean, variance)
    for kind in range(2 if anywhere(law.outlier_share > 0.0) else 1):
        if law.lognormal:
            tilted = moment_matching.by_normal(math.log(amount), log(1.0 + dispersion), mean, variance)
        else:
            tilted = moment_matching.by_tweedie(amount, dispersion, law.power, mean, variance, memory)
        result = moment_matching.mix(result, tilted, law.outlier_share) if kind else tilted
        dispersion *= law.outlier_size
    return result


@part
def find_gain(
    design: Design,
    first: int,
    last: int,
    shares: Floats,
    covariance: Floats,
    gains: Floats,
    shrink: Floats,
    seen: int,
) -> None:
    """The covariance of the factors with an observation's log-mean, given the step's earlier observations."""
    size = gains.shape[1]
    for i in range(size):
        put(gains, seen * size + i, same(0.0))
    for cell in range(first, last):
        for term in range(design.columns.shape[1]):
            if design.weights[cell, term] != 0.0:
                weight = get(shares, cell) * design.weights[cell, term]
                add_column(covariance, design.columns[cell, term], weight, size, gains, seen * size)
    for earlier in range(seen):
        overlap = get(shrink, earlier) * project(design, first, last, shares, gains, earlier * size)
        for i in range(size):
            add(gains, seen * size + i, -overlap * get(gains, earlier * size + i))


@part
def observe(
    design: Design,
    evidence: Evidence,
    seen: int,
    law: LawLanes,
    mean: Floats,
    covariance: Floats,
    gains: Floats,
    shrink: Floats,
    shares: Floats,
    memory: Floats,
) -> Lanes:
    """Move the mean for one observation, note its gain and shrink, and give the log of its likelihood."""
    first, last, size = evidence.starts[seen], evidence.starts[seen + 1], gains.shape[1]
    centre, amount = pool(design, first, last, mean, shares), evidence.amount[seen]
    find_gain(design, first, last, shares, covariance, gains, shrink, seen)
    variance = larger(project(design, first, last, shares, gains, seen * size), 1e-14)
    if evidence.doubt[seen] > 0.0:
        after = moment_matching.by_normal(math.log(amount), same(evidence.doubt[seen]), centre, variance)
    else:
        spread = same(0.0)
        for cell in range(first, last):
            share = get(shares, cell)
            spread += exp(law.power * log(share)) if last > first + 1 else share
            variance += law.noise * share * share
        after = reweight(amount, law, law.dispersion * spread, centre, variance, memory)
    # A particle under which the payment is too unlikely for a float learns nothing, and dies.
    is_finite = (after.log_mass + after.mean + after.variance) * 0.0 < 1.0
    move = where(is_finite, (after.mean - centre) / variance, 0.0)
    for i in range(size):
        add(mean, i, move * get(gains, seen * size + i))
    put(shrink, seen, where(is_finite, (variance - after.variance) / (variance * variance), 0.0))
    return where(is_finite, after.log_mass, -1e100)


@kernel
def step(
    pieces: Pieces,
    old: Gaussians,
    ancestors: Integers,
    births: Births,
    design: Design,
    evidence: Evidence,
    laws: Law,
    keep: Integers,
    new: Gaussians,
    log_mass: Floats,
) -> None:
    """Resample, propagate, reweight and retire the particles, `PIECE` of them to a piece.

    With g the covariance of the factors with an observation's log-mean, and m, v that log-mean's moments
    before it and m', v' after:  mean += g (m' − m) / v;  covariance −= g gᵀ (v − v') / v².
    The covariance is changed once, at the end; until then each g is corrected for the earlier ones.
    """
    before, count = old.mean.shape[1], len(evidence.amount)
    size = before + len(births.shift)
    mean, covariance, shrink = workspace(size), workspace(triangle(size, 0)), workspace(count)
    gains, scratch = workspace(count * size).reshape(count, size, WIDTH), workspace((size + 7) * count)
    shares, memory = workspace(len(design.offset)), workspace(moment_matching.TERMS)
    packed, masses = workspace(triangle(len(keep), 0) + 1), log_mass.reshape(-1, 1)
    particles, parents = np.empty(WIDTH, np.int64), np.empty(WIDTH, np.int64)
    for piece in claimed(pieces):
        for first in range(piece * PIECE, min((piece + 1) * PIECE, len(ancestors)), WIDTH):
            for position in range(WIDTH):
                particles[position] = min(first + position, len(ancestors) - 1)
                parents[position] = ancestors[particles[position]]
            pick_rows(old.mean, parents, mean)
            pick_rows(old.covariance, parents, covariance)
            propagate(births, particles, before, mean, covariance)
            law, total, memory[0, 0] = law_of(laws, particles), same(0.0), 0.0
            for seen in range(count):
                total += observe(design, evidence, seen, law, mean, covariance, gains, shrink, shares, memory)
            put(packed, 0, total)
            place_rows(packed, particles, masses)
            for i in range(len(keep)):
                put(packed, i, get(mean, keep[i]))
            place_rows(packed, particles, new.mean)
            downdate(covariance, gains, shrink, keep, scratch, packed)
            place_rows(packed, particles, new.covariance)

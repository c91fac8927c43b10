"""One step of the marginal filter. `WIDTH` particles are read once, worked on in cache, and written once."""

import math

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels import tilting
from filters.kernels.compiling import kernel, part
from filters.kernels.layout import (
    Births,
    Design,
    Evidence,
    Gaussians,
    Law,
    LawLanes,
    inherit,
    law_of,
    log_mean_of,
)
from filters.kernels.simd import WIDTH, Lanes, anywhere, get, put, same, where
from filters.kernels.simd_math import add, exp, larger, log, pick, pick_rows, place, triangle, workspace
from filters.kernels.tilting import Tilted


@part
def add_column(covariance: Floats, column: int, factor: Lanes, size: int, target: Floats, start: int) -> None:
    """Add `factor` times the first `size` entries of a column to the rows of `target` from `start` on."""
    for i in range(size):
        add(target, start + i, factor * get(covariance, triangle(i, column)))


@part
def propagate(births: Births, particles: Integers, size: int, mean: Floats, covariance: Floats) -> None:
    """Append the new factors to Gaussians that have `size` of them."""
    for birth in range(len(births.shift)):
        new = size + birth
        row = triangle(new, 0)
        for i in range(new):
            put(covariance, row + i, same(0.0))
        variance = pick(births.variance[birth], particles)
        for slot in range(3):
            if births.parents[birth, slot] >= 0:
                coefficient = pick(births.coefficients[birth, slot], particles)
                add_column(covariance, births.parents[birth, slot], coefficient, new, covariance, row)
        put(covariance, row + new, variance + inherit(births, birth, particles, covariance, row))
        put(mean, new, births.shift[birth] + inherit(births, birth, particles, mean, 0))


@part
def pool(design: Design, first: int, last: int, mean: Floats, shares: Floats) -> Lanes:
    """The log of the sum of some cells' means. `shares` gets each cell's part, the gradient of that log."""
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
            tilted = tilting.by_normal(math.log(amount), log(1.0 + dispersion), mean, variance)
        else:
            tilted = tilting.by_tweedie(amount, dispersion, law.power, mean, variance, memory)
        result = tilting.mix(result, tilted, law.outlier_share) if kind else tilted
        dispersion *= law.outlier_size
    return result


@part
def write(
    covariance: Floats,
    gains: Floats,
    shrink: Floats,
    keep: Integers,
    scratch: Floats,
    particles: Integers,
    packed: Floats,
) -> None:
    """Pack covariance − Σ shrink × gain gainᵀ for the kept factors, four entries of a row at a time."""
    count, size = len(shrink), len(keep)
    for i in range(size):  # Now each kept factor's gains lie together, after a place for the scaled ones.
        for seen in range(count):
            put(scratch, (i + 1) * count + seen, get(gains, seen * gains.shape[1] + keep[i]))
    for i in range(size):
        for seen in range(count):
            put(scratch, seen, get(shrink, seen) * get(scratch, (i + 1) * count + seen))
        for j in range(0, i + 1, 4):
            a = b = c = d = same(0.0)
            for seen in range(count):
                scaled, row = get(scratch, seen), (j + 1) * count + seen
                a += scaled * get(scratch, row)
                b += scaled * get(scratch, row + count)
                c += scaled * get(scratch, row + 2 * count)
                d += scaled * get(scratch, row + 3 * count)
            for k in range(j, min(j + 4, i + 1)):
                place(get(covariance, triangle(keep[i], keep[k])) - a, packed, particles, triangle(i, k))
                a, b, c = b, c, d


@kernel
def step(
    start: int,
    stop: int,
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
    """Resample, propagate, reweight and retire the blocks of `WIDTH` particles from `start` to `stop`.

    With g the covariance of the factors with an observation's log-mean, and m, v that log-mean's moments
    before it and m', v' after:  mean += g (m' − m) / v;  covariance −= g gᵀ (v − v') / v².
    The covariance is changed once, at the end; until then each g is corrected for the earlier ones.
    """
    before, count = old.mean.shape[1], len(evidence.amount)
    size = before + len(births.shift)
    mean, covariance, shrink = workspace(size), workspace(triangle(size, 0)), workspace(count)
    gains, scratch = workspace(count * size).reshape(count, size, WIDTH), workspace((size + 4) * count)
    shares, memory = workspace(len(design.offset)), workspace(tilting.TERMS)
    particles, parents, masses = np.empty(WIDTH, np.int64), np.empty(WIDTH, np.int64), log_mass.reshape(-1, 1)
    for block in range(start, stop):
        for position in range(WIDTH):
            particles[position] = min(block * WIDTH + position, len(ancestors) - 1)
            parents[position] = ancestors[particles[position]]
        pick_rows(old.mean, parents, mean)
        pick_rows(old.covariance, parents, covariance)
        propagate(births, particles, before, mean, covariance)
        law, total, memory[0, 0] = law_of(laws, particles), same(0.0), 0.0
        for seen in range(count):
            first, last, gain = evidence.starts[seen], evidence.starts[seen + 1], seen * size
            centre, spread, concentration = pool(design, first, last, mean, shares), same(0.0), same(0.0)
            for i in range(size):
                put(gains, gain + i, same(0.0))
            for cell in range(first, last):
                share = get(shares, cell)
                for term in range(design.columns.shape[1]):
                    if design.weights[cell, term] != 0.0:
                        add_column(
                            covariance,
                            design.columns[cell, term],
                            share * design.weights[cell, term],
                            size,
                            gains,
                            gain,
                        )
                spread += exp(law.power * log(share))
                concentration += share * share
            for earlier in range(seen):
                overlap = get(shrink, earlier) * project(design, first, last, shares, gains, earlier * size)
                for i in range(size):
                    add(gains, gain + i, -overlap * get(gains, earlier * size + i))
            amount, variance = (
                evidence.amount[seen],
                larger(project(design, first, last, shares, gains, gain), 1e-14),
            )
            if evidence.doubt[seen] > 0.0:
                after = tilting.by_normal(math.log(amount), same(evidence.doubt[seen]), centre, variance)
            else:
                variance += law.noise * concentration
                after = reweight(amount, law, law.dispersion * spread, centre, variance, memory)
            # A particle under which the payment is too unlikely for a float learns nothing, and dies.
            is_finite = (after.log_mass + after.mean + after.variance) * 0.0 < 1.0
            move = where(is_finite, (after.mean - centre) / variance, 0.0)
            for i in range(size):
                add(mean, i, move * get(gains, gain + i))
            put(shrink, seen, where(is_finite, (variance - after.variance) / (variance * variance), 0.0))
            total += where(is_finite, after.log_mass, -1e100)
        place(total, masses, particles, 0)
        for i in range(len(keep)):
            place(get(mean, keep[i]), new.mean, particles, i)
        write(covariance, gains, shrink, keep, scratch, particles, new.covariance)

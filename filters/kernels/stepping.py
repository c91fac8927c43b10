"""One step of the marginal filter. Each particle is read once, worked on in cache, and written once."""

import math

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels import tilting, tweedie
from filters.kernels.compiling import kernel, part
from filters.kernels.layout import Births, Design, Evidence, Gaussians, Law
from filters.kernels.tilting import Tilted


@part
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@part
def unpack(packed: Floats, size: int, square: Floats) -> None:
    position = np.uint64(0)
    for i in range(size):
        for j in range(i + 1):
            square[i, j] = square[j, i] = packed[position]
            position += np.uint64(1)


@part
def propagate(births: Births, particle: int, size: int, mean: Floats, covariance: Floats) -> None:
    """Append the new factors to a Gaussian that has `size` of them."""
    for birth in range(len(births.shift)):
        new = size + birth
        centre, variance = births.shift[birth], births.variance[birth, particle]
        covariance[new] = 0.0
        for slot in range(3):
            parent, coefficient = births.parents[birth, slot], births.coefficients[birth, slot, particle]
            if parent >= 0:
                centre += coefficient * mean[parent]
                add_scaled(covariance[new, :new], coefficient, covariance[parent])
        for slot in range(3):
            if births.parents[birth, slot] >= 0:
                variance += (
                    births.coefficients[birth, slot, particle] * covariance[new, births.parents[birth, slot]]
                )
        for old in range(new):
            covariance[old, new] = covariance[new, old]
        mean[new], covariance[new, new] = centre, variance


@part
def log_mean_of(design: Design, cell: int, factors: Floats) -> float:
    total = 0.0
    for term in range(design.columns.shape[1]):
        total += design.weights[cell, term] * factors[np.uint64(design.columns[cell, term])]
    return total


@part
def pool(design: Design, first: int, last: int, mean: Floats, shares: Floats) -> float:
    """The log of the sum of some cells' means. `shares` gets each cell's part, the gradient of that log."""
    top = -math.inf
    for cell in range(first, last):
        shares[cell] = design.offset[cell] + log_mean_of(design, cell, mean)
        top = max(top, shares[cell])
    if last == first + 1:
        shares[first] = 1.0
        return top
    total = 0.0
    for cell in range(first, last):
        shares[cell] = math.exp(shares[cell] - top)
        total += shares[cell]
    for cell in range(first, last):
        shares[cell] /= total
    return top + math.log(total)


@part
def project(design: Design, first: int, last: int, shares: Floats, vector: Floats) -> float:
    total = 0.0
    for cell in range(first, last):
        total += shares[cell] * log_mean_of(design, cell, vector)
    return total


@part
def reweight(
    amount: float, law: Law, particle: int, dispersion: float, mean: float, variance: float, memory: Floats
) -> Tilted:
    share, result = law.outlier_share[particle], Tilted(0.0, 0.0, 0.0)
    for kind in range(2 if share > 0.0 else 1):
        if law.lognormal:
            tilted = tilting.by_normal(math.log(amount), math.log1p(dispersion), mean, variance)
        else:
            tilted = tilting.by_tweedie(amount, dispersion, law.power[particle], mean, variance, memory)
        result = tilting.mix(result, tilted, share) if kind else tilted
        dispersion *= law.outlier_size[particle]
    return result


@part
def write(
    covariance: Floats, gains: Floats, shrink: Floats, keep: Integers, row: Floats, packed: Floats
) -> None:
    """Pack covariance − Σ shrink × gain gainᵀ, for the kept factors alone. Gains come in fours."""
    size = len(keep)
    for seen in range(len(gains)):
        for i in range(size):
            row[i] = gains[seen, np.uint64(keep[i])]
        for i in range(size):
            gains[seen, i] = row[i]
    position = 0
    for i in range(size):
        source, target = keep[i], packed[position : position + i + 1]
        for j in range(i + 1):
            target[j] = covariance[source, np.uint64(keep[j])]
        for k in range(0, len(gains), 4):
            a, b = shrink[k] * gains[k, i], shrink[k + 1] * gains[k + 1, i]
            c, d = shrink[k + 2] * gains[k + 2, i], shrink[k + 3] * gains[k + 3, i]
            for j in range(i + 1):
                target[j] -= a * gains[k, j] + b * gains[k + 1, j] + c * gains[k + 2, j] + d * gains[k + 3, j]
        position += i + 1


@kernel
def step(
    start: int,
    stop: int,
    old: Gaussians,
    ancestors: Integers,
    births: Births,
    design: Design,
    evidence: Evidence,
    law: Law,
    keep: Integers,
    new: Gaussians,
    log_mass: Floats,
) -> None:
    """Resample, propagate, reweight and retire the particles from `start` to `stop`.

    With g the covariance of the factors with an observation's log-mean, and m, v that log-mean's moments
    before it and m', v' after:  mean += g (m' − m) / v;  covariance −= g gᵀ (v − v') / v².
    The covariance is changed once, at the end; until then each g is corrected for the earlier ones.
    """
    before, count = old.mean.shape[1], len(evidence.amount)
    size, padded = before + len(births.shift), (count + 3) // 4 * 4
    mean, covariance, row = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    gains, shrink, shares = np.zeros((padded, size)), np.zeros(padded), np.zeros(len(design.offset))
    memory = np.zeros(tweedie.REMEMBERED)
    for particle in range(start, stop):
        for i in range(before):
            mean[i] = old.mean[ancestors[particle], i]
        unpack(old.covariance[ancestors[particle]], before, covariance)
        propagate(births, particle, before, mean, covariance)
        memory[:], log_mass[particle] = np.nan, 0.0
        for seen in range(count):
            first, last, gain = evidence.starts[seen], evidence.starts[seen + 1], gains[seen]
            centre = pool(design, first, last, mean, shares)
            gain[:] = 0.0
            spread = concentration = 0.0
            for cell in range(first, last):
                for term in range(design.columns.shape[1]):
                    if design.weights[cell, term] != 0.0:
                        add_scaled(
                            gain,
                            shares[cell] * design.weights[cell, term],
                            covariance[design.columns[cell, term]],
                        )
                spread += 1.0 if last == first + 1 else shares[cell] ** law.power[particle]
                concentration += shares[cell] ** 2
            for earlier in range(seen):
                overlap = project(design, first, last, shares, gains[earlier])
                add_scaled(gain, -shrink[earlier] * overlap, gains[earlier])
            variance = max(project(design, first, last, shares, gain), 1e-14)
            if evidence.doubt[seen] > 0.0:
                after = tilting.by_normal(
                    math.log(evidence.amount[seen]), evidence.doubt[seen], centre, variance
                )
            else:
                variance += law.noise[particle] * concentration
                dispersion = law.dispersion[particle] * spread
                after = reweight(evidence.amount[seen], law, particle, dispersion, centre, variance, memory)
            if not math.isfinite(after.log_mass + after.mean + after.variance):
                after = Tilted(-1e100, centre, variance)  # Too unlikely for a float: the particle dies.
            add_scaled(mean, (after.mean - centre) / variance, gain)
            shrink[seen] = (variance - after.variance) / variance**2
            log_mass[particle] += after.log_mass
        for i in range(len(keep)):
            new.mean[particle, i] = mean[keep[i]]
        write(covariance, gains, shrink, keep, row, new.covariance[particle])


@kernel
def absorb(
    start: int,
    stop: int,
    cloud: Gaussians,
    columns: Integers,
    directions: Floats,
    linear: Floats,
    quadratic: Floats,
    log_mass: Floats,
) -> None:
    """Multiply each Gaussian, in place, by exp(linear x − quadratic x² / 2) for x = direction · factors[columns]."""
    size = cloud.mean.shape[1]
    gain = np.zeros(size)
    for particle in range(start, stop):
        mean, packed = cloud.mean[particle], cloud.covariance[particle]
        for k in range(len(linear)):
            gain[:] = 0.0
            for c in range(len(columns)):
                for i in range(size):
                    high, low = max(i, columns[c]), min(i, columns[c])
                    gain[i] += directions[k, c] * packed[high * (high + 1) // 2 + low]
            centre = variance = 0.0
            for c in range(len(columns)):
                centre += directions[k, c] * mean[columns[c]]
                variance += directions[k, c] * gain[columns[c]]
            scale = 1.0 + quadratic[k] * variance
            exponent = linear[k] * (linear[k] * variance + 2.0 * centre) - quadratic[k] * centre**2
            log_mass[particle] += 0.5 * (exponent / scale - math.log(scale))
            add_scaled(mean, (linear[k] - quadratic[k] * centre) / scale, gain)
            for i in range(size):
                position = i * (i + 1) // 2
                add_scaled(packed[position : position + i + 1], -gain[i] * quadratic[k] / scale, gain)

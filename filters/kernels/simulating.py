"""Scenarios of future payments. They come in pairs whose factors lie on opposite sides of a particle's mean."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels import draws, tweedie
from filters.kernels.compiling import kernel, part
from filters.kernels.draws import Counter
from filters.kernels.layout import Births, Design, Gaussians, Law
from filters.kernels.stepping import add_scaled, log_mean_of

# Pairs whose expected payments are summed together. It is fixed, so that sums do not depend on threads.
CHUNK = 128


class Plan(NamedTuple):
    """Where each pair of scenarios comes from and goes to."""

    particle: Integers  # (pairs,), ascending
    place: Integers  # (pairs,): its scenarios are rows 2 × place and the next
    shared: Integers  # (births,): which of `shocks` drives a new factor; -1 for a draw of its own
    shocks: Floats  # (pairs, shocks), by place: standard normals that all lines have in common
    key: int


class Future(NamedTuple):
    """What holds for each cell beyond its design."""

    ceiling: Floats  # How far its central log-mean may rise above the cell's before it.
    recovery_chance: Floats
    recovery_size: Floats
    groups: Integers  # (sums, cells): the column of the outcome that the cell adds to; -1 for none
    worth: Floats  # (sums, cells): what it is multiplied by on the way


class Outcome(NamedTuple):
    payments: Floats  # (scenarios, groups)
    expected: Floats  # (scenarios, groups): the mean of `payments` given the scenario's factors
    cell_sums: Floats  # (chunks, cells): each cell's expected payment, summed over a chunk's scenarios


@part
def factorise(packed: Floats, size: int, root: Floats) -> None:
    """Cholesky: row k of `root` becomes the effect of the kth standard normal. A flat direction gets none."""
    for i in range(size):
        for j in range(size):
            root[i, j] = packed[np.uint64(j * (j + 1) // 2 + i)] if j >= i else 0.0
        floor = 1e-12 * root[i, i]
        for k in range(i):
            add_scaled(root[i], -root[k, i], root[k])
        scale = 1.0 / math.sqrt(root[i, i]) if root[i, i] > max(floor, 0.0) else 0.0
        for j in range(size):
            root[i, j] = root[i, j] * scale if j >= i else 0.0


@part
def inherit(births: Births, birth: int, particle: int, factors: Floats) -> float:
    total = 0.0
    for slot in range(3):
        if births.parents[birth, slot] >= 0:
            total += births.coefficients[birth, slot, particle] * factors[births.parents[birth, slot]]
    return total


@part
def temper(deviation: float) -> float:
    """Past a factor of e above its centre, a mean grows in step with the normal draw and not exponentially.

    A Gaussian on the log scale matches the posterior's moments, but its upper tail is far heavier than the
    likelihood allows. Left alone, that tail would carry the mean wherever the data is thin.
    """
    return deviation if deviation <= 1.0 else 1.0 + math.log(deviation)


@part
def pay(log_mean: float, law: Law, particle: int, counter: Counter) -> tuple[float, float, Counter]:
    """A payment, and its mean."""
    mean, dispersion, power = math.exp(log_mean), law.dispersion[particle], law.power[particle]
    level, counter = draws.uniform(counter)
    if level < law.outlier_share[particle]:
        dispersion *= law.outlier_size[particle]
    if law.lognormal:
        z, counter = draws.normal(counter)
        return (
            mean * math.exp(z * math.sqrt(math.log1p(dispersion))),
            mean * math.sqrt(1.0 + dispersion),
            counter,
        )
    amount, counter = tweedie.draw(mean, math.exp((2.0 - power) * log_mean) / dispersion, power, counter)
    return amount, mean, counter


@kernel
def simulate(
    start: int,
    stop: int,
    cloud: Gaussians,
    births: Births,
    design: Design,
    law: Law,
    plan: Plan,
    future: Future,
    outcome: Outcome,
) -> None:
    """Add the scenarios of the chunks from `start` to `stop` into `outcome`."""
    size, born, cells = cloud.mean.shape[1], len(births.shift), len(design.offset)
    rank = size if cloud.covariance.shape[1] else 0
    root, factors, centre = np.zeros((rank, rank)), np.zeros(size + born), np.zeros(cells)
    particle = -1
    for pair in range(start * CHUNK, min(stop * CHUNK, len(plan.particle))):
        if plan.particle[pair] != particle:
            particle = plan.particle[pair]
            factorise(cloud.covariance[particle], rank, root)
            for i in range(size):
                factors[i] = cloud.mean[particle, i]
            for birth in range(born):
                factors[size + birth] = births.shift[birth] + inherit(births, birth, particle, factors)
            previous = math.inf
            for cell in range(cells):
                previous = min(log_mean_of(design, cell, factors), previous + future.ceiling[cell])
                centre[cell] = design.offset[cell] + previous
        counter, place = draws.start(plan.key, pair), plan.place[pair]
        factors[:] = 0.0  # From here on, deviations from the centre.
        for k in range(rank):
            z, counter = draws.normal(counter)
            add_scaled(factors[:rank], z, root[k])
        for birth in range(born):
            z, counter = draws.normal(counter)
            if plan.shared[birth] >= 0:
                z = plan.shocks[place, plan.shared[birth]]
            step = z * math.sqrt(births.variance[birth, particle])
            factors[size + birth] = step + inherit(births, birth, particle, factors)
        noise = math.sqrt(law.noise[particle])
        for cell in range(cells):
            z, counter = draws.normal(counter)
            deviation = log_mean_of(design, cell, factors) + noise * z
            chance = future.recovery_chance[cell]
            for side in range(2):
                log_mean = centre[cell] + temper(-deviation if side else deviation)
                amount, mean, counter = pay(log_mean, law, particle, counter)
                level, counter = draws.uniform(counter)
                if level < chance:
                    amount += future.recovery_size[cell] * math.log(level / chance)
                mean -= chance * future.recovery_size[cell]
                outcome.cell_sums[pair // CHUNK, cell] += mean
                for k in range(len(future.groups)):
                    group = future.groups[k, cell]
                    if group >= 0:
                        outcome.payments[2 * place + side, group] += future.worth[k, cell] * amount
                        outcome.expected[2 * place + side, group] += future.worth[k, cell] * mean

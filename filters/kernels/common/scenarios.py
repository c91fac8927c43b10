"""Scenarios of future payments. They come in pairs whose factors lie on opposite sides of a particle's mean."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import (
    Design,
    ErrorLanes,
    ErrorModel,
    Gaussians,
    NewFactors,
    error_model_of,
    inherit,
    log_mean_of,
)
from filters.kernels.runtime import simd_random, splitmix
from filters.kernels.runtime.jit import inlined, kernel
from filters.kernels.runtime.simd import WIDTH, Lanes, anywhere, get, put, same, sqrt, where
from filters.kernels.runtime.simd_math import (
    add,
    exp,
    larger,
    log,
    pick,
    pick_rows,
    smaller,
    triangle,
    workspace,
)
from filters.kernels.runtime.splitmix import Counter
from filters.kernels.runtime.work_queue import WorkQueue, claimed


class Plan(NamedTuple):
    """Where each pair of scenarios comes from and goes to."""

    particle: Integers  # (draws,), ascending
    place: Integers  # (pairs,): its scenarios are rows 2 × place and the next
    shared: Integers  # (new,): which shared shock drives a new factor; -1 for a draw of its own
    shared_key: int  # The same for all lines. With a shock and a place, it gives a standard normal.
    key: int
    rounds: int  # Each draw of a particle serves this many pairs in a row.


class Future(NamedTuple):
    """What holds for each cell beyond its design."""

    central: Floats  # Its log-mean at the whole posterior's mean factors.
    ceiling: Floats  # How far its central log-mean may rise above the cell's before it.
    recovery_chance: Floats
    recovery_size: Floats
    groups: Integers  # (sums, cells): the column of the outcome that the cell adds to; -1 for none
    worth: Floats  # (sums, cells): what it is multiplied by on the way


class Output(NamedTuple):
    payments: Floats  # (groups, scenarios)
    expected: Floats  # (groups, scenarios): the mean of `payments` given the scenario's factors
    cell_sums: Floats  # (chunks, cells): each cell's expected payment, summed over a chunk's scenarios


@inlined
def factorise(matrix: Floats, size: int, inverses: Floats) -> None:
    """Cholesky's factor in place of a packed covariance. A direction without variance gets none."""
    for i in range(size):
        row = triangle(i, 0)
        variance = get(matrix, row + i)
        for j in range(i + 1):
            other, even, odd = triangle(j, 0), get(matrix, row + j), same(0.0)
            for k in range(0, j - 1, 2):
                even -= get(matrix, row + k) * get(matrix, other + k)
                odd -= get(matrix, row + k + 1) * get(matrix, other + k + 1)
            if j % 2:
                even -= get(matrix, row + j - 1) * get(matrix, other + j - 1)
            rest = even + odd
            if j == i:
                put(inverses, i, where(rest > larger(1e-12 * variance, 0.0), 1.0 / sqrt(rest), 0.0))
            put(matrix, row + j, rest * get(inverses, j))


@inlined
def deviate(root: Floats, size: int, factors: Floats, counter: Counter) -> Counter:
    """Draw the factors' deviations from their mean."""
    for i in range(size):
        z, counter = simd_random.normal(counter)
        put(factors, i, z)
    for i in range(size - 1, -1, -1):
        row, total = triangle(i, 0), same(0.0)
        for k in range(i + 1):
            total += get(root, row + k) * get(factors, k)
        put(factors, i, total)
    return counter


@inlined
def damp_tail(deviation: Lanes) -> Lanes:
    """Past a factor of e above its centre, a mean grows in step with the normal draw and not exponentially.

    A Gaussian on the log scale matches the posterior's moments, but its upper tail is far heavier than the
    likelihood allows. Left alone, that tail would carry the mean wherever the data is thin.
    """
    if anywhere(deviation > 1.0):
        return where(deviation > 1.0, 1.0 + log(larger(deviation, 1.0)), deviation)
    return deviation


@inlined
def pay(
    log_mean: Lanes, error_model: ErrorLanes, chance: float, size: float, counter: Counter
) -> tuple[Lanes, Lanes, Counter]:
    """A payment less any recovery, and the mean of that."""
    mean = exp(log_mean)
    level, counter = simd_random.uniform(counter)
    dispersion = where(
        level < error_model.outlier_share,
        error_model.dispersion * error_model.outlier_size,
        error_model.dispersion,
    )
    if error_model.lognormal:
        z, counter = simd_random.normal(counter)
        amount, mean = mean * exp(z * sqrt(log(1.0 + dispersion))), mean * sqrt(1.0 + dispersion)
    else:
        ratio, counter = simd_random.tweedie(
            exp((2.0 - error_model.power) * log_mean) / dispersion, error_model.power, counter
        )
        amount = mean * ratio
    level, counter = simd_random.uniform(counter)
    if anywhere(level < chance):
        amount += where(level < chance, size * log(level / chance), 0.0)
    return amount, mean - chance * size, counter


@inlined
def deliver(sums: Floats, places: Integers, wanted: Floats, output: Output) -> None:
    """Move a round's sums, four rows a group, to their scenarios."""
    for group in range(len(output.payments)):
        for position in range(WIDTH):
            if wanted[0, position]:
                for side in range(2):
                    output.payments[group, 2 * places[position] + side] = sums[4 * group + side, position]
                    output.expected[group, 2 * places[position] + side] = sums[4 * group + 2 + side, position]
    for row in range(len(sums)):
        put(sums, row, same(0.0))


@inlined
def find_centres(
    new_factors: NewFactors,
    design: Design,
    future: Future,
    chosen: Integers,
    factors: Floats,
    centres: Floats,
) -> None:
    """Each cell's central log-mean, from the means of the live factors in the first rows of `factors`."""
    size, previous = len(factors) - len(new_factors.shift), same(math.inf)
    for new_factor in range(len(new_factors.shift)):
        put(
            factors,
            size + new_factor,
            new_factors.shift[new_factor] + inherit(new_factors, new_factor, chosen, factors, 0),
        )
    for cell in range(len(centres)):
        previous = smaller(log_mean_of(design, cell, factors, 0), previous + future.ceiling[cell])
        usual = future.central[cell]  # A few particles with a steep trend must not carry the mean either.
        put(centres, cell, usual + damp_tail(design.offset[cell] + previous - usual))


@inlined
def draw_new_factors(
    new_factors: NewFactors, plan: Plan, chosen: Integers, places: Integers, factors: Floats, counter: Counter
) -> Counter:
    """Draw the future factors' deviations, after those of the live ones."""
    size = len(factors) - len(new_factors.shift)
    for new_factor in range(len(new_factors.shift)):
        if plan.shared[new_factor] >= 0:
            z = simd_random.normals_at(splitmix.start(plan.shared_key, plan.shared[new_factor]), places)
        else:
            z, counter = simd_random.normal(counter)
        step = z * sqrt(pick(new_factors.variance[new_factor], chosen))
        put(factors, size + new_factor, step + inherit(new_factors, new_factor, chosen, factors, 0))
    return counter


@inlined
def pay_cells(
    design: Design,
    future: Future,
    error_model: ErrorLanes,
    centres: Floats,
    factors: Floats,
    wanted: Lanes,
    sums: Floats,
    means: Floats,
    counter: Counter,
) -> Counter:
    """Add both scenarios of each pair to their groups' `sums`, and their expected payments to the cells' `means`."""
    noise = sqrt(error_model.noise)
    for cell in range(len(centres)):
        z, counter = simd_random.normal(counter)
        deviation = log_mean_of(design, cell, factors, 0) + noise * z
        for side in range(2):
            log_mean = get(centres, cell) + damp_tail(-deviation if side else deviation)
            amount, mean, counter = pay(
                log_mean, error_model, future.recovery_chance[cell], future.recovery_size[cell], counter
            )
            add(means, cell, wanted * mean)
            for k in range(len(future.groups)):
                if future.groups[k, cell] >= 0:
                    add(sums, 4 * future.groups[k, cell] + side, future.worth[k, cell] * amount)
                    add(sums, 4 * future.groups[k, cell] + 2 + side, future.worth[k, cell] * mean)
    return counter


@kernel
def draw_scenarios(
    queue: WorkQueue,
    posterior: Gaussians,
    new_factors: NewFactors,
    design: Design,
    error_models: ErrorModel,
    plan: Plan,
    future: Future,
    output: Output,
) -> None:
    """Write the scenarios into `output`. A chunk is `WIDTH` draws; `new_factors` and `error_models` are by draw.

    factors ~ N(mean, covariance) of the draw's particle, then the new factors;  log μ = design · factors + noise;
    payment ~ Tweedie(μ, φ, p), less any recovery. The named tuples above give each array's shape.
    """
    size, cells, pairs = posterior.mean.shape[1], len(design.offset), len(plan.place)
    rank = size if posterior.covariance.shape[1] else 0
    root, factors = workspace(triangle(rank, 0)), workspace(size + len(new_factors.shift))
    centres, means = workspace(cells), workspace(cells)
    sums, wanted = workspace(4 * len(output.payments)), workspace(1)
    chosen, particles, places = (
        np.empty(WIDTH, np.int64),
        np.empty(WIDTH, np.int64),
        np.empty(WIDTH, np.int64),
    )
    for chunk in claimed(queue):
        for position in range(WIDTH):
            chosen[position] = min(chunk * WIDTH + position, len(plan.particle) - 1)
            particles[position] = plan.particle[chosen[position]]
        pick_rows(posterior.covariance, particles, root)
        factorise(root, rank, factors)
        pick_rows(posterior.mean, particles, factors)
        find_centres(new_factors, design, future, chosen, factors, centres)
        error_model, counter = error_model_of(error_models, chosen), splitmix.start(plan.key, chunk)
        for turn in range(plan.rounds):
            for position in range(WIDTH):
                pair = (chunk * WIDTH + position) * plan.rounds + turn
                places[position], wanted[0, position] = plan.place[min(pair, pairs - 1)], pair < pairs
            for i in range(size):  # From here on, the factors are deviations from the centre.
                put(factors, i, same(0.0))
            counter = deviate(root, rank, factors, counter)
            counter = draw_new_factors(new_factors, plan, chosen, places, factors, counter)
            counter = pay_cells(
                design, future, error_model, centres, factors, get(wanted, 0), sums, means, counter
            )
            deliver(sums, places, wanted, output)
        for cell in range(cells):
            for position in range(WIDTH):
                output.cell_sums[chunk, cell] += means[cell, position]
            put(means, cell, same(0.0))

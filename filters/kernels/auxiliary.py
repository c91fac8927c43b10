"""The auxiliary particle filter's work on each particle. Arrays hold a quantity in a row, a particle in a column."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels import draws, lanes, tweedie
from filters.kernels.compiling import kernel, part
from filters.kernels.lanes import LANES
from filters.kernels.layout import Design
from filters.kernels.walking import PARAMETERS, POWER, VARIATION, Walks

# Blocks whose moments are summed together. It is fixed, so that sums do not depend on threads.
CHUNK = 16
# Θ is kept to whole multiples of this many prior spreads, so that a checkpoint's values give it back exactly.
GRID = 2.0**-24


class Swarm(NamedTuple):
    moving: Floats  # Θ in prior spreads from its median, and then ψ: what shrinkage moves.
    carried: Floats  # The γ, which keep the values that they were born with.


class Move(NamedTuple):
    """One step's way from the old swarm to the new, through a workspace of moving, carried and new rows.

    A moving row becomes `shrinkage` × its `source` row + `shift` + `root` · standard normals.
    """

    source: Integers  # (moving,); -1 for the Θ of a line that starts here
    shrinkage: float
    shift: Floats
    root: Floats  # (moving, moving), lower triangular
    keep_moving: Integers  # The rows of the workspace that make the new swarm.
    keep_carried: Integers


class Scales(NamedTuple):
    """From the rows of Θ to the table of parameters: x = centre + spread z, and then eˣ or a logistic."""

    fixed: Floats  # (table,): the value of a parameter that is not learnt
    slot: Integers  # (learnt,)
    centre: Floats
    spread: Floats
    low: Floats
    width: Floats  # 0 for eˣ
    reach: float


class Normalisers(NamedTuple):
    """The Tweedie normaliser g where log λ is under `smooth`; above, its saddlepoint expansion serves."""

    smooth: float
    table: Floats  # By 1 / √(p − 1) and by log λ, on even grids.
    first: tuple[float, float]
    density: tuple[float, float]  # Grid points to a unit.


class Payments(NamedTuple):
    """A row's cells, line after line."""

    design: Design
    amount: Floats
    starts: Integers  # (lines + 1,)
    lognormal: bool
    normalisers: Normalisers


@kernel
def moments(
    start: int, stop: int, moving: Floats, weights: Floats, about: Floats, first: Integers, sums: Floats
) -> None:
    """For each chunk, Σ w d dᵀ from column `first` to the diagonal, and Σ w d in the last; d = value − `about`."""
    size, count = moving.shape
    gaps, weighted, ones = np.zeros((size, LANES)), np.zeros(LANES), np.ones(LANES)
    for base in range(start * CHUNK * LANES, min(stop * CHUNK * LANES, count), LANES):
        width, total, share = min(LANES, count - base), sums[base // (CHUNK * LANES)], weights[base:]
        weighted[:] = 0.0
        for i in range(size):
            source, gap, centre = moving[i, base:], gaps[i], about[i]
            for lane in range(width):
                gap[lane] = source[lane] - centre
                weighted[lane] = gap[lane] * share[lane]
            total[i, size] += lanes.dot(weighted, ones)
            for j in range(first[i], i + 1):
                total[i, j] += lanes.dot(weighted, gaps[j])


@part
def fetch(target: Floats, source: Floats, chosen: Integers, factor: float, shift: float) -> None:
    for lane in range(len(chosen)):
        target[lane] = factor * source[np.uint64(chosen[lane])] + shift


@part
def store(target: Floats, work: Floats, rows: Integers, base: int, width: int) -> None:
    for k in range(len(rows)):
        into, source = target[k, base:], work[rows[k]]
        for lane in range(width):
            into[lane] = source[lane]


@part
def constrain(scales: Scales, k: int, standard: Floats, value: Floats, unbounded: Floats) -> None:
    centre, spread, low, width = scales.centre[k], scales.spread[k], scales.low[k], scales.width[k]
    for lane in range(LANES):
        z = np.rint(standard[lane] * (1.0 / GRID)) * GRID
        z = z if z > -scales.reach else -scales.reach
        standard[lane] = z if z < scales.reach else scales.reach
        unbounded[lane] = centre + spread * standard[lane]
    for lane in range(LANES):
        odds = lanes.exp(unbounded[lane])
        value[lane] = low + width * odds / (1.0 + odds) if width > 0.0 else odds


@part
def add_step(walks: Walks, birth: int, values: Floats, own: Floats, common: Floats, target: Floats) -> None:
    step, base, weight = values[walks.step[birth]], walks.base[birth], walks.weight[birth]
    if walks.shock[birth] >= 0:
        loading = values[walks.loading[birth]]
        for lane in range(LANES):
            own[lane] = loading[lane] * common[lane] + math.sqrt(1.0 - loading[lane] ** 2) * own[lane]
    for lane in range(LANES):
        target[lane] += math.sqrt(base + weight * step[lane] ** 2) * own[lane]


@part
def look_up(
    normalisers: Normalisers, log_precision: float, power: float, place: float, memory: Floats
) -> float:
    table, along = normalisers.table, (log_precision - normalisers.first[1]) * normalisers.density[1]
    if not (0.0 <= place < table.shape[0] - 1 and 0.0 <= along < table.shape[1] - 1):
        return tweedie.normaliser(math.exp(log_precision), power, tweedie.FAST, memory)
    i, j, one = np.uint64(np.int64(place)), np.uint64(np.int64(along)), np.uint64(1)
    x, y = place - np.int64(place), along - np.int64(along)
    near = table[i, j] + y * (table[i, j + one] - table[i, j])
    far = table[i + one, j] + y * (table[i + one, j + one] - table[i + one, j])
    return float(near + x * (far - near))


@part
def prepare(normalisers: Normalisers, power: Floats, law: Floats) -> None:
    """What all cells of a line share, in the rows of `law`."""
    for lane in range(LANES):
        law[0, lane], law[1, lane] = tweedie.corrections(power[lane])
    for lane in range(LANES):
        down, up = power[lane] - 1.0, 2.0 - power[lane]
        law[2, lane] = 1.0 / (down if down > 1e-6 else 1e-6)
        law[3, lane] = 1.0 / (up if up > 1e-6 else 1e-6)
    for lane in range(LANES):
        law[4, lane] = (math.sqrt(law[2, lane]) - normalisers.first[0]) * normalisers.density[0]


@part
def add_tweedie(
    amount: float,
    log_mean: Floats,
    power: Floats,
    log_variation: Floats,
    law: Floats,
    normalisers: Normalisers,
    total: Floats,
) -> None:
    """−λ D(u) + g(λ, p), as in `filters.kernels.tweedie`."""
    if amount <= 0.0:
        for lane in range(LANES):
            total[lane] -= (
                lanes.exp((2.0 - power[lane]) * log_mean[lane] - 2.0 * log_variation[lane]) * law[3, lane]
            )
        return
    log_amount, smooth, rough = math.log(amount), normalisers.smooth, 0
    log_precision, precision = law[5], law[6]
    for lane in range(LANES):
        log_precision[lane] = (2.0 - power[lane]) * log_amount - 2.0 * log_variation[lane]
        precision[lane] = lanes.exp(log_precision[lane])
        rough += log_precision[lane] < smooth
    for lane in range(LANES):
        u, down, up = log_mean[lane] - log_amount, power[lane] - 1.0, 2.0 - power[lane]
        deviance = (lanes.exp(-u * (down if down > 1e-6 else 1e-6)) - 1.0) * law[2, lane]
        deviance += (lanes.exp(u * (up if up > 1e-6 else 1e-6)) - 1.0) * law[3, lane]
        total[lane] -= precision[lane] * deviance
    for lane in range(LANES):
        inverse = 1.0 / precision[lane]
        g = (
            0.5 * (log_precision[lane] - math.log(math.tau))
            + (law[0, lane] + law[1, lane] * inverse) * inverse
        )
        total[lane] += g if log_precision[lane] >= smooth else 0.0
    if rough:
        memory = law[7, :0]
        for lane in range(LANES):
            if log_precision[lane] < smooth:
                total[lane] += look_up(normalisers, log_precision[lane], power[lane], law[4, lane], memory)


@part
def weigh(payments: Payments, work: Floats, values: Floats, logs: Floats, law: Floats, total: Floats) -> None:
    """The log-likelihood of the row in each lane, but for terms that are the same in all."""
    design, log_mean = payments.design, law[7]
    total[:] = 0.0
    for line in range(len(payments.starts) - 1):
        power, spread = values[line * PARAMETERS + POWER], line * PARAMETERS + VARIATION
        first, last = payments.starts[line], payments.starts[line + 1]
        if payments.lognormal:
            for lane in range(LANES):
                law[0, lane] = 0.5 / math.log1p(values[spread, lane] ** 2)
                total[lane] += 0.5 * (last - first) * math.log(law[0, lane])
        else:
            prepare(payments.normalisers, power, law)
        for cell in range(first, last):
            log_mean[:] = design.offset[cell]
            for term in range(design.columns.shape[1]):
                if design.weights[cell, term] != 0.0:
                    lanes.add_scaled(log_mean, design.weights[cell, term], work[design.columns[cell, term]])
            if payments.lognormal:
                log_amount = math.log(payments.amount[cell])
                for lane in range(LANES):
                    total[lane] -= (log_mean[lane] - log_amount) ** 2 * law[0, lane]
            else:
                add_tweedie(
                    payments.amount[cell], log_mean, power, logs[spread], law, payments.normalisers, total
                )


@kernel
def advance(
    start: int,
    stop: int,
    old: Swarm,
    ancestors: Integers,
    move: Move,
    scales: Scales,
    walks: Walks,
    payments: Payments,
    key: int,
    new: Swarm,
    log_likelihood: Floats,
) -> None:
    """Shrink Θ and ψ, bear the row's factors, and weigh its payments, in the blocks from `start` to `stop`.

    With a negative `key` it is the look-ahead: nothing is drawn, and `new` is not written.
    """
    moving, carried, born = len(move.source), len(old.carried), len(walks.shift)
    work, normals = np.zeros((moving + carried + born, LANES)), np.zeros((moving + 2, LANES))
    values, logs = np.zeros((len(scales.fixed), LANES)), np.zeros((len(scales.fixed), LANES))
    law, total, words = np.zeros((8, LANES)), np.zeros(LANES), np.zeros(LANES, dtype=np.int32)
    for slot in range(len(scales.fixed)):
        values[slot], logs[slot] = scales.fixed[slot], math.log(scales.fixed[slot])
    for block in range(start, stop):
        base = block * LANES
        chosen, counter = ancestors[base : base + LANES], draws.start(key, block)
        for i in range(moving):
            if move.source[i] >= 0:
                fetch(work[i], old.moving[move.source[i]], chosen, move.shrinkage, move.shift[i])
            else:
                work[i] = move.shift[i]
            if key >= 0:
                counter = lanes.fill_normals(normals[i], counter, words)
                for j in range(i + 1):
                    if move.root[i, j] != 0.0:
                        lanes.add_scaled(work[i], move.root[i, j], normals[j])
        for i in range(carried):
            fetch(work[moving + i], old.carried[i], chosen, 1.0, 0.0)
        for k in range(len(scales.slot)):
            if key >= 0 or scales.slot[k] % PARAMETERS <= VARIATION:
                constrain(scales, k, work[k], values[scales.slot[k]], logs[scales.slot[k]])
        own, common, shock = normals[moving], normals[moving + 1], -1
        for birth in range(born):
            target = work[moving + carried + birth]
            target[:] = walks.shift[birth]
            for slot in range(walks.parents.shape[1]):
                if walks.parents[birth, slot] >= 0:
                    lanes.add_scaled(
                        target, walks.coefficients[birth, slot], work[walks.parents[birth, slot]]
                    )
            if key >= 0:
                if walks.shock[birth] > shock:
                    shock, counter = walks.shock[birth], lanes.fill_normals(common, counter, words)
                counter = lanes.fill_normals(own, counter, words)
                add_step(walks, birth, values, own, common, target)
        weigh(payments, work, values, logs, law, total)
        for lane in range(len(chosen)):
            # Too unlikely for a float: the particle dies.
            log_likelihood[base + lane] = total[lane] if total[lane] > -1e100 else -1e100
        if key >= 0:
            store(new.moving, work, move.keep_moving, base, len(chosen))
            store(new.carried, work, move.keep_carried, base, len(chosen))


@kernel
def collect(
    start: int, stop: int, source: Floats, rows: Integers, chosen: Integers, target: Floats, columns: Integers
) -> None:
    """Copy some rows of a swarm, for the `chosen` particles, into some columns of a cloud."""
    for particle in range(start, stop):
        for k in range(len(rows)):
            target[particle, np.uint64(columns[k])] = source[np.uint64(rows[k]), np.uint64(chosen[particle])]

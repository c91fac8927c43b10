"""The auxiliary particle filter's work on each particle. Arrays hold a quantity in a row, a particle in a column."""

from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common import summaries
from filters.kernels.paper import float32
from filters.kernels.paper.float32 import LANES, ONE, ZERO, Single, Singles
from filters.kernels.paper.likelihood import SCRATCH, RowPayments, row_log_likelihood
from filters.kernels.paper.random_walks import PARAMETERS, VARIATION, Walks
from filters.kernels.runtime import splitmix
from filters.kernels.runtime.jit import inlined, kernel
from filters.kernels.runtime.splitmix import Counter
from filters.kernels.runtime.work_queue import WorkQueue, claimed

# Blocks whose moments are summed together. It is fixed, so that sums do not depend on threads.
CHUNK = 7
# Θ is kept to whole multiples of this many prior SDs, so that a checkpoint's values give it back exactly.
GRID = 2.0**-20


class ParticleArrays(NamedTuple):
    moving: Singles  # (m, N): what shrinkage moves. Θ, in prior SDs from its median, and then ψ.
    carried: Singles  # (c, N): the γ, which keep the values that they were drawn with.


class Move(NamedTuple):
    """How one step turns the old particles into the new, in a workspace of moving, carried and new rows.

    A moving row becomes `shrinkage` × its `source` row + `shift` + `root` · standard normals.
    """

    source: Integers  # (moving,); -1 for the Θ of a line that starts here
    shrinkage: float
    shift: Floats
    root: Floats  # (moving, moving), lower triangular, with nothing between Θ and ψ
    keep_moving: Integers  # The rows of the workspace that make the new particles.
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


@kernel
def moments(
    queue: WorkQueue, moving: Singles, weights: Floats, about: Singles, first: Integers, sums: Floats
) -> None:
    """Add each chunk's weighted moments of the moving rows to `sums`. With d = value − `about`:

    sums[chunk, i, j] += Σ w d[i] d[j]  for j from first[i] to i;  sums[chunk, i, m] += Σ w d[i]

    For N particles with m moving rows:
        moving         (m, N)
        weights        (N,)
        about, first   (m,)
        sums           (chunks, m, m + 1)
    """
    size, count = moving.shape
    work = float32.workspace(size + 6)
    for chunk in claimed(queue):
        for base in range(chunk * CHUNK * LANES, min((chunk + 1) * CHUNK * LANES, count), LANES):
            add_moments(moving, base, weights, about, first, work, sums[chunk])


@inlined
def add_moments(
    moving: Singles, base: int, weights: Floats, about: Singles, first: Integers, work: Singles, total: Floats
) -> None:
    """`moments` for the block of particles from `base` on. `work` is (m + 6, LANES), and `total` is (m, m + 1)."""
    size, given = len(moving), weights[base : base + LANES]
    share, weighted = work[size + 4], work[size + 5]
    float32.fill(work[size], 1.0)
    float32.fill(share, 0.0)
    for lane in range(len(given)):
        share[lane] = given[lane] if given[lane] > 1e-24 else 0.0  # Less would be slow, as well as nothing.
    for i in range(size):
        source, gap, centre = moving[i, base:], work[i], about[i]
        for lane in range(len(given)):
            gap[lane] = source[lane] - centre
        for lane in range(LANES):
            weighted[lane] = gap[lane] * share[lane]
        total[i, size] += float32.dots(weighted, work, size)[0]
        for j in range(first[i], i + 1, 4):
            products = float32.dots(weighted, work, j)
            for k in range(min(4, i + 1 - j)):
                total[i, j + k] += products[k]


@inlined
def fetch(
    target: Singles, source: Singles, chosen: Integers, drawing: bool, factor: float, shift: float
) -> None:
    """target = factor × source[chosen] + shift. `source` is (N,), and `target` is (LANES,).

    In the look-ahead, which comes before the resampling, the chosen particles are consecutive.
    """
    if drawing:
        for lane in range(len(chosen)):
            target[lane] = Single(factor) * source[np.uint64(chosen[lane])] + Single(shift)
    else:
        block = source[chosen[0] :]
        for lane in range(len(chosen)):
            target[lane] = Single(factor) * block[lane] + Single(shift)


@inlined
def store(target: Singles, work: Singles, rows: Integers, base: int, width: int) -> None:
    """target[k, base : base + width] = work[rows[k], :width]. `target` is (len(rows), N)."""
    for k in range(len(rows)):
        into, source = target[k, base:], work[rows[k]]
        for lane in range(width):
            into[lane] = source[lane]


@inlined
def constrain(scales: Scales, k: int, standard: Singles, value: Singles) -> None:
    """Parameter k from its standard score z, which is first clipped and rounded in place. Both are (LANES,).

    With x = centre + spread × z, the value is eˣ, or low + width × eˣ / (1 + eˣ) if it has two bounds.
    """
    centre, spread, reach = Single(scales.centre[k]), Single(scales.spread[k]), Single(scales.reach)
    for lane in range(LANES):
        standard[lane] = np.rint(float32.within(standard[lane], -reach, reach) * Single(1 / GRID)) * Single(
            GRID
        )
        value[lane] = float32.exp(centre + spread * standard[lane])
    low, width = Single(scales.low[k]), Single(scales.width[k])
    if width > ZERO:
        for lane in range(LANES):
            value[lane] = low + width * (value[lane] / (ONE + value[lane]))


@inlined
def shrink(
    old: ParticleArrays,
    chosen: Integers,
    move: Move,
    scales: Scales,
    drawing: bool,
    counter: Counter,
    work: Singles,
    normals: Singles,
    parameters: Singles,
) -> Counter:
    """Liu and West's move: x′ = ξ x[chosen] + shift + root · z, where z is standard normal, or 0 in the look-ahead.

    It fills the moving and carried rows of `work`, (m + c + new, LANES), and `parameters`, (table, LANES).
    Of Θ, the look-ahead needs only the power and the dispersion.
    """
    for i in range(len(move.source)):
        is_theta = i < len(scales.slot)
        if is_theta and not drawing and scales.slot[i] % PARAMETERS > VARIATION:
            continue
        if move.source[i] >= 0:
            fetch(work[i], old.moving[move.source[i]], chosen, drawing, move.shrinkage, move.shift[i])
        else:
            float32.fill(work[i], move.shift[i])
        if drawing:
            counter = float32.fill_normals(normals[i], counter)
            float32.add_combination(
                work[i], move.root[i], normals, 0 if is_theta else len(scales.slot), i + 1
            )
        if is_theta:
            constrain(scales, i, work[i], parameters[scales.slot[i]])
    for i in range(len(old.carried)):
        fetch(work[len(move.source) + i], old.carried[i], chosen, drawing, 1.0, 0.0)
    return counter


@inlined
def draw_new_factors(
    walks: Walks, parameters: Singles, drawing: bool, counter: Counter, work: Singles, normals: Singles
) -> None:
    """Fill the last rows of `work`, (m + c + new, LANES), with the new factors.

    x = shift + Σ coefficient × parent + √(base + weight × step²) z, where z is 0 in the look-ahead.
    """
    own, common, shock = normals[0], normals[1], -1
    for new_factor in range(len(walks.shift)):
        target = work[len(work) - len(walks.shift) + new_factor]
        float32.fill(target, walks.shift[new_factor])
        for slot in range(walks.parents.shape[1]):
            if walks.parents[new_factor, slot] >= 0:
                float32.add_scaled(
                    target, walks.coefficients[new_factor, slot], work[walks.parents[new_factor, slot]]
                )
        if not drawing:
            continue
        counter = float32.fill_normals(own, counter)
        if walks.shock[new_factor] > shock:
            shock, counter = walks.shock[new_factor], float32.fill_normals(common, counter)
        if walks.shock[new_factor] >= 0:
            loading = parameters[walks.loading[new_factor]]
            for lane in range(LANES):
                own[lane] = (
                    loading[lane] * common[lane] + np.sqrt(ONE - loading[lane] * loading[lane]) * own[lane]
                )
        step, base, weight = (
            parameters[walks.step[new_factor]],
            Single(walks.base[new_factor]),
            Single(walks.weight[new_factor]),
        )
        for lane in range(LANES):
            target[lane] += np.sqrt(base + weight * step[lane] * step[lane]) * own[lane]


@kernel
def advance(
    queue: WorkQueue,
    old: ParticleArrays,
    ancestors: Integers,
    move: Move,
    scales: Scales,
    walks: Walks,
    payments: RowPayments,
    key: int,
    new: ParticleArrays,
    log_likelihood: Singles,
) -> None:
    """Shrink Θ and ψ, draw the row's new factors, and find each particle's log p(row | Θ, ψ, γ).

    (Θ, ψ) = ξ (Θ, ψ)[ancestor] + (1 − ξ) mean + √(1 − ξ²) N(0, covariance);  γ[i] = γ[i − 1] + N(0, steps²)

    A negative `key` asks for the look-ahead, in which nothing is drawn and `new` is not written.
    For N particles, `LANES` to a chunk:
        old              (m, N) and (c, N)
        ancestors        (N,): the column of `old` that each particle starts from
        new              (len(keep_moving), N) and (len(keep_carried), N), written
        log_likelihood   (N,), written
    """
    moving, drawing = len(move.source), key >= 0
    work = float32.workspace(moving + len(old.carried) + len(walks.shift))
    normals = float32.workspace(moving + 2)
    parameters = float32.workspace(len(scales.fixed))
    scratch = float32.workspace(SCRATCH + 1)
    total = scratch[SCRATCH]
    for slot in range(len(scales.fixed)):
        float32.fill(parameters[slot], scales.fixed[slot])
    for block in claimed(queue):
        base = block * LANES
        chosen = ancestors[base : base + LANES]
        counter = shrink(
            old, chosen, move, scales, drawing, splitmix.start(key, block), work, normals, parameters
        )
        draw_new_factors(walks, parameters, drawing, counter, work, normals)
        row_log_likelihood(payments, work, parameters, scratch, total)
        for lane in range(len(chosen)):
            # Too unlikely for a float: the particle dies.
            log_likelihood[np.uint64(base + lane)] = total[lane] if total[lane] > -1e38 else -1e38
        if drawing:
            store(new.moving, work, move.keep_moving, base, len(chosen))
            store(new.carried, work, move.keep_carried, base, len(chosen))


@kernel
def normalised(log_weights: Singles, top: float) -> tuple[Floats, float]:
    """The weights w = e^(log_weights − top) / their sum, of shape (N,), and Σ w². `top` is the largest log."""
    weights = np.empty(len(log_weights))
    for at in range(len(weights)):
        gap = log_weights[at] - np.float32(top)
        weights[at] = float32.exp(gap) if gap > np.float32(-80) else float32.ZERO
    weights *= 1 / summaries.total(weights)
    return weights, summaries.total(weights * weights)

"""Draw the factors of `WIDTH` scenarios at once, as deviations from their particles' means."""

import math

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Design, NewFactors, inherit, log_mean_of
from filters.kernels.common.forecast_arguments import CaseView, Effects, Future, Plan
from filters.kernels.runtime import simd_random, splitmix
from filters.kernels.runtime.jit import inlined
from filters.kernels.runtime.simd import Lanes, anywhere, get, put, same, sqrt, where
from filters.kernels.runtime.simd_math import add, exp_both_ways, larger, log, pick, smaller, triangle
from filters.kernels.runtime.splitmix import Counter


@inlined
def inverse_root(rest: Lanes, variance: Lanes) -> Lanes:
    """Of what is left of a variance. A direction without any gets none."""
    return where(rest > larger(1e-7 * variance, 0.0), 1.0 / sqrt(rest), 0.0)


@inlined
def factorise(matrix: Floats, inverses: Floats) -> None:
    """Cholesky's factor in place of a packed covariance, in tiles of 2 by 2.

    `inverses` has a row for each of the matrix's, and gets the inverses of the diagonal. Their number is even.
    """
    for i in range(0, len(inverses), 2):
        upper, lower = triangle(i, 0), triangle(i + 1, 0)
        for j in range(0, i + 1, 2):
            left, right = triangle(j, 0), triangle(j + 1, 0)
            a, b = get(matrix, upper + j), get(matrix, upper + j + 1)
            c, d = get(matrix, lower + j), get(matrix, lower + j + 1)
            for k in range(j):
                u, v = get(matrix, upper + k), get(matrix, lower + k)
                x, y = get(matrix, left + k), get(matrix, right + k)
                a, b, c, d = a - u * x, b - u * y, c - v * x, d - v * y
            if j == i:
                put(inverses, i, inverse_root(a, get(matrix, upper + i)))
            a, c = a * get(inverses, j), c * get(inverses, j)
            put(matrix, upper + j, a)
            put(matrix, lower + j, c)
            d -= c * get(matrix, right + j)
            if j == i:
                put(inverses, i + 1, inverse_root(d, get(matrix, lower + i + 1)))
            else:
                put(matrix, upper + j + 1, (b - a * get(matrix, right + j)) * get(inverses, j + 1))
            put(matrix, lower + j + 1, d * get(inverses, j + 1))


@inlined
def deviate(root: Floats, size: int, factors: Floats, counter: Counter) -> Counter:
    """Draw the factors' deviations from their mean."""
    for i in range(size):
        z, counter = simd_random.normal(counter)
        put(factors, i, z)
    for i in range(
        size - 1, 0, -2
    ):  # Two rows at a time, from the last, so that each draw is read once for both.
        lower, upper = triangle(i, 0), triangle(i - 1, 0)
        high, low = same(0.0), get(root, lower + i) * get(factors, i)
        for k in range(i):
            high += get(root, upper + k) * get(factors, k)
            low += get(root, lower + k) * get(factors, k)
        put(factors, i - 1, high)
        put(factors, i, low)
    if size % 2:
        put(factors, 0, get(root, 0) * get(factors, 0))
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
def normal_for(shared: int, plan: Plan, places: Integers, counter: Counter) -> tuple[Lanes, Counter]:
    """A shock that every line's scenario at these places shares; or for -1, a draw of this line's own."""
    if shared >= 0:
        return simd_random.normals_at(splitmix.start(plan.shared_key, shared), places), counter
    z, counter = simd_random.normal(counter)
    return z, counter


@inlined
def draw_new_factors(
    new_factors: NewFactors, plan: Plan, chosen: Integers, places: Integers, factors: Floats, counter: Counter
) -> tuple[Lanes, Counter]:
    """The future factors' deviations, after those of the live ones; and what their trends add to the line."""
    size, trend = len(factors) - len(new_factors.shift), same(0.0)
    for new in range(len(new_factors.shift)):
        z, counter = normal_for(plan.shared[new], plan, places, counter)
        step = z * sqrt(pick(new_factors.variance[new], chosen))
        put(factors, size + new, step + inherit(new_factors, new, chosen, factors, 0))
        trend += plan.trend[new] * step
    return trend, counter


@inlined
def draw_case_factors(
    view: CaseView, plan: Plan, places: Integers, factors: Floats, counter: Counter
) -> tuple[Lanes, Counter]:
    """factors = loadings · z; and what their trends add to the line."""
    trend = same(0.0)
    for i in range(len(view.shared)):
        z, counter = simd_random.normal(counter)
        if view.shared[i] >= 0:
            common, _ = normal_for(view.shared[i], plan, places, counter)
            z = view.loading * common + math.sqrt(1.0 - view.loading**2) * z
        put(factors, i, z)
        trend += view.trend[i] * z
    for i in range(len(view.shared) - 1, -1, -1):
        total = same(0.0)
        for k in range(i + 1):
            total += view.loadings[i, k] * get(factors, k)
        put(factors, i, total)
    return trend, counter


@inlined
def draw_effects(
    effects: Effects, plan: Plan, places: Integers, multipliers: Floats, counter: Counter
) -> tuple[Lanes, Lanes]:
    """Two rows of `multipliers` a period, for a pair's sides; and what trends and systemic risk add to the line."""
    periods, trend, systemic = len(effects.factor), same(0.0), same(0.0)
    for period in range(periods):
        put(multipliers, 2 * period, same(0.0))
    for effect in range(len(effects.shared)):
        z, counter = normal_for(effects.shared[effect], plan, places, counter)
        trend, systemic = trend + effects.trend[effect] * z, systemic + effects.systemic[effect] * z
        for period in range(periods):
            add(multipliers, 2 * period, effects.weights[effect, period] * z)
    for period in range(periods):
        up, down = exp_both_ways(get(multipliers, 2 * period))
        put(multipliers, 2 * period, up * effects.factor[period])
        put(multipliers, 2 * period + 1, down * effects.factor[period])
    return trend, systemic

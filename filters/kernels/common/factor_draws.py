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
                put(inverses, i, where(rest > larger(1e-7 * variance, 0.0), 1.0 / sqrt(rest), 0.0))
            put(matrix, row + j, rest * get(inverses, j))


@inlined
def deviate(root: Floats, size: int, factors: Floats, counter: Counter) -> Counter:
    """Draw the factors' deviations from their mean."""
    for i in range(size):
        z, counter = simd_random.normal(counter)
        put(factors, i, z)
    for i in range(size - 1, -1, -1):
        row, even, odd = triangle(i, 0), same(0.0), same(0.0)
        for k in range(0, i, 2):
            even += get(root, row + k) * get(factors, k)
            odd += get(root, row + k + 1) * get(factors, k + 1)
        if i % 2 == 0:
            even += get(root, row + i) * get(factors, i)
        put(factors, i, even + odd)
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

"""Random `Lanes`. A function that draws takes a counter, as in `draws`, and gives it back advanced."""

import numpy as np

from filters.arrays import Integers
from filters.kernels.runtime.jit import inlined
from filters.kernels.runtime.simd import WIDTH, Lanes, anywhere, same, scrambled, sqrt, where, with_lane
from filters.kernels.runtime.simd_math import exp, larger, log, smaller
from filters.kernels.runtime.splitmix import STRIDE, Counter, scramble

# From this precision or this many expected claims on, a Tweedie amount is drawn as a shifted gamma.
SMOOTH, MANY = 8.0, 30.0


@inlined
def uniform(counter: Counter) -> tuple[Lanes, Counter]:
    """Strictly between 0 and 1."""
    return scrambled(counter, STRIDE) - (1.0 - 2.0**-53), counter + Counter(WIDTH) * STRIDE


@inlined
def normal(counter: Counter) -> tuple[Lanes, Counter]:
    level, counter = uniform(counter)
    return normal_quantile(level), counter


@inlined
def normals_at(counter: Counter, places: Integers) -> Lanes:
    """The standard normals at some places of the one sequence that starts from a counter."""
    level = same(0.0)
    for position in range(WIDTH):
        bits = scramble(counter + Counter(places[position] + 1) * STRIDE)
        level = with_lane(level, position, (np.int64(bits >> Counter(12)) + 0.5) * 2.0**-52)
    return normal_quantile(level)


@inlined
def normal_quantile(level: Lanes) -> Lanes:
    """Acklam's rational approximation, whose relative error is under 1.2e-9."""
    x = level - 0.5
    r = x * x
    top = ((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r + 138.3577518672690
    top = ((top * r - 30.66479806614716) * r + 2.506628277459239) * x
    low = ((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r + 66.80131188771972
    z = top / ((low * r - 13.28068155288572) * r + 1.0)
    in_tail = r > 0.47575**2
    if anywhere(in_tail):
        r = sqrt(-2.0 * log(smaller(level, 1.0 - level)))
        top = (
            (-0.007784894002430293 * r - 0.3223964580411365) * r - 2.400758277161838
        ) * r - 2.549732539343734
        top = (top * r + 4.374664141464968) * r + 2.938163982698783
        low = (
            (0.007784695709041462 * r + 0.3224671290700398) * r + 2.445134137142996
        ) * r + 3.754408661907416
        z = where(in_tail, where(x < 0.0, top, -top) / (low * r + 1.0), z)
    return z


@inlined
def gamma(shape: Lanes, counter: Counter) -> tuple[Lanes, Counter]:
    """Gamma with scale 1, by Marsaglia and Tsang's method. A shape under 1 is drawn one higher, and scaled down."""
    is_small = shape < 1.0
    base = where(is_small, shape + 1.0, shape) - 1.0 / 3.0
    slope, value = 1.0 / sqrt(9.0 * base), same(0.0)
    waiting = base > 0.0
    while anywhere(waiting):
        z, counter = normal(counter)
        level, counter = uniform(counter)
        root, square = 1.0 + slope * z, z * z
        cube = root * root * root
        # The log of the chance of acceptance is about -z⁴ / (108 base), so the squeeze tightens with the shape.
        accepted = (1.0 - level) * base > 0.0221 * square * square
        if anywhere(waiting & ~accepted):
            accepted |= log(level) < 0.5 * square + base * (1.0 - cube + log(larger(cube, 1e-300)))
        value = where(waiting, base * cube, value)
        waiting &= ~(accepted & (cube > 0.0))
    if anywhere(is_small):
        level, counter = uniform(counter)
        value = where(is_small, value * exp(log(level) / shape), value)
    return value, counter


@inlined
def poisson(mean: Lanes, counter: Counter) -> tuple[Lanes, Counter]:
    """By inversion, for a mean up to `MANY`."""
    level, counter = uniform(counter)
    chance, count = exp(-mean), same(0.0)
    for next_count in range(1, 120):
        level -= chance
        if not anywhere(level > 0.0):
            break
        count = where(level > 0.0, next_count, count)
        chance *= mean * (1.0 / next_count)
    return count, counter


@inlined
def tweedie(precision: Lanes, power: Lanes, counter: Counter) -> tuple[Lanes, Counter]:
    """An amount over its mean, given λ = μ²⁻ᵖ / φ: a Poisson number of gamma claims.

    Where there are many claims it is a shifted gamma with the same first three moments.
    """
    is_lumpy = (precision < SMOOTH) & (precision < MANY * (2.0 - power))
    shape = 4.0 * precision / (power * power)
    count, excess = same(0.0), larger(power - 1.0, 1e-12)
    if anywhere(is_lumpy):
        count, counter = poisson(where(is_lumpy, precision / (2.0 - power), 0.0), counter)
        shape = where(is_lumpy, where(count > 0.0, count * (2.0 - power) / excess, 1e3), shape)
    value, counter = gamma(shape, counter)
    lumpy = where(count > 0.0, value * excess / precision, 0.0)
    return where(is_lumpy, lumpy, larger(1.0 + 2.0 / power * (value / shape - 1.0), 0.0)), counter

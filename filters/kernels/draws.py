"""Random numbers from an explicit 64-bit counter (SplitMix64).

Each function takes the counter and gives it back advanced. A scenario or particle starts its own counter
from a key and its number, so that the draws do not depend on which thread makes them.
"""

import math

import numpy as np

from filters.kernels.compiling import part

Counter = np.uint64
STRIDE = Counter(0x9E3779B97F4A7C15)
# Above this mean a Poisson count is not drawn by inversion.
MANY = 30.0


@part
def scramble(bits: Counter) -> Counter:
    bits = (bits ^ (bits >> Counter(30))) * Counter(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> Counter(27))) * Counter(0x94D049BB133111EB)
    return bits ^ (bits >> Counter(31))


@part
def start(key: int, number: int) -> Counter:
    return scramble(scramble(Counter(key)) + Counter(number) * STRIDE)


@part
def uniform(counter: Counter) -> tuple[float, Counter]:
    """Strictly between 0 and 1."""
    counter += STRIDE
    return (float(np.int64(scramble(counter) >> Counter(12))) + 0.5) * 2.0**-52, counter


@part
def normal_quantile(level: float) -> float:
    """Acklam's rational approximation, with a relative error under 1.2e-9."""
    x = level - 0.5
    if abs(x) <= 0.47575:
        r = x * x
        top = ((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r + 138.3577518672690
        top = (top * r - 30.66479806614716) * r + 2.506628277459239
        low = ((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r + 66.80131188771972
        return x * top / ((low * r - 13.28068155288572) * r + 1.0)
    r = math.sqrt(-2.0 * math.log(min(level, 1.0 - level)))
    top = ((-0.007784894002430293 * r - 0.3223964580411365) * r - 2.400758277161838) * r - 2.549732539343734
    top = (top * r + 4.374664141464968) * r + 2.938163982698783
    low = ((0.007784695709041462 * r + 0.3224671290700398) * r + 2.445134137142996) * r + 3.754408661907416
    return math.copysign(top / (low * r + 1.0), x)


@part
def normal(counter: Counter) -> tuple[float, Counter]:
    level, counter = uniform(counter)
    return normal_quantile(level), counter


@part
def gamma(shape: float, counter: Counter) -> tuple[float, Counter]:
    """Gamma with scale 1, by Marsaglia and Tsang's squeeze."""
    boost = 1.0
    if shape < 1.0:
        level, counter = uniform(counter)
        boost = math.exp(math.log(level) / shape)
        shape += 1.0
    base = shape - 1.0 / 3.0
    slope = 1.0 / math.sqrt(9.0 * base)
    while True:
        z, counter = normal(counter)
        level, counter = uniform(counter)
        cube = (1.0 + slope * z) ** 3
        # The log of the acceptance chance is about -z⁴ / (108 base), so the squeeze tightens with the shape.
        if cube > 0.0 and (
            (1.0 - level) * base > 0.0221 * z**4
            or math.log(level) < 0.5 * z * z + base * (1.0 - cube + math.log(cube))
        ):
            return boost * base * cube, counter


@part
def poisson(mean: float, counter: Counter) -> tuple[int, Counter]:
    """By inversion, for a mean up to `MANY`."""
    level, counter = uniform(counter)
    chance = math.exp(-mean)
    count = 0
    while level > chance and count < 200:
        level -= chance
        count += 1
        chance *= mean / count
    return count, counter

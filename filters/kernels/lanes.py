"""Arithmetic without calls or branches, so that a loop over many particles compiles to vector instructions."""

import math

import numba
import numpy as np

from filters.arrays import Floats
from filters.kernels import draws
from filters.kernels.compiling import part
from filters.kernels.draws import Counter

# Particles are worked on in blocks of this many, one to a lane.
LANES = 128
_HALF = LANES // 2
_ROUNDING = 1.5 * 2.0**52  # Adding it leaves the nearest whole number in a float's lowest bits.
_EXP = tuple(1 / math.factorial(k) for k in range(9, -1, -1))
_ATANH = tuple(np.float32(2 / k) for k in range(9, 0, -2))
_SINE = tuple(np.float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_COSINE = tuple(np.float32((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))


@part
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Highest power first."""
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@part
def exp(x: float) -> float:
    """Within a relative 1e-11 for |x| ≤ 700, and constant beyond."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    shifted = x * (1.0 / math.log(2.0)) + (_ROUNDING + 1023.0)
    rest = x - (shifted - (_ROUNDING + 1023.0)) * math.log(2.0)
    return polynomial(_EXP, rest) * np.int64(np.float64(shifted).view(np.int64) << 52).view(np.float64)


@part
def _radius(bits: np.int32) -> np.float32:
    """√(−2 log u), for the uniform u that 31 bits spell."""
    level = (np.float32(bits) + np.float32(0.5)) * np.float32(2.0**-31)
    raw = np.float32(level).view(np.int32)
    exponent = np.int32(np.int32(raw - 0x3F3504F3) >> 23)  # So that the rest lies between √½ and √2.
    rest = np.int32(raw - (exponent << 23)).view(np.float32)
    ratio = (rest - np.float32(1.0)) / (rest + np.float32(1.0))
    log = np.float32(exponent) * np.float32(math.log(2.0)) + ratio * polynomial(_ATANH, ratio * ratio)  # type: ignore[arg-type]
    return np.float32(np.sqrt(np.float32(-2.0) * log))


@part
def fill_normals(target: Floats, counter: Counter, words: np.ndarray) -> Counter:
    """A standard normal for each lane, by Box and Muller in single precision. `words` is int32 scratch."""
    for k in range(_HALF):
        bits = draws.scramble(counter + Counter(k + 1) * draws.STRIDE)
        words[k], words[_HALF + k] = np.int32(bits >> Counter(32)), np.int32(bits)
    for k in range(_HALF):
        radius = _radius(np.int32(words[k] & 0x7FFFFFFF))
        angle = np.float32(words[_HALF + k]) * np.float32(math.pi * 2.0**-32)  # In half of the circle.
        target[k] = radius * angle * polynomial(_SINE, angle * angle)  # type: ignore[arg-type]
        target[_HALF + k] = (radius if words[k] < 0 else -radius) * polynomial(_COSINE, angle * angle)  # type: ignore[arg-type]
    return counter + Counter(_HALF) * draws.STRIDE


@part
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    for lane in range(LANES):
        target[lane] += factor * source[lane]


@numba.njit(forceinline=True, fastmath={"contract", "reassoc"})  # type: ignore[untyped-decorator]
def dot(first: Floats, second: Floats) -> float:
    """The compiler may add in any order, but on one machine it is always the same."""
    total = 0.0
    for lane in range(LANES):
        total += first[lane] * second[lane]
    return total

"""Single-precision arithmetic without calls or branches, so that a loop over particles is vector instructions.

A plain number would widen a sum to double precision, so every constant here is `Single`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from filters.arrays import Floats
from filters.kernels.runtime import simd_math, splitmix
from filters.kernels.runtime.jit import inlined, kernel, summing
from filters.kernels.runtime.simd import WIDTH
from filters.kernels.runtime.splitmix import Counter

Single = np.float32
Singles = NDArray[np.float32]

# Particles are worked on in blocks of this many, one to a lane.
LANES = 256
ZERO, HALF, ONE, TWO = (Single(x) for x in (0, 0.5, 1, 2))
_PAIRS, _LARGEST, _LOG_2 = LANES // 2, Single(80), Single(math.log(2))
_ROUNDING = Single(1.5 * 2**23 + 127)  # Adding it leaves a whole number's exponent field in the lowest bits.
_EXCESS = tuple(Single(1 / math.factorial(k)) for k in range(7, 1, -1))
_ATANH = tuple(Single(2 / k) for k in range(9, 0, -2))
_SINE = tuple(Single((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_COSINE = tuple(Single((-1) ** k / math.factorial(2 * k)) for k in range(5, -1, -1))


@inlined
def polynomial(coefficients: tuple[Single, ...], x: Single) -> Single:
    """Highest power first."""
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inlined
def within(x: Single, low: Single, high: Single) -> Single:
    x = x if x > low else low
    return x if x < high else high


@inlined
def _split(x: Single) -> tuple[Single, Single, Single]:
    """eˣ = scale × (1 + rest + excess), with scale a power of 2 and the rest small."""
    x = within(x, -_LARGEST, _LARGEST)
    shifted = x * (ONE / _LOG_2) + _ROUNDING
    rest = x - (shifted - _ROUNDING) * _LOG_2
    scale = np.int32(Single(shifted).view(np.int32) << 23).view(np.float32)
    return scale, rest, rest * rest * polynomial(_EXCESS, rest)


@inlined
def exp(x: Single) -> Single:
    """Constant beyond ±80."""
    scale, rest, excess = _split(x)
    return scale * (rest + excess) + scale


@inlined
def exp_excess(x: Single) -> Single:
    """eˣ − 1 − x, with no cancellation near 0."""
    scale, rest, excess = _split(x)
    return scale * excess + ((scale * rest - x) + (scale - ONE))


@inlined
def log(x: Single) -> Single:
    bits = Single(x).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # So that the rest lies between √½ and √2.
    rest = np.int32(bits - (exponent << 23)).view(np.float32)
    ratio = (rest - ONE) / (rest + ONE)
    return Single(exponent) * _LOG_2 + ratio * polynomial(_ATANH, ratio * ratio)


@inlined
def _stir(word: np.uint32, factor: int) -> np.uint32:
    return np.uint32(np.uint32(word ^ (word >> np.uint32(16))) * np.uint32(factor))


@inlined
def _word(number: int, key: Counter) -> np.int32:
    """32 random bits: three rounds of xor-shift and multiply, with half of the key before and half within."""
    word = _stir(np.uint32(np.uint32(number) + np.uint32(key)), 0x7FEB352D)
    word = _stir(_stir(np.uint32(word ^ np.uint32(key >> Counter(32))), 0x85EBCA6B), 0xC2B2AE35)
    return np.int32(word ^ (word >> np.uint32(16)))


@inlined
def fill_normals(target: Singles, counter: Counter) -> Counter:
    """A standard normal for each lane, by Box and Muller."""
    counter += splitmix.STRIDE
    key = splitmix.scramble(counter)
    # Short loops, since the processor can overlap only so much of one round with the next.
    for lane in range(LANES):
        target[lane] = (Single(_word(lane, key)) + HALF) * Single(2.0**-31)  # Uniform from −1 to 1.
    for k in range(_PAIRS):
        target[k] = np.copysign(TWO * log(abs(target[k])), target[k])
    for k in range(_PAIRS):
        # The angle covers half of the circle, and the radius's sign gives the other.
        radius, angle = (
            np.copysign(np.sqrt(abs(target[k])), target[k]),
            target[_PAIRS + k] * Single(math.pi / 2),
        )
        target[k] = radius * angle * polynomial(_SINE, angle * angle)
        target[_PAIRS + k] = radius * polynomial(_COSINE, angle * angle)
    return counter


@inlined
def fill(target: Singles, value: float) -> None:
    for lane in range(LANES):
        target[lane] = Single(value)


@inlined
def add_scaled(target: Singles, factor: float, source: Singles) -> None:
    for lane in range(LANES):
        target[lane] += Single(factor) * source[lane]


@inlined
def add_combination(target: Singles, factors: Floats, rows: Singles, first: int, last: int) -> None:
    """Add Σ factor × row, four rows to a pass."""
    whole = last - (last - first) % 4
    for j in range(first, whole, 4):
        a, b, c, d = (
            Single(factors[j]),
            Single(factors[j + 1]),
            Single(factors[j + 2]),
            Single(factors[j + 3]),
        )
        w, x, y, z = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
        for lane in range(LANES):
            target[lane] += (a * w[lane] + b * x[lane]) + (c * y[lane] + d * z[lane])
    for j in range(whole, last):
        add_scaled(target, factors[j], rows[j])


@summing
def dots(values: Singles, rows: Singles, j: int) -> tuple[Single, Single, Single, Single]:
    """values · rows[k] for the four rows from j on. `values` is (LANES,).

    The compiler may add in any order, but on one machine the order is always the same.
    """
    a = b = c = d = ZERO
    w, x, y, z = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
    for lane in range(LANES):
        value = values[lane]
        a, b, c, d = a + value * w[lane], b + value * x[lane], c + value * y[lane], d + value * z[lane]
    return a, b, c, d


@kernel
def workspace(rows: int) -> Singles:
    """Zeros of shape (rows, LANES), aligned with the cache's lines."""
    return simd_math.workspace(rows * LANES // (2 * WIDTH)).view(np.float32).reshape(rows, LANES)

"""Elementary functions of `Lanes`, and moves between them and ordinary arrays."""

import math

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.runtime.jit import inlined, kernel
from filters.kernels.runtime.simd import (
    WIDTH,
    Lanes,
    exponent_bits,
    get,
    put,
    same,
    shifted_up,
    turn_in,
    turn_out,
    where,
    with_lane,
)

# Adding this rounds a float to a whole number, and leaves that number's biased exponent in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10


@inlined
def larger(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


@inlined
def smaller(a: Lanes, b: Lanes) -> Lanes:
    return where(a < b, a, b)


@inlined
def exp(x: Lanes) -> Lanes:
    """Within 1e-14 of itself. An argument beyond ±700 counts as ±700."""
    x = smaller(larger(x, -700.0), 700.0)
    rounded = x * (1 / math.log(2.0)) + _ROUNDER
    twos = rounded - _ROUNDER
    r = x - twos * _LN2_HIGH - twos * _LN2_LOW
    r2 = r * r
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    high = (1 / 720 + r * (1 / 5040)) + r2 * (
        (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    )
    return (1.0 + (r + r2 * (low + r2 * r2 * high))) * shifted_up(rounded)


@inlined
def exp_both_ways(x: Lanes) -> tuple[Lanes, Lanes]:
    """eˣ and e⁻ˣ, each within 1e-8 of itself, for less than the price of one `exp`."""
    x = smaller(larger(x, -700.0), 700.0)
    rounded = x * (1 / math.log(2.0)) + _ROUNDER
    twos = rounded - _ROUNDER
    r = x - twos * math.log(2.0)
    r2 = r * r
    even = 1.0 + r2 * (1 / 2 + r2 * (1 / 24 + r2 * (1 / 720)))
    odd = r * (1.0 + r2 * (1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040))))
    return (even + odd) * shifted_up(rounded), (even - odd) * shifted_up(_ROUNDER - twos)


@inlined
def log(x: Lanes) -> Lanes:
    """Within 2e-13, for an argument from 1e-300 to 1e300."""
    twos = exponent_bits(x * math.sqrt(2.0)) - (2.0**52 + 1023)
    near_one = x * shifted_up(_ROUNDER - twos)
    s = (near_one - 1.0) / (near_one + 1.0)
    s2 = s * s
    s4 = s2 * s2
    series = (2 / 3 + s2 * (2 / 5)) + s4 * (
        (2 / 7 + s2 * (2 / 9)) + s4 * (2 / 11 + s2 * (2 / 13) + s4 * (2 / 15))
    )
    return twos * math.log(2.0) + s * (2.0 + s2 * series)


@inlined
def log_gamma(x: Lanes) -> Lanes:
    """Within 1e-7, by Stirling's series four steps further on."""
    far = x + 4.0
    inverse = 1.0 / far
    tail = inverse * (1 / 12 - inverse * inverse * (1 / 360 - inverse * inverse * (1 / 1260)))
    stirling = (far - 0.5) * log(far) - far + 0.5 * math.log(math.tau) + tail
    return stirling - log(x * (x + 1.0) * (x + 2.0) * (x + 3.0))


@inlined
def add(array: Floats, row: int, value: Lanes) -> None:
    put(array, row, get(array, row) + value)


@inlined
def pick(values: Floats, particles: Integers) -> Lanes:
    result = same(0.0)
    for position in range(WIDTH):
        result = with_lane(result, position, values[particles[position]])
    return result


@inlined
def pick_rows(table: Floats, particles: Integers, into: Floats) -> None:
    """Turn the rows of `WIDTH` particles into the first rows of a working array."""
    whole = table.shape[1] // WIDTH * WIDTH
    for column in range(0, whole, WIDTH):
        turn_in(table, particles, into, column)
    for column in range(whole, table.shape[1]):
        put(into, column, pick(table[:, column], particles))


@inlined
def place_rows(work: Floats, particles: Integers, table: Floats) -> None:
    """The reverse of `pick_rows`."""
    whole = table.shape[1] // WIDTH * WIDTH
    for column in range(0, whole, WIDTH):
        turn_out(table, particles, work, column)
    for column in range(whole, table.shape[1]):
        for position in range(WIDTH):
            table[particles[position], column] = work[column, position]


@inlined
def triangle(i: int, j: int) -> int:
    """Where an entry of a symmetric matrix is among its packed lower rows."""
    return (max(i, j) * (max(i, j) + 1) >> 1) + min(i, j)


@kernel
def workspace(rows: int) -> Floats:
    """A working array of zeros, in which no row straddles two cache lines."""
    memory = np.zeros((rows + 1) * WIDTH)
    start = -int(np.int64(memory.ctypes.data) // 8) % WIDTH
    return memory[start : start + rows * WIDTH].reshape(rows, WIDTH)

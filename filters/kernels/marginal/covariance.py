"""Work on packed covariance matrices: the lower triangle, row after row, for `WIDTH` particles at once."""

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import NewFactors, inherit
from filters.kernels.runtime.jit import inlined
from filters.kernels.runtime.simd import Lanes, get, put, same
from filters.kernels.runtime.simd_math import add, pick, triangle


@inlined
def add_column(covariance: Floats, column: int, factor: Lanes, size: int, target: Floats, start: int) -> None:
    """Add `factor` times the first `size` entries of a column to the rows of `target` from `start` on."""
    for i in range(size):
        add(target, start + i, factor * get(covariance, triangle(i, column)))


@inlined
def propagate(
    new_factors: NewFactors, particles: Integers, size: int, mean: Floats, covariance: Floats
) -> None:
    """Append the new factors to Gaussians that have `size` of them.

    For x = a · parents + shift + N(0, q):  E x = a · mean + shift;  cov(x, ·) = a · covariance;
    var x = a · cov(x, ·) + q.
    """
    for new_factor in range(len(new_factors.shift)):
        new = size + new_factor
        row = triangle(new, 0)
        for i in range(new):
            put(covariance, row + i, same(0.0))
        variance = pick(new_factors.variance[new_factor], particles)
        for slot in range(3):
            if new_factors.parents[new_factor, slot] >= 0:
                coefficient = pick(new_factors.coefficients[new_factor, slot], particles)
                add_column(
                    covariance, new_factors.parents[new_factor, slot], coefficient, new, covariance, row
                )
        put(covariance, row + new, variance + inherit(new_factors, new_factor, particles, covariance, row))
        put(mean, new, new_factors.shift[new_factor] + inherit(new_factors, new_factor, particles, mean, 0))


@inlined
def downdate(
    covariance: Floats, gains: Floats, shrink: Floats, keep: Integers, scratch: Floats, packed: Floats
) -> None:
    """Pack covariance − Σ shrink × gain gainᵀ for the kept factors, in tiles of 3 by 2 that stay in registers."""
    count, size = len(shrink), len(keep)
    for i in range(size):  # Now each kept factor's gains lie together, after three places for scaled ones.
        for seen in range(count):
            put(scratch, (i + 3) * count + seen, get(gains, seen * gains.shape[1] + keep[i]))
    for i in range(0, size, 3):
        for k in range(3):
            for seen in range(count):
                put(scratch, 3 * seen + k, get(shrink, seen) * get(scratch, (i + k + 3) * count + seen))
        for j in range(0, min(i + 3, size), 2):
            a = b = c = d = e = f = same(0.0)
            for seen in range(count):
                left, right = get(scratch, (j + 3) * count + seen), get(scratch, (j + 4) * count + seen)
                x, y, z = get(scratch, 3 * seen), get(scratch, 3 * seen + 1), get(scratch, 3 * seen + 2)
                a, b, c = a + x * left, b + x * right, c + y * left
                d, e, f = d + y * right, e + z * left, f + z * right
            subtract(covariance, keep, i, j, a, b, packed)
            subtract(covariance, keep, i + 1, j, c, d, packed)
            subtract(covariance, keep, i + 2, j, e, f, packed)


@inlined
def subtract(
    covariance: Floats, keep: Integers, i: int, j: int, left: Lanes, right: Lanes, packed: Floats
) -> None:
    """Entries j and j + 1 of row i, as far as they lie in the lower triangle."""
    if j <= i < len(keep):
        row, old = triangle(i, 0) + j, keep[np.uint64(i)]
        put(packed, row, get(covariance, triangle(old, keep[np.uint64(j)])) - left)
        if j < i:
            put(packed, row + 1, get(covariance, triangle(old, keep[np.uint64(j + 1)])) - right)

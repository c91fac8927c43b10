import numba
import numpy as np
import pytest
from scipy import stats

from filters.kernels.paper import float32
from filters.kernels.runtime import splitmix


@numba.njit
def normals(count, rows):
    result = np.empty((count, rows, float32.LANES), dtype=np.float32)
    for block in range(count):
        counter = splitmix.start(7, block)
        for row in range(rows):
            counter = float32.fill_normals(result[block, row], counter)
    return result


@numba.njit
def functions(points):
    return [(float32.exp(x), float32.exp_excess(x), float32.log(abs(x))) for x in points]


def test_normals_are_standard_and_independent_across_lanes_rows_and_blocks():
    z = normals(1000, 4).astype(float)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert np.mean(z**4) == pytest.approx(3, abs=4 * (96 / z.size) ** 0.5)
    for axis, lag in [(0, 1), (1, 1), (2, 1), (2, 2), (2, float32.LANES // 2)]:
        other = np.roll(z, lag, axis)
        assert abs(np.mean(z * other)) < 5 / z.size**0.5
        assert abs(np.mean((z**2 - 1) * (other**2 - 1))) < 10 / z.size**0.5


def test_exp_and_log_are_good_to_single_precision():
    points = (np.geomspace(1e-9, 79, 2000) * [[1], [-1]]).ravel().astype(np.float32)
    exp, excess, log = np.array(functions(points)).T
    x = points.astype(float)
    assert exp == pytest.approx(np.exp(x), rel=1e-6, abs=0)
    assert excess == pytest.approx(np.where(abs(x) < 1e-7, x * x / 2, np.expm1(x) - x), rel=3e-6, abs=0)
    assert log == pytest.approx(np.log(abs(x)), rel=1e-6)

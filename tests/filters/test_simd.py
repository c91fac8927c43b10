import numpy as np
from numba import njit
from scipy import special, stats

from filters.kernels import draws, simd_draws, simd_math
from filters.kernels.simd import WIDTH, get, put, same


@njit
def elementary(values, logs):
    results = np.empty((3, *values.shape))
    for row in range(len(values)):
        put(results[0], row, simd_math.exp(get(logs, row)))
        put(results[1], row, simd_math.log(get(values, row)))
        put(results[2], row, simd_math.log_gamma(get(values, row)))
    return results


@njit
def drawn(rows, shape):
    results, counter = np.empty((2, rows, WIDTH)), draws.start(0, 0)
    for row in range(rows):
        normal, counter = simd_draws.normal(counter)
        gamma, counter = simd_draws.gamma(same(shape), counter)
        put(results[0], row, normal)
        put(results[1], row, gamma)
    return results


def test_elementary_functions_are_within_their_stated_bounds():
    logs = np.concatenate([np.linspace(-690, 690, 4000), np.linspace(-8, 8, 4000)]).reshape(-1, WIDTH)
    values = np.exp(logs)
    exp, log, log_gamma = elementary(values, logs)
    np.testing.assert_allclose(exp, values, rtol=1e-14)
    np.testing.assert_allclose(log, logs, rtol=0, atol=2e-13)
    np.testing.assert_allclose(log_gamma[500:], special.gammaln(values[500:]), rtol=0, atol=1e-7)


def test_draws_follow_their_laws_and_lanes_are_independent():
    for shape in (0.2, 1.0, 40.0):
        normals, gammas = drawn(20_000, shape)
        assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
        assert stats.kstest(gammas.ravel(), "gamma", args=(shape,)).pvalue > 1e-3
        correlations = np.corrcoef(np.hstack([normals, gammas]).T) - np.eye(2 * WIDTH)
        assert np.abs(correlations).max() < 4.5 / 20_000**0.5

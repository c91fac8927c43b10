import numpy as np
from numba import njit
from scipy import special, stats

from filters.kernels.runtime import simd_math, simd_random, splitmix
from filters.kernels.runtime.simd import WIDTH, get, put, same


@njit
def elementary(values, logs):
    results = np.empty((5, *values.shape))
    for row in range(len(values)):
        put(results[0], row, simd_math.exp(get(logs, row)))
        put(results[1], row, simd_math.log(get(values, row)))
        put(results[2], row, simd_math.log_gamma(get(values, row)))
        up, down = simd_math.exp_both_ways(get(logs, row))
        put(results[3], row, up)
        put(results[4], row, down)
    return results


@njit
def drawn(rows, shape):
    results, counter = np.empty((2, rows, WIDTH)), splitmix.start(0, 0)
    for row in range(rows):
        normal, counter = simd_random.normal(counter)
        gamma, counter = simd_random.gamma(same(shape), counter)
        put(results[0], row, normal)
        put(results[1], row, gamma)
    return results


def test_elementary_functions_are_within_their_stated_bounds():
    logs = np.concatenate([np.linspace(-690, 690, 4000), np.linspace(-8, 8, 4000)]).reshape(-1, WIDTH)
    values = np.exp(logs)
    exp, log, log_gamma, up, down = elementary(values, logs)
    np.testing.assert_allclose([up, down], [values, 1 / values], rtol=1e-8)
    np.testing.assert_allclose(exp, values, rtol=1e-14)
    np.testing.assert_allclose(log, logs, rtol=0, atol=2e-13)
    np.testing.assert_allclose(log_gamma[500:], special.gammaln(values[500:]), rtol=0, atol=1e-7)


def test_draws_follow_their_distributions_and_lanes_are_independent():
    for shape in (0.2, 1.0, 40.0):
        normals, gammas = drawn(20_000, shape)
        assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-3
        assert stats.kstest(gammas.ravel(), "gamma", args=(shape,)).pvalue > 1e-3
        correlations = np.corrcoef(np.hstack([normals, gammas]).T) - np.eye(2 * WIDTH)
        assert np.abs(correlations).max() < 4.5 / 20_000**0.5


@njit
def there_and_back(table, particles):
    work, copy = simd_math.workspace(table.shape[1]), np.zeros(table.shape)
    simd_math.pick_rows(table, particles, work)
    simd_math.place_rows(work, particles, copy)
    return work, copy


def test_rows_are_turned_into_lanes_and_back():
    particles = np.array([9, 0, 3, 3, 7, 1, 10, 4])
    for columns in (0, 5, WIDTH, 2 * WIDTH + 3):
        table = np.random.default_rng(0).random((11, columns))
        work, copy = there_and_back(table, particles)
        assert np.array_equal(work, table[particles].T)
        assert np.array_equal(copy, table * np.isin(np.arange(11), particles)[:, None])


@njit
def shared(key, places):
    results = np.empty(places.shape)
    for row in range(len(places)):
        put(results, row, simd_random.normals_at(splitmix.start(key, 0), places[row]))
    return results.ravel()


def test_a_shared_shock_is_a_standard_normal_that_depends_only_on_its_key_and_place():
    places = np.arange(80_000)
    normals, order = shared(0, places.reshape(-1, WIDTH)), np.random.default_rng(0).permutation(places)
    assert stats.kstest(normals, "norm").pvalue > 1e-3
    assert np.array_equal(shared(0, order.reshape(-1, WIDTH)), normals[order])
    for other in (np.roll(normals, 1), shared(1, places.reshape(-1, WIDTH))):
        assert abs(np.mean(normals * other)) < 4.5 / len(places) ** 0.5

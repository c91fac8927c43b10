import itertools

import mpmath
import numpy as np
import pytest
from numba import njit
from scipy import integrate, stats

from filters.kernels.common import tweedie as kernels
from filters.kernels.marginal import moment_matching
from filters.kernels.runtime.simd import WIDTH, get, put, same
from filters.kernels.runtime.simd_math import workspace
from filters.model import tweedie


def precise_log_density(y, mu, phi, p):
    """The Poisson mixture of gamma densities, summed in 60 digits over every term that matters."""
    with mpmath.workdps(60):
        y, mu, phi, p = map(mpmath.mpf, (y, mu, phi, p))
        rate, shape, scale = mu ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1), phi * (p - 1) * mu ** (p - 1)
        peak = float(y ** (2 - p) / (phi * (2 - p)))
        width = 12 * (peak * float(p - 1)) ** 0.5 + 40
        slope = mpmath.log(rate) + shape * mpmath.log(y / scale)
        counts = range(max(1, int(peak - width)), int(peak + width))
        terms = [n * slope - mpmath.loggamma(n + 1) - mpmath.loggamma(n * shape) for n in counts]
        top = max(terms)
        total = mpmath.log(mpmath.fsum(mpmath.exp(term - top) for term in terms)) + top
        return float(total - rate - y / scale - mpmath.log(y))


@pytest.mark.parametrize("power", [1.01, 1.1, 1.5, 1.9])
@pytest.mark.parametrize("amount", [1e-200, 0.7, 1e200])
def test_the_density_matches_high_precision_sums(power, amount):
    for precision, ratio in itertools.product([1e-9, 0.5, 30.0, 450.0], [0.6, 1.00001]):
        arguments = amount, amount * ratio, amount ** (2 - power) / precision, power
        assert tweedie.log_density(*arguments) == pytest.approx(
            precise_log_density(*arguments), rel=1e-10, abs=1e-9
        )


def test_a_tiny_dispersion_gives_the_normal_density():
    sd = (1e-14 * 3.0**1.4) ** 0.5
    assert tweedie.log_density(3 + sd, 3.0, 1e-14, 1.4) == pytest.approx(
        stats.norm.logpdf(3 + sd, 3, sd), abs=1e-6
    )


def test_the_chance_of_zero_and_the_density_add_up_to_one():
    zero = np.exp(tweedie.log_density(0.0, 2.0, 1.5, 1.3))
    assert zero == pytest.approx(np.exp(-(2.0**0.7) / (1.5 * 0.7)), rel=1e-14)
    rest, _ = integrate.quad(lambda y: np.exp(tweedie.log_density(y, 2.0, 1.5, 1.3)), 0, 100)
    assert zero + rest == pytest.approx(1.0, abs=1e-8)
    assert tweedie.log_density(-1.0, 2.0, 1.5, 1.3) == -np.inf


def test_the_ends_are_the_poisson_and_the_gamma():
    counts = np.arange(1, 900)
    poisson = stats.poisson.logpmf(counts, 40) - np.log(0.5)
    np.testing.assert_allclose(tweedie.log_density(0.5 * counts, 20.0, 0.5, 1.0), poisson, atol=1e-9)
    gamma = stats.gamma.logpdf(counts, 1 / 0.3, scale=20 * 0.3)
    np.testing.assert_allclose(tweedie.log_density(counts, 20.0, 0.3, 2.0), gamma, atol=1e-9)


@njit
def fast_normalisers(precisions, powers):
    result = np.empty(precisions.shape)
    for row in range(len(result)):
        put(
            result,
            row,
            moment_matching.normaliser(
                get(precisions, row), get(powers, row), workspace(moment_matching.TERMS)
            ),
        )
    return result.ravel()


@pytest.mark.parametrize(
    "powers", [np.linspace(1.01, 1.99, 96), np.full(8, 1.0), np.full(8, 2.0)], ids=["between", "1", "2"]
)
def test_the_vector_normaliser_is_within_its_stated_bound(powers):
    powers, amounts = (each.reshape(-1, WIDTH) for each in np.meshgrid(powers, np.logspace(-6, 4, 400)))
    exact = tweedie.log_density(amounts, amounts, amounts ** (1 - powers), powers) + np.log(amounts)
    assert np.abs(fast_normalisers(amounts, powers) - exact.ravel()).max() < 1e-4


def test_the_filters_fast_normaliser_is_within_its_stated_bound():
    amounts, powers = (
        each.ravel() for each in np.meshgrid(np.logspace(-6, 4, 400), np.linspace(1.01, 1.99, 99))
    )
    dispersions = amounts ** (1 - powers)  # So that the precision is the amount.
    fast, exact = (
        kernels.log_densities(amounts, amounts, dispersions, powers, at)
        for at in (kernels.FAST, kernels.EXACT)
    )
    assert 0 < np.abs(fast - exact).max() < 1e-4


@pytest.mark.parametrize(
    ("dispersion", "power"), [(2.0, 1.15), (0.3, 1.5), (1.0, 1.85), (0.06, 1.4), (0.001, 1.6)]
)
def test_samples_follow_the_density(dispersion, power):
    count = 100_000
    drawn = tweedie.sample(np.full(count, 2.0), dispersion, power, np.random.default_rng(0))
    edges = np.quantile(drawn[drawn > 0], np.linspace(0.002, 0.998, 15))

    def chance(low, high):
        return integrate.quad(lambda y: np.exp(tweedie.log_density(y, 2.0, dispersion, power)), low, high)[0]

    chances = np.array(
        [*map(chance, edges, edges[1:]), np.exp(tweedie.log_density(0.0, 2.0, dispersion, power))]
    )
    counts = np.array([*np.histogram(drawn, edges)[0], np.sum(drawn == 0)])
    assert np.all(np.abs(counts - count * chances) <= 4 * np.sqrt(count * chances))
    assert abs(drawn.mean() - 2) < 4 * np.sqrt(dispersion * 2**power / count)


@njit
def tilt(amount, dispersion, power, mean, variance):
    found = moment_matching.by_tweedie(
        amount, same(dispersion), same(power), same(mean), same(variance), workspace(moment_matching.TERMS)
    )
    rows = workspace(3)
    put(rows, 0, found.log_likelihood)
    put(rows, 1, found.mean)
    put(rows, 2, found.variance)
    return rows[0, 0], rows[1, 3], rows[2, 7]


def test_a_cells_posterior_matches_fine_quadrature():
    for amount, dispersion, power, variance in itertools.product(
        [0.0, 0.2, 3.0], [0.01, 0.5], [1.2, 1.8], [0.01, 0.5]
    ):
        grid = np.linspace(-12, 6, 1801)
        logs = tweedie.log_density(amount, np.exp(grid), dispersion, power) + stats.norm.logpdf(
            grid, -0.3, variance**0.5
        )
        weights = np.exp(logs - logs.max())
        mean = np.average(grid, weights=weights)
        spread = np.average((grid - mean) ** 2, weights=weights)
        found = moment_matching.CellMoments(*tilt(amount, dispersion, power, -0.3, variance))
        assert found.log_likelihood == pytest.approx(
            logs.max() + np.log(weights.sum() * (grid[1] - grid[0])), abs=1e-3
        )
        assert found.mean == pytest.approx(mean, abs=0.005 * spread**0.5)
        assert found.variance == pytest.approx(spread, rel=0.01)

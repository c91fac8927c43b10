import numpy as np

from filters.smc import resampling


def test_systematic_resampling_gives_each_particle_its_share():
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.full(50, 0.3))
    counts = np.bincount(resampling.systematic(weights, 200, random), minlength=50)
    assert np.all(np.abs(counts - 200 * weights) < 1)


def test_jitter_keeps_the_weighted_mean_and_covariance():
    random, count = np.random.default_rng(0), 200_000
    values = np.array([[1.0, 0.0], [0.8, 0.6]]) @ random.standard_normal((2, count))
    weights, _ = resampling.reweight(np.full(count, 1 / count), -((values[0] - 1) ** 2) / 2)
    moved = resampling.jitter(values, weights, resampling.systematic(weights, count, random), 0.7, random)
    np.testing.assert_allclose(moved.mean(axis=1), values @ weights, atol=4 / count**0.5)
    np.testing.assert_allclose(np.cov(moved), np.cov(values, aweights=weights), atol=4 / count**0.5)

"""With Θ fixed and log-normal cells the posterior is one Gaussian, which `tests.support.hoerl_gaussian` writes out."""

import numpy as np
import pytest

from stream.events.diagonals import split
from tests.support.hoerl_gaussian import distance, exact, fitted, known_model, open_factors, triangles
from tests.support.monte_carlo import ROUNDING


@pytest.mark.parametrize("persistence", [None, 0.7])
@pytest.mark.parametrize("by", ["row", "diagonal"])
def test_marginal_filter_equals_the_dense_gaussian(by, persistence):
    event = triangles()
    state = fitted(known_model(particles=4, persistence=persistence), split(event, by))
    ((found, truth),) = open_factors(state, exact(state, event.cells))
    sd = np.sqrt(np.diag(truth[1]))
    assert np.abs((found[0] - truth[0]) / sd).max() < ROUNDING
    assert np.abs((found[1] - truth[1]) / np.outer(sd, sd)).max() < ROUNDING


@pytest.mark.parametrize(("lines", "persistence"), [(1, None), (1, 0.7), (2, None)])
def test_liu_west_converges_to_the_dense_gaussian(lines, persistence):
    """Without jitter, which is a bias of its own, a hundred times the particles should leave a tenth of the error."""
    event = triangles(lines)
    fixed = {"filter": "liu-west", "shrinkage": 1.0, "persistence": persistence}
    few = np.mean([distance(known_model(particles=1_000, seed=seed, **fixed), event)[0] for seed in range(3)])
    error, spread = distance(known_model(particles=100_000, **fixed), event)
    assert error < few / 4
    # Among n independent draws a mean errs by 1 / √n SDs, and an SD by 1 / √(2n) of itself.
    assert spread == pytest.approx(1, abs=4 * few / 10 / 2**0.5)


def test_dual_kalman_is_near_the_dense_gaussian_but_not_on_it():
    error, spread = distance(known_model(filter="dual-kalman", particles=2), triangles())
    assert 0.01 < error < 1
    assert 0.5 < spread < 1.2

"""With Θ fixed and log-normal cells the posterior is one Gaussian, which `benchmarks.exactness` writes out."""

import numpy as np
import pytest

from benchmarks.exactness import exact, fitted, known_model, open_factors, triangles
from stream.feeds import split


@pytest.mark.parametrize("persistence", [None, 0.7])
@pytest.mark.parametrize("by", ["row", "diagonal"])
def test_marginal_filter_equals_the_dense_gaussian(by, persistence):
    event = triangles()
    state = fitted(known_model(particles=4, persistence=persistence), split(event, by))
    ((found, truth),) = open_factors(state, exact(state, event.cells))
    assert np.abs(found[0] - truth[0]).max() < 1e-8
    assert np.abs(found[1] - truth[1]).max() < 1e-8

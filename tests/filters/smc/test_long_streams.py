import numpy as np

from filters.fit import fit_cells
from filters.smc.state import State
from stream.events.cells import Cell
from stream.validation import validate
from tests.support.triangles import event, quick


def test_covariances_rounded_at_every_step_stay_positive_definite_for_2000_steps():
    """A factor that is the sum of others has no variance of its own, which the rounding must not turn negative."""
    size, horizon, random = 2000, 4, np.random.default_rng(0)
    cells = [
        Cell(origin=i + 1, development=j + 1, incremental=float(1000 * 0.5**j * random.lognormal(0, 0.02)))
        for i in range(size)
        for j in range(min(horizon, size - i))
    ]
    state = fit_cells(*validate(State("default", quick(particles=8, horizon=horizon)), event(cells)), 1).state
    (posterior,) = state.fit.posteriors.values()
    matrices = np.zeros((8, *[len(posterior.factors)] * 2))
    matrices[:, *np.tril_indices(len(posterior.factors))] = posterior.gaussians.covariance
    assert state.fit.steps == size
    assert np.linalg.eigvalsh(matrices).min() > 0

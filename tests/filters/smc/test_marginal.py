import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace

from filters.fit import fit_cells
from filters.smc.state import State
from stream.events.cells import Cell
from stream.events.diagonals import split
from stream.validation import validate
from tests.support.triangles import event, last, quick, run, triangle


def test_state_stays_the_same_size_and_positive_definite_for_hundreds_of_steps():
    cells = [cell for cell in triangle(300, first=1) if cell.development <= 5]
    events, settings = split(event(cells), "diagonal"), quick(horizon=5, particles=16, scenarios=50)
    early, _ = run(events[:30], settings)
    late, (result,) = run([event([cell for each in events[30:] for cell in each.cells])], state=early)
    before, after = early.fit.posteriors["motor"], late.fit.posteriors["motor"]
    assert len(after.factors) == len(before.factors)
    assert len(after.scaling.volumes) == len(before.scaling.volumes)
    for weights in np.eye(len(after.weights)):
        _, covariance = dataclasses.replace(after, weights=weights).moments(np.arange(len(after.factors)))
        assert np.linalg.eigvalsh(covariance).min() > 0
    truth = sum((j - 1) * 400 * j**0.5 * np.exp(-0.6 * j + 0.005) for j in range(2, 6))
    assert result.total.low < truth < result.total.high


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


@pytest.mark.parametrize("size", [1e-12, 1e25])
def test_one_absurd_amount_still_gives_a_finite_result(size):
    cells = [
        replace(c, incremental=size) if (c.origin, c.development) == (2003, 2) else c for c in triangle()
    ]
    total = last([event(cells)]).total
    assert np.isfinite([total.mean, total.sd, total.simulation_error]).all()
    assert total.mean > 0

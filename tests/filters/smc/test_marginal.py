import numpy as np
import pytest
from msgspec.structs import replace

from filters.model.factors import Kind, label
from filters.model.priors import Prior
from filters.smc import resampling
from stream.events.cells import Cell
from stream.events.diagonals import split
from tests.support.triangles import event, last, quick, run, triangle


def test_state_stays_the_same_size_and_positive_definite_for_hundreds_of_steps():
    cells = [cell for cell in triangle(300, first=1) if cell.development <= 5]
    events, settings = split(event(cells), "diagonal"), quick(horizon=5, particles=16, scenarios=50)
    early, _ = run(events[:30], settings)
    late, (result,) = run([event([cell for each in events[30:] for cell in each.cells])], state=early)
    before, after = early.fit.posteriors["motor"], late.fit.posteriors["motor"]
    assert after.gaussians.covariance.shape == before.gaussians.covariance.shape
    assert len(after.scaling.volumes) == len(before.scaling.volumes)
    size = len(after.factors)
    for packed in after.gaussians.covariance:
        lower = np.zeros((size, size))
        lower[np.tril_indices(size)] = packed
        assert np.linalg.eigvalsh(lower).min() > 0
    truth = sum((j - 1) * 400 * j**0.5 * np.exp(-0.6 * j + 0.005) for j in range(2, 6))
    assert abs(result.total.mean - truth) < 2 * result.total.sd


FIXED = {name: Prior(0.1) for name in ("level_step", "calendar_step")} | {
    "variation": Prior(0.05),
    "loading": Prior(0.9),
    "level": Prior(0.0, 0.2),
}


def test_lines_share_a_shock_as_a_joint_gaussian_would():
    """Two lines each see a first cell and then a step in it; the second step of each reveals the shock."""
    steps = {"a": 0.3, "b": -0.1}
    cells = [
        Cell(line=line, origin=1, development=j, incremental=100 * np.exp(step * (j - 1)).item())
        for line, step in steps.items()
        for j in (1, 2)
    ]
    settings = quick(preset="hoerl", family="lognormal", terms=(), priors=FIXED, particles=2)
    state, _ = run(split(event(cells), "diagonal"), settings)
    # Unknowns: the shock, then each line's level and own calendar step, then four cells' noise.
    shared, own, noise = 0.1 * 0.9, 0.1 * 0.19**0.5, np.log1p(0.05**2) ** 0.5
    loads = np.array(
        [[0, 0.2, 0, 0, 0], [shared, 0.2, own, 0, 0], [0, 0, 0, 0.2, 0], [shared, 0, 0, 0.2, own]]
    )
    gain = np.linalg.solve(loads @ loads.T + noise**2 * np.eye(4), loads[:, 0])
    for posterior in state.fit.posteriors.values():
        mean, variance = posterior.moments(np.searchsorted(posterior.factors, [label(Kind.SHOCK, 2)]))
        assert mean[0] == pytest.approx(gain @ [0, 0.3, 0, -0.1], abs=1e-10)
        assert variance[0, 0] == pytest.approx(1 - gain @ loads[:, 0], abs=1e-10)


def test_shared_shocks_take_away_diversification():
    def benefit(loading):
        priors = {"loading": Prior(loading), "calendar_step": Prior(0.2)}
        result = last([event(triangle(lines="ab"))], quick(priors=priors, scenarios=4000, horizon=6))
        return 1 - result.total.sd / sum(line.sd for line in result.lines.values())

    assert benefit(0.0) == pytest.approx(1 - 0.5**0.5, abs=0.03)
    assert benefit(1.0) < 0.15


def test_systematic_resampling_gives_each_particle_its_share():
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.full(50, 0.3))
    counts = np.bincount(resampling.systematic(weights, 200, random), minlength=50)
    assert np.all(np.abs(counts - 200 * weights) < 1)


def test_jitter_keeps_the_weighted_mean_and_covariance():
    random, count = np.random.default_rng(0), 200_000
    values = np.array([[1.0, 0.0], [0.8, 0.6]]) @ random.standard_normal((2, count))
    weights = resampling.normalise(-((values[0] - 1) ** 2) / 2)
    moved = resampling.jitter(values, weights, resampling.systematic(weights, count, random), 0.7, random)
    np.testing.assert_allclose(moved.mean(axis=1), values @ weights, atol=4 / count**0.5)
    np.testing.assert_allclose(np.cov(moved), np.cov(values, aweights=weights), atol=4 / count**0.5)


@pytest.mark.parametrize("size", [1e-12, 1e25])
def test_one_absurd_amount_still_gives_a_finite_result(size):
    cells = [
        replace(c, incremental=size) if (c.origin, c.development) == (2003, 2) else c for c in triangle()
    ]
    total = last([event(cells)]).total
    assert np.isfinite([total.mean, total.sd, total.simulation_error]).all()
    assert total.mean > 0

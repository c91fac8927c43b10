"""Lines learn from each other about the calendar shock that they share."""

import numpy as np
import pytest

from filters.model.factors import Kind, label
from filters.model.priors import Prior
from stream.events.cells import Cell
from stream.events.diagonals import split
from tests.support.monte_carlo import ROUNDING, SEEDS, assert_unbiased
from tests.support.triangles import event, last, quick, run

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
        assert mean[0] == pytest.approx(gain @ [0, 0.3, 0, -0.1], abs=ROUNDING)
        assert variance[0, 0] == pytest.approx(1 - gain @ loads[:, 0], abs=ROUNDING)


@pytest.mark.parametrize("loading", [0.0, 0.7, 1.0])
def test_shared_shocks_take_away_diversification_as_between_two_lognormals(loading):
    """Each line has one cell to come, whose log varies by a calendar step and by its own noise."""
    step, variation = 0.2, 0.05
    fixed = {
        "level": 0.0,
        "level_step": 0.0,
        "calendar_step": step,
        "variation": variation,
        "loading": loading,
    }
    priors = {name: Prior(value) for name, value in fixed.items()}
    model = {"preset": "hoerl", "family": "lognormal", "terms": (), "priors": priors, "horizon": 2}
    cells = [Cell(line=line, origin=1, development=1, incremental=100.0) for line in "ab"]
    results = [last([event(cells)], quick(scenarios=10_000, seed=seed, **model)) for seed in SEEDS]
    correlation = np.expm1((loading * step) ** 2) / np.expm1(step**2 + np.log1p(variation**2))
    ratios = [each.total.sd / sum(line.sd for line in each.lines.values()) for each in results]
    assert_unbiased(ratios, np.sqrt((1 + correlation) / 2), resolves=0.01)

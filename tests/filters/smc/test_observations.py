"""A cell that follows a gap in a cumulative row is one observation of all the periods that it spans."""

import numpy as np
import pytest

from filters.model.priors import Prior
from stream.events.cells import Cell
from tests.support.monte_carlo import SEEDS, assert_unbiased
from tests.support.triangles import event, last, quick, triangle


def latest_diagonal(paid):
    return event(
        Cell(origin=2001 + i, development=len(paid) - i, cumulative=float(x)) for i, x in enumerate(paid)
    )


def test_a_single_cumulative_diagonal_is_reserved_as_the_dense_gaussian_says():
    """With a known curve, the log of an origin's paid is its level plus normal noise, and so the answer is exact."""
    paid, variation, step = np.array([900.0, 1010.0, 720.0, 640.0, 280.0]), 0.15, 0.1
    origins, j = np.arange(5), np.arange(1, 6)
    curve = j**0.5 * np.exp(-0.6 * j)
    known, unknown = np.cumsum(curve)[::-1], curve.sum() - np.cumsum(curve)[::-1]
    # The levels are measured from the one that puts the curve through all of the first payments.
    ratios, centre = np.log(paid / known), np.log(paid.sum() / known.sum())
    levels = 0.5**2 + step**2 * np.minimum.outer(origins, origins)
    noise = np.log1p(variation**2 * np.cumsum(curve**2)[::-1] / known**2)
    gain = levels @ np.linalg.inv(levels + np.diag(noise))
    mean, variance = centre + gain @ (ratios - centre), np.diag(levels - gain @ levels)
    reserves = unknown * np.exp(mean + variance / 2) * np.hypot(1, variation)

    fixed = {"variation": variation, "level_step": step, "rise": 0.5, "decay": -0.6}
    fixed |= {"rise_step": 0.0, "decay_step": 0.0, "calendar_step": 0.0}
    priors = {name: Prior(value) for name, value in fixed.items()} | {"level": Prior(0.0, 0.5)}
    model = {"preset": "hoerl", "family": "lognormal", "priors": priors, "horizon": 5, "scenarios": 4000}
    lines = [last([latest_diagonal(paid)], quick(seed=seed, **model)).lines["all"] for seed in SEEDS]
    runs = [[each.mean for each in line.origins.values()][1:] for line in lines]
    assert_unbiased(runs / reserves[1:], 1.0, resolves=0.002)


def test_the_default_model_keeps_a_single_diagonals_paid_and_knows_that_it_says_less_than_the_triangle():
    cells, settings = triangle(8, lines=("all",), exposure=None), quick(horizon=8, particles=256)
    paid = [sum(cell.incremental for cell in cells if cell.origin == 2001 + i) for i in range(8)]
    diagonal, whole = (last([each], settings).total for each in (latest_diagonal(paid), event(cells)))
    assert diagonal.paid == pytest.approx(whole.paid, rel=1e-12)
    assert diagonal.low < whole.mean < diagonal.high
    assert diagonal.sd > whole.sd

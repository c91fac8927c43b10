"""Quantiles, TVaR, the allocation of margins, and loss ratios."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from filters.reserve import risk_measures
from tests.support.monte_carlo import SEEDS, assert_unbiased
from tests.support.triangles import event, last, ontario, triangle


def test_quantiles_and_tvar_are_those_of_the_normal_distribution():
    count, levels = 200_000, [0.5, 0.95, 0.995]
    found = risk_measures.distribution(0.0, stats.norm.ppf((np.arange(count) + 0.5) / count)[::-1], levels)
    points = stats.norm.ppf(levels)
    assert list(found.quantiles.values()) == pytest.approx(points, abs=1e-3)
    assert list(found.tvar.values()) == pytest.approx(
        stats.norm.pdf(points) / (1 - np.array(levels)), abs=1e-3
    )
    assert (found.low, found.high) == pytest.approx((-1.645, 1.645), abs=1e-3)


def test_normal_lines_share_the_tail_by_their_covariance_with_the_total():
    covariance = np.array([[4.0, 1.0, -0.8], [1.0, 1.0, 0.0], [-0.8, 0.0, 0.5]])
    runs = []
    for seed in SEEDS:
        draws = np.random.default_rng(seed).multivariate_normal([10, 0, 50], covariance, 50_000)
        shares = risk_measures.tail_shares(dict(zip("abc", draws.T, strict=True)), draws.sum(axis=1), [0.75])
        runs.append(np.ravel(list(shares.values())))
    assert_unbiased(runs, covariance.sum(axis=0) / covariance.sum(), resolves=0.01)


def test_the_allocated_margins_sum_to_the_totals():
    result = last([ontario()])
    for level, margin in result.total.risk_margin.items():
        assert sum(line.allocated_margin[level] for line in result.lines.values()) == pytest.approx(margin)
        assert result.total.tvar[level] > result.total.quantiles[level]


def test_a_loss_ratio_is_given_only_on_whole_and_distinct_exposures():
    cells = triangle(3, lines=("a",)) + triangle(3, lines=("b",), exposure=500.0)
    result = last([event(cells)])
    origin = result.lines["b"].origins["2002"]
    assert origin.loss_ratio == (origin.paid + origin.mean) / 500
    assert result.total.loss_ratio == pytest.approx(result.total.ultimate / 4500)
    partial = last([event([replace(c, exposure=None) if c.origin == 2002 else c for c in cells])])
    assert partial.lines["a"].loss_ratio is partial.total.loss_ratio is None
    shared = last([event(triangle(3, lines=("a", "b")))])
    assert shared.total.loss_ratio is None
    assert shared.lines["a"].loss_ratio > 0

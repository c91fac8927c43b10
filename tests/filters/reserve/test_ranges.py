"""The range of a reserve: its systemic part, and the shares of its variance."""

import dataclasses
import math

import numpy as np
import pytest
from msgspec.structs import astuple, replace

from filters.model.priors import Prior
from filters.model.track_record import TrackRecord
from filters.reserve.forecast import forecast
from filters.triangle.judgement import Judgement, Tail
from tests.support.triangles import event, last, ontario, quick, run, triangle

SETTINGS = quick(particles=256, scenarios=20_000)
NO_SYSTEMIC = {"systemic_risk": Prior(0.0)}


def noisy(sd):
    random = np.random.default_rng(0)
    cells = triangle(10)
    curve = (400 * cell.development**0.5 * math.exp(-0.6 * cell.development) for cell in cells)
    return event(
        replace(cell, incremental=mean * random.lognormal(0, sd))
        for cell, mean in zip(cells, curve, strict=True)
    )


def test_a_track_record_is_a_fading_average_of_relative_errors():
    record = TrackRecord().after(np.array([12.0, 6.0]), np.array([10.0, 10.0]), 1.0)
    record = record.after(np.array([30.0]), np.array([10.0]), 1.0)
    assert record.error == pytest.approx((0.3 + 0.8 * 6 / 19 + 20 / 20) / (1 + 0.8 + 1))


def test_the_systemic_factor_is_a_lognormal_of_mean_one():
    """For a factor with E f = 1 and E f² = e^v, the expected reserve's mean square grows by e^v."""
    state, (result,) = run([noisy(0.3)], SETTINGS)
    variance = forecast(state).details["motor"].systemic.variance
    without = last([noisy(0.3)], replace(SETTINGS, priors=NO_SYSTEMIC))
    assert result.total.mean == pytest.approx(
        without.total.mean, rel=4 * variance / SETTINGS.scenarios**0.5 + 0.002
    )
    process = [each.total.sd**2 * each.total.variance_shares.process for each in (result, without)]
    squares = [
        x.total.mean**2 + x.total.sd**2 - part for x, part in zip((result, without), process, strict=True)
    ]
    assert math.log(squares[0] / squares[1]) == pytest.approx(variance, rel=0.15)


def test_a_steady_book_has_less_systemic_risk_and_a_narrower_range_than_an_erratic_one():
    states, results = zip(*(run([noisy(sd)], SETTINGS) for sd in (0.0, 0.5)), strict=True)
    steady, erratic = (forecast(state).details["motor"].systemic.variance ** 0.5 for state in states)
    assert steady < 0.5 * erratic
    assert results[0][0].total.sd < 0.13 * results[0][0].total.mean


def test_variance_shares_sum_to_one_in_the_total_and_in_each_line():
    result = last([ontario()], quick())
    for summary in (result.total, *result.lines.values()):
        shares = astuple(summary.variance_shares)
        assert min(shares) > 0 and math.fsum(shares) == pytest.approx(1)


@pytest.mark.parametrize(
    ("source", "prior"), [("systemic", "systemic_risk"), ("future_trends", "calendar_step")]
)
def test_a_source_s_share_is_the_variance_that_goes_when_it_is_switched_off(source, prior):
    """The fit is kept, and only the forecast loses the source. Shares are first-order, so the book is steady."""
    fixed = {"inflation_step": Prior(0.0), "calendar_step": Prior(0.04)}
    state, (result,) = run([noisy(0.05)], replace(SETTINGS, priors=fixed))
    calm = dataclasses.replace(state, settings=replace(SETTINGS, priors=fixed | {prior: Prior(0.0)}))
    gone = 1 - forecast(calm).total.sd ** 2 / result.total.sd**2
    assert getattr(result.total.variance_shares, source) == pytest.approx(gone, abs=0.03)
    assert gone > 0.15


def test_a_thin_book_that_grows_fast_is_warned_of_its_loss_ratio():
    """Its first payments are 0 or 1, and it pays most of a premium in its fifth year."""
    cells = [
        replace(cell, incremental=premium * share, exposure=premium)
        for cell in triangle(6)
        for premium in [10 * 1.8 ** (cell.origin - 2001)]
        for share in [(0.0, 0.02, 0.3, 1.0, 1.5, 1.0)[cell.development - 1]]
    ]
    assert any("loss ratio of origin" in text for text in last([event(cells)], quick(horizon=6)).warnings)
    assert not any("loss ratio" in text for text in last([event(triangle(6))], quick(horizon=6)).warnings)


@pytest.mark.parametrize("factor", [1.001, 2.0])
def test_a_tail_pays_what_is_open_at_the_horizon_so_that_ibnr_counts_it_once(factor):
    cells = [replace(cell, case_reserve=300 / cell.development) for cell in triangle(5)]
    plain = last([event(cells)], quick(horizon=5)).total
    tailed = last([event(cells)], quick(horizon=5, judgement=Judgement(tail=(Tail(factor=factor),)))).total
    tail = tailed.mean - plain.mean
    assert tailed.open_at_horizon == pytest.approx(max(plain.open_at_horizon - tail, 0.0))
    assert tailed.ibnr == pytest.approx(plain.ibnr + max(tail - plain.open_at_horizon, 0.0))

"""TVaR, allocation, loss ratios, discounting, the risk adjustment and the one-year view."""

import math

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from benchmarks.one_year import merz_wuthrich
from evoreserve.config import load_config
from filters.errors import InputError
from filters.model.priors import Prior
from filters.model.settings import Settings
from filters.reserve import risk_measures
from filters.reserve.discounting import discount_factors
from filters.reserve.forecast import forecast
from stream.events.cells import Event
from tests.support.triangles import event, last, ontario, quick, reserves, run, triangle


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
    draws = np.random.default_rng(0).multivariate_normal([10, 0, 50], covariance, 100_000)
    shares = risk_measures.tail_shares(dict(zip("abc", draws.T, strict=True)), draws.sum(axis=1), [0.75])
    # Each share has a standard error of about 0.002.
    assert np.ravel(list(shares.values())) == pytest.approx(
        covariance.sum(axis=0) / covariance.sum(), abs=0.01
    )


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


def test_a_curve_is_straight_between_its_terms_and_flat_outside():
    factors = discount_factors((0.02, 0.04), np.arange(3), periods_per_year=1)
    assert factors == pytest.approx([1.02**-0.5, 1.03**-1.5, 1.04**-2.5])


def test_the_present_value_is_that_of_the_cash_flows_in_the_middle_of_their_quarters():
    cells = [replace(c, origin=f"2020Q{c.origin - 2000}") for c in triangle(4, lines=("a", "b"))]
    events = [Event(id="quarters", cells=tuple(cells))]
    plain, result = last(events), last(events, quick(discount=(0.1,)))
    value = sum(flow / 1.1 ** ((k + 0.5) / 4) for k, flow in enumerate(plain.cash_flows.values()))
    assert result.discounted.mean == result.total.present_value == pytest.approx(value, rel=1e-12)
    assert replace(result.total, present_value=None) == plain.total
    assert 1.1**-2.5 < result.discounted.quantiles["0.95"] / plain.total.quantiles["0.95"] < 1.1**-0.125


def test_the_risk_adjustment_reaches_its_confidence_level_in_present_values():
    state, (result,) = run([ontario()], quick(discount=(0.03, 0.04), risk_adjustment=0.8))
    adjustment, values = (
        result.risk_adjustment,
        sum(x.present_values for x in forecast(state).details.values()),
    )
    assert adjustment.best_estimate == result.discounted.mean
    assert np.mean(values <= adjustment.liability) == pytest.approx(0.8, abs=1 / len(values))
    assert math.fsum(adjustment.lines.values()) == pytest.approx(adjustment.amount)


@pytest.mark.parametrize(
    ("given", "rates"),
    [(0.03, (0.03,)), ("3.1%", (0.031,)), ("0, 0.01", (0.0, 0.01)), (np.array([0.01, 0.02]), (0.01, 0.02))],
)
def test_rates_are_read_as_people_write_them(given, rates):
    assert load_config(flags={"discount": given}).settings.discount == rates


@pytest.mark.parametrize("given", ["3", 3, "0,03", "0,5%", "3,5%", "nan", "", "three"])
def test_a_rate_that_could_be_misread_is_refused(given):
    with pytest.raises(InputError, match=r"discount.*0\.03"):
        load_config(flags={"discount": given})


def test_the_one_year_result_has_mean_zero_and_less_spread_than_the_run_off():
    result = last([ontario()], quick(particles=128, scenarios=4000, one_year=True, one_year_paths=200))
    year = result.one_year
    assert abs(year.mean) < 3.5 * year.simulation_error < 0.2 * year.sd
    assert 0.5 * result.total.sd < year.sd < result.total.sd
    assert year.quantiles["0.995"] > 2 * year.sd


def test_a_book_that_runs_off_within_the_year_has_all_of_its_risk_in_that_year():
    cells = [cell for cell in triangle(4) if cell.development <= 2]
    settings = quick(
        preset="hoerl", horizon=2, scenarios=40, one_year=True, one_year_paths=40, quantiles=(0.75,)
    )
    result = last([event(cells)], settings)
    assert result.one_year.sd == pytest.approx(result.total.sd)
    assert result.one_year.quantiles["0.75"] == pytest.approx(
        result.total.quantiles["0.75"] - result.total.mean
    )


def test_a_systemic_change_in_a_quarterly_book_is_counted_once():
    """Here it is most of the risk. A filter that saw it would carry it on as a trend."""
    cells = [
        replace(c, origin=f"{2020 + (c.origin - 2001) // 4}Q{(c.origin - 2001) % 4 + 1}", incremental=100.0)
        for c in triangle(16)
    ]
    fixed = {"systemic_risk": Prior(0.3), "decay": Prior(0.0), "rise": Prior(0.0)}
    settings = quick(horizon=16, scenarios=2000, one_year=True, one_year_paths=60, priors=fixed)
    result = last([event(cells)], settings)
    closing = 1 - sum(list(result.cash_flows.values())[:4]) / result.total.mean
    # The year's variance and the closing reserve's sum to today's. An SD from 60 paths is good to about 9%.
    assert result.one_year.sd / result.total.sd == pytest.approx(math.sqrt(1 - closing**2), rel=0.18)
    assert result.one_year.sd < result.total.sd
    assert abs(result.one_year.mean) < 3.5 * result.one_year.simulation_error


def test_the_one_year_view_changes_no_reserve_and_is_the_same_on_any_threads():
    events, settings = [event(triangle(4))], quick(one_year=True, one_year_paths=10)
    assert last(events, settings, threads=1) == last(events, settings, threads=3)
    assert reserves(last(events, settings)) == reserves(last(events))


@pytest.mark.parametrize("name", ["liu-west", "dual-kalman"])
def test_a_filter_that_takes_only_rows_refuses_the_one_year_view(name):
    with pytest.raises(InputError, match=f"{name} takes only rows. Use the marginal filter"):
        Settings(filter=name, one_year=True)


@pytest.mark.filterwarnings("ignore:Parsing integer or float values")
def test_the_formula_beside_ours_gives_merz_and_wuthrichs_printed_figures():
    """Modelling the claims development result for solvency purposes (2008): 2,237,826 and 81,080."""
    import chainladder

    assert merz_wuthrich(chainladder.load_sample("mw2008").values[0, 0]) == pytest.approx(
        (2_237_826, 81_080), abs=1
    )

"""The one-year view: how far the estimate of the ultimate can move in the next year."""

import math

import pytest
from msgspec.structs import replace

from filters.errors import InputError
from filters.model.priors import Prior
from filters.model.settings import Settings
from tests.support.merz_wuthrich import merz_wuthrich
from tests.support.triangles import event, last, ontario, quick, reserves, triangle


def test_the_one_year_result_has_mean_zero_and_less_spread_than_the_run_off():
    result = last([ontario()], quick(particles=128, scenarios=4000, one_year=True, one_year_paths=200))
    year = result.one_year
    assert abs(year.mean) < 3.5 * year.simulation_error < 0.2 * year.sd
    assert 0.5 * result.total.sd < year.sd < result.total.sd
    assert year.quantiles["0.995"] > 2 * year.sd


def test_a_portfolio_that_runs_off_within_the_year_has_all_of_its_risk_in_that_year():
    cells = [cell for cell in triangle(4) if cell.development <= 2]
    settings = quick(
        preset="hoerl", horizon=2, scenarios=40, one_year=True, one_year_paths=40, quantiles=(0.75,)
    )
    result = last([event(cells)], settings)
    assert result.one_year.sd == pytest.approx(result.total.sd)
    assert result.one_year.quantiles["0.75"] == pytest.approx(
        result.total.quantiles["0.75"] - result.total.mean
    )


def test_a_systemic_change_in_a_quarterly_portfolio_is_counted_once():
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

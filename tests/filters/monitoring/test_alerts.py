"""Actual against expected, and the alerts that come of it."""

from bisect import bisect_left

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from filters.model.priors import Prior
from filters.monitoring.actual_vs_expected import SCENARIOS, chances
from stream.events.diagonals import split
from tests.support.inflation_shock import STEADY, diagonals
from tests.support.triangles import event, last, quick, run, triangle


def scaled(cells, factor, chosen):
    return [replace(c, incremental=c.incremental * factor) if chosen(c) else c for c in cells]


def places(result):
    return [(each.kind, each.line, each.origin, each.development, each.period) for each in result.alerts]


@pytest.mark.parametrize("level", [0.2, 0.01, 1e-3, 1e-5])
def test_the_chance_of_an_exponential_tail_is_right_even_far_past_the_scenarios(level):
    """Given the scenarios, an outcome is called this rare beyond a point whose true chance is known."""
    random, grid, rates = np.random.default_rng(0), np.linspace(0, 60, 60_001), []
    for _ in range(300):
        ordered = np.sort(random.exponential(size=SCENARIOS))
        at = bisect_left(grid, True, key=lambda x, o=ordered: chances(o, x).above < level)
        rates.append(np.exp(-grid[at]))
    assert np.mean(rates) == pytest.approx(level, abs=4 * stats.sem(rates) + 0.05 * level)


def test_a_payment_of_zero_is_no_surprise_where_most_scenarios_are_zero():
    chance = chances(np.repeat([0.0, 5.0], [600, 200]), 0.0)
    assert chance.percentile == pytest.approx(0.375, abs=0.002)
    assert chance.rarity > 1


def test_each_new_cell_is_compared_with_the_last_results_own_forecast():
    cells = triangle(5, lines=("a", "b"))
    result = last(split(event(cells), "diagonal"))
    found = {(x.line, int(x.origin), x.development): x for x in result.actual_vs_expected.cells}
    latest = {(c.line, c.origin, c.development): c for c in cells if c.origin + c.development == 2006}
    assert {place: x.actual for place, x in found.items()} == {p: c.incremental for p, c in latest.items()}
    for (line, origin, _), each in found.items():
        assert (each.low < each.actual < each.high) == (0.05 < each.percentile < 0.95)
        if origin < 2005:
            assert each.expected == result.movement.lines[line].origins[str(origin)].expected_payments


def test_the_forecast_of_a_cell_does_not_know_its_amount_but_knows_its_exposure():
    cells = triangle(5)
    variants = (
        cells,
        scaled(cells, 1.5, lambda c: c.origin + c.development == 2006),
        [replace(c, exposure=2000.0) if c.origin == 2005 else c for c in cells],
    )
    settings = quick(priors={"exposure_doubt": Prior(0.0)})
    plain, raised, larger = (last([event(each)], settings).actual_vs_expected.cells[-5:] for each in variants)
    assert [(x.expected, x.low, x.high) for x in plain] == [(x.expected, x.low, x.high) for x in raised]
    assert all(high.percentile > low.percentile for low, high in zip(plain, raised, strict=True))
    # Both have the same scenarios, so there is no Monte Carlo error between them.
    assert larger[-1].expected == pytest.approx(2 * plain[-1].expected, rel=1e-6)


def test_a_whole_triangle_has_the_percentiles_of_its_diagonals():
    whole = event(triangle(5))
    in_turn = [x for each in run(split(whole, "diagonal"))[1][1:] for x in each.actual_vs_expected.cells]
    assert [x.percentile for x in last([whole]).actual_vs_expected.cells] == [x.percentile for x in in_turn]


def test_false_alarms_are_rare_and_percentiles_are_even_on_portfolios_from_the_model():
    settings, alarms, percentiles = quick(particles=128, scenarios=8, horizon=6), [], []
    for seed in range(40):
        for result in run(diagonals(settings, 1, seed, {}, 0.0), settings)[1][1:]:
            alarms.append(bool(result.alerts))
            percentiles.append(result.actual_vs_expected.cells[seed % 2].percentile)
    # One cell of each diagonal, since those of one diagonal are not independent.
    assert stats.kstest(percentiles, "uniform").pvalue > 0.001
    assert stats.binomtest(sum(alarms), len(alarms), 0.04, alternative="greater").pvalue > 0.001


def test_an_inflation_shock_of_a_fifth_is_flagged_at_its_diagonal_and_not_before():
    settings, flagged, early = quick(particles=128, scenarios=8, horizon=12), 0, 0
    for seed in range(6):
        cells = [cell for each in diagonals(settings, 2, seed, STEADY, 0.2) for cell in each.cells]
        periods = [x for x in last([event(cells)], settings).alerts if x.kind == "period"]
        flagged += any(x.period == "12" and x.percentile > 0.5 for x in periods)
        early += sum(x.period != "12" for x in periods)
    assert flagged >= 4
    assert early <= 6


def test_an_alert_names_the_cell_the_line_or_the_origin():
    cells, settings = triangle(8, lines=("a", "b")), quick(particles=256, scenarios=8, horizon=8)
    typo = scaled(cells, 10, lambda c: (c.line, c.origin, c.development) == ("b", 2005, 4))
    (alert,) = [x for x in last([event(typo)], settings).alerts if x.kind == "cell"]
    assert alert.message.startswith("b, origin 2005, development 4 is high")
    halved = scaled(cells, 0.4, lambda c: c.line == "a" and c.origin + c.development == 2009)
    found = places(last([event(halved)], settings))
    assert ("line", "a", None, None, "2008") in found
    assert not any(line == "b" for _, line, *_ in found)
    row = scaled(triangle(8), 30, lambda c: c.origin == 2005)
    result = last(split(event(row), "row")[:5], settings)
    assert ("origin", None, "2005", None, None) in places(result)


@pytest.mark.parametrize("name", ["liu-west", "dual-kalman"])
def test_the_filters_that_take_rows_are_explained_too(name):
    settings = quick(filter=name, preset="hoerl", horizon=4, discount=(0.02,), risk_adjustment=0.75)
    *_, before, after = run(split(event(triangle(4, lines=("a", "b"))), "row"), settings)[1]
    assert after.movement.opening == before.total.mean
    assert [(x.line, x.origin) for x in after.actual_vs_expected.cells] == [("a", "2004"), ("b", "2004")]
    assert after.discounted.mean < after.total.mean

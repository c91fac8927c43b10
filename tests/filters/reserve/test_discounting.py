"""Discounting, and the risk adjustment of present values."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from evoreserve.config import load_config
from filters.errors import InputError
from filters.reserve.discounting import discount_factors
from filters.reserve.forecast import forecast
from stream.events.cells import Event
from tests.support.triangles import last, ontario, quick, run, triangle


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

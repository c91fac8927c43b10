"""The triangles of paid and incurred that come with chainladder, beside its own chain ladders."""

import chainladder
import numpy as np
import pytest

import evoreserve
from tests.support.case_reserves import adequacy_alerts, says

FEW = {"particles": 128, "scenarios": 1000}


def estimated(name, **options):
    return evoreserve.estimate(chainladder.load_sample(name), **FEW, **options)


def chain_ladders(triangle, *measures):
    """The reserve by each measure's chain ladder: its ultimate less paid, which is the first."""
    paid = np.nansum(triangle[measures[0]].latest_diagonal.values)
    return [
        np.nansum(chainladder.Chainladder().fit(triangle[each]).ultimate_.values) - paid for each in measures
    ]


def test_friedlands_scenarios_get_the_true_reserve_and_an_alert_where_case_reserves_are_strengthened():
    """Friedland, Estimating Unpaid Claims Using Basic Techniques: the US private passenger auto examples."""
    truths = {
        "Steady State": 1_230_978,
        "Increasing Case": 1_230_978,
        "Increasing Claim": 1_674_237,
        "Increasing Claim Case": 1_674_237,
    }
    results = estimated("friedland_uspp")
    assert results.keys() == truths.keys()
    for name, result in results.items():
        assert result.total.mean == pytest.approx(truths[name], rel=0.08)
        assert [alert.period for alert in adequacy_alerts(result)] == ["2008"] * name.endswith("Case")


@pytest.mark.parametrize("name", ["mcl", "usaa", "quarterly"])
def test_the_reserve_is_near_the_span_of_the_paid_and_incurred_chain_ladders(name):
    """Within half of its own SD of that span, and within a fifth."""
    ladders, (result,) = (
        chain_ladders(chainladder.load_sample(name), "paid", "incurred"),
        estimated(name).values(),
    )
    nearest = np.clip(result.total.mean, min(ladders), max(ladders))
    assert abs(result.total.mean - nearest) < min(result.total.sd / 2, nearest / 5)


def test_berquist_and_shermans_lines_are_warned_of():
    """In this sample the auto line's incurred is a copy of the malpractice line's, in another unit."""
    (result,), triangle = estimated("berqsherm").values(), chainladder.load_sample("berqsherm")
    auto, malpractice = result.lines["Auto"], result.lines["MedMal"]
    assert auto.views["case"].weight == 0
    assert auto.low < chain_ladders(triangle.loc["Auto"], "Paid")[0] < auto.high
    assert says(result, "Auto: Case reserves are far too large")
    by_paid, by_incurred = chain_ladders(triangle.loc["MedMal"], "Paid", "Incurred")
    assert by_paid < malpractice.mean + malpractice.open_at_horizon < by_incurred
    assert says(result, "MedMal: Case reserves of")


def test_prism_whose_incurred_is_its_paid_is_forecast_from_payments():
    (result,), (alone,) = (estimated("prism_oqdq", paid_only=each).values() for each in (False, True))
    assert result.total.mean == pytest.approx(alone.total.mean)
    assert says(result, "Every case reserve is zero")

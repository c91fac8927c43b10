import numpy as np
import pytest
from msgspec.structs import replace

from filters.model.priors import Prior
from filters.triangle.judgement import Exclusion, Inflation, Judgement, LossRatio
from stream.events.cells import Cell
from tests.support.monte_carlo import SEEDS, assert_unbiased
from tests.support.triangles import event, last, quick, triangle


def judged(cells, **judgement):
    return last(
        [event(cells)], quick(horizon=6, particles=256, scenarios=4000, judgement=Judgement(**judgement))
    )


def test_an_excluded_cell_is_paid_but_teaches_nothing():
    exclude = (Exclusion(origin=2003, development=2),)
    wild = [
        replace(c, incremental=c.incremental + 900) if (c.origin, c.development) == (2003, 2) else c
        for c in triangle()
    ]
    plain, result = (judged(cells, exclude=exclude) for cells in (triangle(), wild))
    assert result.total.paid == pytest.approx(plain.total.paid + 900)
    assert result.lines["motor"].parameters == plain.lines["motor"].parameters
    assert result.lines["motor"].origins["2006"] == plain.lines["motor"].origins["2006"]
    assert result.judgement.exclude == exclude


@pytest.mark.parametrize("sd", [50.0, 0.1, 0.01])
def test_a_loss_ratio_and_a_payment_are_weighed_by_their_precisions(sd):
    """One origin with a flat curve over two periods: its level is seen through the loss ratio and its first cell."""
    variation, spread = 0.1, 0.5
    priors = {"variation": Prior(variation), "level": Prior(0.0, spread), "calendar_step": Prior(0.0)}
    model = {"preset": "hoerl", "family": "lognormal", "terms": (), "priors": priors, "horizon": 2}
    judgement = Judgement(loss_ratio=(LossRatio(origin=2001, mean=1.0, sd=sd),))
    cells = [Cell(origin=2001, development=1, incremental=400.0, exposure=1000.0)]
    precisions = 1 / np.array([spread**2, np.log1p(variation**2), np.log1p(sd**2)])
    level = np.average(np.log([400, 400, 500 / np.hypot(1, sd)]), weights=precisions)
    reserve = np.exp(level + 0.5 / precisions.sum()) * np.hypot(1, variation)
    runs = [last([event(cells)], quick(seed=seed, judgement=judgement, **model)).total.mean for seed in SEEDS]
    assert_unbiased(runs / reserve, 1.0, resolves=0.002)


def test_the_surer_a_loss_ratio_is_the_further_it_pulls_its_origin_under_the_default_model():
    given = [(), *((LossRatio(origin="2006", mean=1.0, sd=sd),) for sd in (0.1, 0.01))]
    origins = [judged(triangle(), loss_ratio=each).lines["motor"].origins["2006"] for each in given]
    own, unsure, sure = (abs(each.paid + each.mean - 1000) for each in origins)
    assert sure < unsure < own


def test_inflation_compounds_on_each_years_payments():
    """Under a preset without recoveries, which are a share of the amount already paid."""
    plain, raised = (
        last([event(triangle())], quick(preset="hoerl", horizon=6, judgement=Judgement(inflation=(each,))))
        for each in (Inflation(future=0.02, past=0.02), Inflation(future=0.10, past=0.02))
    )
    ratios = [raised.cash_flows[period] / flow for period, flow in plain.cash_flows.items()]
    # Both have the same scenarios, so there is no Monte Carlo error between them.
    assert ratios == pytest.approx((1.10 / 1.02) ** np.arange(1, 6), rel=1e-6)


def test_uncertain_inflation_widens_the_range():
    sure, unsure = (
        judged(triangle(), inflation=(Inflation(future=0.10, past=0.02, sd=sd),)) for sd in (0.0, 0.08)
    )
    assert unsure.total.sd > 1.05 * sure.total.sd


def test_a_judgement_holds_only_where_it_says_and_warns_if_it_meets_nothing():
    plain = judged(triangle())
    elsewhere = judged(triangle(), inflation=(Inflation(future=0.5, portfolio="another"),))
    assert elsewhere == plain
    slips = judged(
        triangle(),
        inflation=(Inflation(future=0.5, line="motr"),),
        exclude=(Exclusion(origin=1999, development=1),),
    )
    assert slips.total == plain.total
    assert ["motr" in text for text in slips.warnings] == [True, False]

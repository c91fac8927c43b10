import pytest
from msgspec.structs import replace

from filters.triangle.judgement import Exclusion, Inflation, Judgement, LossRatio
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


def test_a_loss_ratio_pulls_its_origin_as_far_as_it_is_sure():
    def ultimate(sd):
        origin = (
            judged(triangle(), loss_ratio=(LossRatio(origin="2006", mean=1.0, sd=sd),))
            .lines["motor"]
            .origins["2006"]
        )
        return origin.paid + origin.mean

    own = judged(triangle()).lines["motor"].origins["2006"]
    assert ultimate(50.0) == pytest.approx(own.paid + own.mean, rel=0.03)
    assert own.paid + own.mean < ultimate(0.1) < ultimate(0.01)
    assert ultimate(0.01) == pytest.approx(1000, rel=0.1)


def test_inflation_compounds_on_each_years_payments_and_its_uncertainty_widens_the_range():
    plain, sure, unsure = (
        judged(triangle(), inflation=(Inflation(future=future, past=0.02, sd=sd),))
        for future, sd in ((0.02, 0.0), (0.10, 0.0), (0.10, 0.08))
    )
    for years, (period, flow) in enumerate(plain.cash_flows.items(), 1):
        assert sure.cash_flows[period] == pytest.approx(flow * (1.10 / 1.02) ** years, rel=0.02)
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

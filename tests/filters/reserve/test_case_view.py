"""A forecast from both views adds up as one from payments does."""

import msgspec
import pytest

from filters.model.priors import Prior
from filters.triangle.judgement import Judgement
from tests.support.case_reserves import EXACT, book, line_of, says, simulated, valued, year


def judged(**keys):
    return msgspec.convert(keys, Judgement)


@pytest.mark.parametrize(
    "judgement",
    [judged(), judged(tail=[{"factor": 1.05}]), judged(inflation=[{"past": 0.02, "future": 0.06}])],
)
def test_views_origins_lines_cash_flows_and_ibnr_add_up(judgement):
    drawn = simulated(lines=2)
    result = valued(drawn.triangle.cells, discount=(0.04,), risk_adjustment=0.75, judgement=judgement)
    for name, line in result.lines.items():
        assert sum(view.weight for view in line.views.values()) == pytest.approx(1)
        assert sum(view.weight * view.mean for view in line.views.values()) == pytest.approx(
            line.mean, rel=1e-5
        )
        assert sum(line.cash_flows.values()) == pytest.approx(line.mean)
        assert line.case_reserve == pytest.approx(drawn.truth[name].case_reserve)
        for each in (line, *line.origins.values()):
            assert each.ibnr == pytest.approx(each.mean + each.open_at_horizon - each.case_reserve)
    for key in ("mean", "case_reserve", "open_at_horizon", "ibnr", "present_value"):
        parts = [getattr(each, key) for line in result.lines.values() for each in line.origins.values()]
        assert sum(parts) == pytest.approx(getattr(result.total, key))
    by_hand = sum(flow / 1.04 ** (ahead + 0.5) for ahead, flow in enumerate(result.cash_flows.values()))
    assert result.discounted.mean == pytest.approx(by_hand)
    assert sum(result.risk_adjustment.lines.values()) == pytest.approx(result.risk_adjustment.amount)


def test_inflation_moves_the_case_view_by_each_years_factor():
    priors = {"case_weight": Prior(1.0)}
    usual, raised = (
        valued(book(), priors=priors, judgement=judged(inflation=[{"past": 0.0, "future": rate, "sd": 0.0}]))
        for rate in (0.0, 0.1)
    )
    for ahead, (period, flow) in enumerate(usual.cash_flows.items(), 1):
        assert raised.cash_flows[period] / flow == pytest.approx(1.1**ahead, rel=1e-4)


def test_bornhuetter_ferguson_takes_an_origin_from_both_views():
    judgement = judged(bornhuetter_ferguson=[{"origin": 2010, "mean": 2.0, "sd": 0.01}])
    both, alone = (line_of(book(), judgement=judgement, paid_only=x, **EXACT).origins for x in (False, True))
    assert both["2010"].mean == pytest.approx(alone["2010"].mean, rel=1e-5)
    assert both["2009"].mean == pytest.approx(line_of(book(), **EXACT).origins["2009"].mean, rel=1e-5)


def test_a_short_horizon_leaves_case_reserves_open_and_warns_until_there_is_a_tail():
    short, whole = valued(book(), horizon=4), valued(book())
    truth = [
        cell.case_reserve for cell in simulated().square.cells if cell.development == 4 and year(cell) > 2010
    ]
    past = [cell.case_reserve for cell in book() if cell.development >= 4 and year(cell) == 2010]
    assert short.total.case_reserve == whole.total.case_reserve
    assert short.total.open_at_horizon == pytest.approx(sum(truth + past), rel=0.1)
    assert says(short, "still open at development 4")
    assert not says(whole, "still open")
    assert not says(valued(book(), horizon=4, judgement=judged(tail=[{"factor": 1.4}])), "still open")


def test_a_long_horizon_pays_what_was_open():
    usual, long = (line_of(book(), horizon=horizon, scenarios=2000) for horizon in (10, 30))
    assert long.open_at_horizon < 0.01 * usual.open_at_horizon
    extra = long.views["case"].mean - usual.views["case"].mean
    assert 0.8 < extra / usual.open_at_horizon < 2


def test_a_horizon_of_one_leaves_every_case_reserve_open():
    total = valued(book(), horizon=1).total
    assert (total.mean, total.open_at_horizon) == (0, total.case_reserve)


def test_the_one_year_view_is_centred_and_narrower_than_the_run_off():
    result = valued(
        simulated(origins=7).triangle.cells,
        horizon=7,
        particles=128,
        scenarios=2000,
        one_year=True,
        one_year_paths=100,
    )
    assert abs(result.one_year.mean) < 0.25 * result.total.sd + 3 * result.one_year.simulation_error
    assert 0.5 < result.one_year.sd / result.total.sd < 1

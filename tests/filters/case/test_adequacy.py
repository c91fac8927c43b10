"""The alert that case reserves have moved against payments, and what follows from it."""

import pytest
from msgspec.structs import replace

from tests.support.case_reserves import adequacy_alerts, at, book, line_of, simulated, times, valued, year


@pytest.mark.parametrize(("factor", "word"), [(1.5, "stronger"), (0.6, "weaker")])
def test_a_change_of_practice_raises_the_alert_and_moves_the_weight(factor, word):
    result = valued(times(factor, lambda cell: year(cell) == 2010))
    (alert,) = adequacy_alerts(result)
    assert (alert.period, word in alert.message) == ("2010", True)
    assert alert.actual == pytest.approx(result.total.case_reserve)
    assert alert.actual / alert.expected == pytest.approx(factor, rel=0.1)
    assert result.lines["all"].views["case"].weight < 0.1 < 0.7 < line_of(book()).views["case"].weight


@pytest.mark.parametrize("factor", [0.5, 2])
def test_after_a_lasting_change_the_case_view_is_right_again_and_the_weight_returns(factor):
    result = valued(times(factor, lambda cell: year(cell) >= 2008))
    view, undisturbed = result.lines["all"].views["case"], line_of(book()).views["case"]
    assert [alert.period for alert in adequacy_alerts(result)] == ["2008"]
    assert view.mean == pytest.approx(undisturbed.mean, abs=undisturbed.sd)
    assert 0.4 < view.weight < undisturbed.weight


def test_a_change_that_is_undone_raises_the_alert_twice():
    result = valued(times(1.6, lambda cell: year(cell) == 2009))
    assert {(x.period, x.actual > x.expected) for x in adequacy_alerts(result)} == {
        ("2009", True),
        ("2010", False),
    }


def test_a_large_claim_on_one_origin_is_believed_and_named():
    result, usual = valued(times(10, at(2005, 6))), valued(book())
    (alert,) = (each for each in result.alerts if "case reserve" in each.message)
    assert (alert.kind, alert.origin, alert.development) == ("cell", "2005", 6)
    extra = result.total.case_reserve - usual.total.case_reserve
    assert 0.5 < (result.total.mean - usual.total.mean) / extra < 1.2


def test_faster_settlement_is_no_change_of_practice():
    """Two fifths of each case reserve are paid a year early, so that incurred is what it was."""
    cells = [
        replace(
            cell, incremental=cell.incremental + 0.4 * cell.case_reserve, case_reserve=0.6 * cell.case_reserve
        )
        if year(cell) == 2010
        else cell
        for cell in book()
    ]
    assert adequacy_alerts(valued(cells)) == []


def test_steady_books_raise_no_alert():
    tables = [simulated(seed=seed).triangle.cells for seed in range(12)]
    assert [alert for cells in tables for alert in adequacy_alerts(valued(cells, scenarios=2))] == []

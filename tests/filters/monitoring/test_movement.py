"""The roll-forward and the cash flows reconcile, however the cells arrive."""

import math
from itertools import pairwise

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from filters.results import Change, Result
from stream.events.cells import Cell
from stream.events.diagonals import split
from tests.support.triangles import event, quick, run, triangle


@st.composite
def feeds(draw):
    """Cells in any order and grouping, with gaps, repeats, restatements, zeros and recoveries."""
    unit, form = draw(st.sampled_from([1e-3, 1.0, 1e9])), draw(st.sampled_from(["incremental", "cumulative"]))
    places = st.tuples(st.sampled_from("ab"), st.integers(2001, 2004), st.integers(1, 5))
    amounts = st.sampled_from([0, -20, 7, 60, 100, 150, 900])
    batches = draw(st.lists(st.dictionaries(places, amounts, min_size=1, max_size=7), min_size=2, max_size=4))
    return [
        event(Cell(line=n, origin=i, development=j, **{form: x * unit}) for (n, i, j), x in batch.items())
        for batch in batches
    ]


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(feeds())
def test_the_movement_and_the_cash_flows_reconcile_to_the_reserve(events):
    _, results = run(events, quick(particles=16, scenarios=32, horizon=4, discount=(0.03,)))
    assert results[0].movement is None
    for before, after in pairwise(results):
        moved = after.movement
        scale = max(abs(x) for each in (before, after) for x in (each.total.mean, each.total.paid))
        near = {"abs": 1e-11 * scale, "rel": 1e-11}
        assert (moved.opening, moved.closing) == (before.total.mean, after.total.mean)
        paid = moved.actual_payments + moved.new_origin_payments + moved.restated_payments
        assert paid == pytest.approx(after.total.paid - before.total.paid, **near)
        for whole, parts in [(moved, moved.lines), *((each, each.origins) for each in moved.lines.values())]:
            for name in Change.__struct_fields__:
                assert math.fsum(getattr(part, name) for part in parts.values()) == getattr(whole, name)
            for each in (whole, *parts.values()):
                rolled = each.opening - each.expected_payments + each.re_estimation + each.new_origins
                assert rolled == pytest.approx(each.closing, **near)
        for name, line in moved.lines.items():
            for origin, each in line.origins.items():
                assert each.closing == after.lines[name].origins[origin].mean
        for flows, mean in [(x.cash_flows, x.mean) for x in after.lines.values()] + [
            (after.cash_flows, after.total.mean)
        ]:
            assert math.fsum(flows.values()) == pytest.approx(mean, **near)
        written = msgspec.json.encode(after)
        assert b"null" not in written
        assert msgspec.json.decode(written, type=Result) == after


def test_a_diagonal_was_expected_to_pay_the_last_results_first_cash_flow():
    cells = triangle(5, lines=("a", "b"))
    *_, before, after = run(split(event(cells), "diagonal"))[1]
    latest = [cell for cell in cells if cell.origin + cell.development == 2006]
    moved = after.movement
    assert moved.expected_payments == pytest.approx(before.cash_flows["2005"])
    assert moved.actual_payments == pytest.approx(sum(c.incremental for c in latest if c.origin < 2005))
    assert moved.new_origin_payments == pytest.approx(sum(c.incremental for c in latest if c.origin == 2005))
    assert moved.new_origins == pytest.approx(sum(x.origins["2005"].mean for x in after.lines.values()))
    earlier = sum(x.ultimate for line in after.lines.values() for i, x in line.origins.items() if i < "2005")
    assert moved.change_in_ultimate == pytest.approx(earlier - before.total.ultimate)


def test_a_restatement_is_no_payment():
    cells = triangle(4)
    fix = replace(cells[1], incremental=cells[1].incremental + 50)
    result = run([event(cells), event([fix])])[1][-1]
    moved = result.movement
    assert (moved.actual_payments, moved.expected_payments, moved.new_origins) == (0, 0, 0)
    assert moved.lines["motor"].origins["2001"].restated_payments == pytest.approx(50)
    assert result.actual_vs_expected is None

import copy
import dataclasses
import itertools
import math
import random

import msgspec
import pytest
from msgspec.structs import replace

from filters.errors import InputError
from filters.fit import changes_in
from filters.model.settings import Settings
from filters.smc.state import State
from stream.events.cells import Cell, Event
from stream.events.diagonals import split
from stream.update import update
from stream.validation import validate
from tests.support.checkpoints import dump
from tests.support.triangles import event, last, ontario, quick, reserves, run, triangle


def cumulated(cells):
    rows = itertools.groupby(cells, lambda cell: (cell.line, cell.origin))
    rows = [list(row) for _, row in rows]
    return [
        replace(cell, incremental=None, cumulative=round(paid, 2))
        for row in rows
        for cell, paid in zip(row, itertools.accumulate(cell.incremental for cell in row), strict=True)
    ]


def changed(cells, origin, development, **changes):
    return [replace(c, **changes) if (c.origin, c.development) == (origin, development) else c for c in cells]


def test_whole_triangle_and_its_diagonals_give_the_same_bytes_on_any_threads():
    whole = reserves(last([ontario()]))
    for threads in (1, 2, 3):
        assert reserves(last(split(ontario(), "diagonal"), threads=threads)) == whole


def test_ontario_by_rows_is_near_ontario_by_diagonals():
    diagonals = last([ontario()], Settings(horizon=10), threads=2).total.mean
    assert 94_000 < diagonals < 150_000
    assert last(split(ontario(), "row"), Settings(horizon=10), threads=2).total.mean == pytest.approx(
        diagonals, rel=0.05
    )


def test_another_seed_gives_other_bytes():
    assert reserves(last([ontario()], quick(seed=1))) != reserves(last([ontario()]))


@pytest.mark.parametrize(("amounts", "exposures"), [(1000, 1), (1, 1000), (1e-3, 1e-3)])
def test_the_units_of_money_and_exposure_change_nothing(amounts, exposures):
    cells = [
        replace(c, cumulative=c.cumulative * amounts, exposure=c.exposure * exposures)
        for c in ontario().cells
    ]
    scaled, plain = last([event(cells)]).total, last([ontario()]).total
    assert (scaled.mean, scaled.sd) == pytest.approx((plain.mean * amounts, plain.sd * amounts), rel=1e-7)


def test_names_and_the_order_of_cells_change_no_number():
    cells = [replace(cell, line={"AB": "zebra", "DI": "ant"}[cell.line]) for cell in ontario().cells]
    random.Random(0).shuffle(cells)
    renamed, plain = last([Event(id="x", portfolio="other", cells=tuple(cells))]), last([ontario()])
    assert (renamed.total, renamed.lines["zebra"]) == (plain.total, plain.lines["AB"])


def test_cumulative_and_incremental_forms_give_the_same_bytes():
    assert reserves(last([event(cumulated(triangle()))])) == reserves(last([event(triangle())]))


def test_the_state_and_the_event_are_not_changed():
    *earlier, latest = split(ontario(), "diagonal")
    state, _ = run(earlier)
    before, sent = dump(state), copy.deepcopy(latest)
    update(state, latest)
    assert dump(state) == before
    assert latest == sent


@pytest.mark.parametrize("form", [list, cumulated])
def test_resent_triangle_changes_nothing(form):
    state, (first,) = run([event(triangle())])
    again = event(form(triangle()), "again")
    assert not changes_in(*validate(state, again))
    assert reserves(update(state, again)[1]) == reserves(first)


@pytest.mark.parametrize("by", ["diagonal", "row"])
@pytest.mark.parametrize("mistake", [{"incremental": 999.0}, {"exposure": 1500.0}])
def test_a_restated_feed_ends_as_one_that_was_right_all_along(by, mistake):
    right = triangle(lines=("a", "b"))
    wrong = (
        changed(right, 2003, 2, **mistake)
        if "incremental" in mistake
        else [replace(c, **mistake) if c.origin == 2003 else c for c in right]
    )
    _, results = run([*split(event(wrong), by), event(right, "fix")])
    assert reserves(results[-1]) == reserves(last(split(event(right), by))) != reserves(results[-2])


def test_cells_in_any_order_end_near_the_estimate():
    cells, settings = cumulated(triangle(5)), quick(particles=512, scenarios=2000, horizon=5)
    expected = last([event(cells)], settings).total
    for seed in range(3):
        shuffled = random.Random(seed).sample(cells, len(cells))
        total = last([event([cell], str(k)) for k, cell in enumerate(shuffled)], settings).total
        assert total.paid == pytest.approx(expected.paid)
        assert abs(total.mean - expected.mean) < 0.25 * expected.sd


def test_a_new_diagonal_does_not_read_old_amounts():
    *earlier, latest = split(event(triangle(30)), "diagonal")
    state, _ = run(earlier, quick(horizon=4, particles=16))
    expected = update(state, latest)[1].total.mean
    for origin in range(2001, 2020):
        row = state.ledger["motor"][origin]
        state.ledger["motor"][origin] = replace(
            row, entries=tuple(replace(e, amount=1e6) for e in row.entries)
        )
    assert update(state, latest)[1].total.mean == expected


def test_a_line_that_reports_late_or_is_added_later_is_reserved():
    cells = triangle(lines=("a", "b"))
    expected = last([event(cells)], quick(particles=512, scenarios=2000)).total
    by_line = [
        event([c for c in each.cells if c.line == line])
        for each in split(event(cells), "diagonal")
        for line in "ab"
    ]
    added = [event([c for c in cells if c.line == line]) for line in "ab"]
    for feed in (by_line, added):
        assert (
            abs(last(feed, quick(particles=512, scenarios=2000)).total.mean - expected.mean)
            < 0.25 * expected.sd
        )


AWKWARD = {
    "zeros": lambda cells: [replace(c, incremental=0.0) if c.development > 3 else c for c in cells],
    "zero first": lambda cells: changed(cells, 2001, 1, incremental=0.0),
    "negative": lambda cells: changed(cells, 2002, 4, incremental=-20.0),
    "missing cell": lambda cells: [c for c in cells if (c.origin, c.development) != (2002, 2)],
    "gap": lambda cells: [c for c in cumulated(cells) if (c.origin, c.development) != (2002, 2)],
    "no upper left": lambda cells: [c for c in cumulated(cells) if c.origin + c.development > 2004],
    "no exposure": lambda cells: [replace(c, exposure=None) for c in cells],
    "one wrong exposure": lambda cells: [replace(c, exposure=10.0) if c.origin == 2006 else c for c in cells],
    "first exposure wrong": lambda cells: [
        replace(c, exposure=10.0) if c.origin == 2001 else c for c in cells
    ],
    "zero exposure": lambda cells: [replace(c, exposure=0.0) if c.origin == 2007 else c for c in cells],
    "outlier": lambda cells: changed(cells, 2002, 3, incremental=400.0),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_gives_a_reserve_near_the_clean_one(name):
    cells, settings = triangle(8), quick(particles=256, scenarios=2000, horizon=8)
    clean, result = last([event(cells)], settings), last([event(AWKWARD[name](cells))], settings)
    ratio = result.total.mean / clean.total.mean
    assert 0.2 < ratio < 0.8 if name == "zeros" else 0.75 < ratio < 1.3
    assert b"null" not in msgspec.json.encode(result)
    assert any("exposure" in text for text in result.warnings) == (
        "exposure" in name and name != "no exposure"
    )


def test_finished_origins_of_a_trapezoid_hold_no_reserve():
    result = last([event([c for c in triangle(12) if c.development <= 4])], quick(horizon=4))
    assert [name for name, each in result.lines["motor"].origins.items() if each.mean] == [
        "2010",
        "2011",
        "2012",
    ]


def test_a_book_with_no_payment_says_so():
    result = last([event([replace(cell, incremental=0.0) for cell in triangle()])])
    assert result.total.mean == result.total.sd == 0
    assert "no payment to learn from" in result.warnings[0]


def test_origins_lines_and_cash_flows_add_up():
    result = last([ontario()])
    assert math.fsum(result.cash_flows.values()) == pytest.approx(result.total.mean, rel=1e-12)
    assert math.fsum(line.mean for line in result.lines.values()) == result.total.mean
    for line in result.lines.values():
        assert math.fsum(each.mean for each in line.origins.values()) == line.mean


def test_a_longer_horizon_adds_a_finite_tail():
    short, long = (last([ontario()], quick(horizon=horizon)).total.mean for horizon in (10, 60))
    assert short < long < 1.3 * short


REFUSED = {
    "development 1 twice": [Cell(origin=1, development=1, incremental=value) for value in (1, 2)],
    "two exposures": [Cell(origin=1, development=j, incremental=1, exposure=j) for j in (1, 2)],
    "origins by quarter": [Cell(origin="2007Q1", development=1, incremental=1)],
    "years apart": [Cell(origin=2907, development=1, incremental=1)],
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_bad_event_is_refused_with_its_id_and_cause(words):
    state, _ = run([event(triangle())])
    with pytest.raises(InputError, match=f"event 'bad'.*{words}"):
        update(state, event(REFUSED[words], "bad"))


def test_a_state_too_large_for_memory_is_refused_before_it_is_made():
    with pytest.raises(InputError, match="GB of memory"):
        update(State("default", Settings(particles=1_000_000)), ontario())


@pytest.mark.parametrize(
    ("stored", "sent", "is_restated"),
    [
        (6657525.651899399, 6657525.6518994, False),  # Payments added as floats, and as decimals.
        (math.fsum([0.1234567, 0.2345679, -0.3580246]), 0.0, False),
        (1234.5678901234567, 1234.56789012346, False),  # Through a spreadsheet.
        (1e11, 1e11 + 0.01, True),
        (0.0, 0.01, True),
    ],
)
def test_rounding_in_the_last_digits_restates_nothing_and_a_cent_does(stored, sent, is_restated):
    assert stored != sent
    cells = [Cell(origin=1, development=j, incremental=x) for j, x in enumerate([5e6, stored], 1)]
    basis, incoming = validate(State("default", quick()), event(cells))
    basis = dataclasses.replace(basis, ledger=changes_in(basis, incoming).ledger)
    changes = changes_in(*validate(basis, event([replace(cells[1], incremental=sent)])))
    assert bool(changes) == (changes.ledger != basis.ledger) == is_restated


@pytest.mark.parametrize("cents", [0, 1])
@pytest.mark.parametrize(
    ("stored", "sent"),
    [
        ({"incremental": [1000.1, 0.2]}, {"cumulative": [1000.1, 1000.1 + 0.2]}),
        ({"cumulative": [1000.1, 1000.3]}, {"incremental": [1000.1, 1000.3 - 1000.1]}),
    ],
)
def test_the_rounding_of_a_spreadsheets_sums_or_differences_restates_nothing(stored, sent, cents):
    def cells(amounts, more=0.0):
        ((form, (first, second)),) = amounts.items()
        return [Cell(origin=1, development=j, **{form: x}) for j, x in enumerate([first, second + more], 1)]

    basis, incoming = validate(State("default", quick()), event(cells(stored)))
    basis = dataclasses.replace(basis, ledger=changes_in(basis, incoming).ledger)
    changes = changes_in(*validate(basis, event(cells(sent, cents / 100))))
    assert [development for *_, development in changes.restated] == [2] * cents


@pytest.mark.parametrize(
    ("stored", "sent", "case_reserve"),
    [
        ({"case_reserve": 0.2}, {"incurred": 1000.1 + 0.2}, 0.2),
        ({"incurred": 1000.3}, {"case_reserve": 1000.3 - 1000.1}, 0.2),
        ({"incurred": 1000.3}, {"incurred": 1000.1 + 0.2}, 0.2),
        ({"case_reserve": 0.2}, {"incurred": 1000.31}, 0.21),
        ({"case_reserve": 0.2}, {"incurred": 1000.3, "cumulative": 1000}, 0.3),
    ],
)
def test_rounding_restates_no_case_reserve_in_either_spelling(stored, sent, case_reserve):
    def changes(state, amounts):
        return changes_in(
            *validate(state, event([Cell(origin=1, development=1, **{"cumulative": 1000.1} | amounts)]))
        )

    state, _ = validate(State("default", quick()), event([Cell(origin=1, development=1, cumulative=1)]))
    found = changes(dataclasses.replace(state, ledger=changes(state, stored).ledger), sent)
    assert found.ledger["all"][1].case_reserves == {1: case_reserve}
    assert bool(found) == (case_reserve != 0.2)

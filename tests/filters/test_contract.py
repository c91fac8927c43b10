"""What every filter must do."""

import copy

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from filters.diagnostics.smoothing import diagnose_lines
from state_store.checkpoint_format import dump, load
from stream.events.cells import Cell, Event
from stream.events.diagonals import split
from stream.update import update
from tests.support.triangles import event, last, quick, reserves, run, triangle

FILTERS = {
    "marginal": {},
    "liu-west": {"filter": "liu-west", "particles": 2500},
    "dual-kalman": {"filter": "dual-kalman", "particles": 3, "preset": "hoerl"},
    "gaussian": {"filter": "dual-kalman", "particles": 3, "preset": "hoerl", "family": "gaussian"},
}
CELLS = triangle(4, lines=("home", "motor"))
ROWS = split(event(CELLS), "row")


@pytest.fixture(params=FILTERS)
def settings(request):
    return quick(horizon=5, scenarios=100, **FILTERS[request.param])


def encoded(results):
    return msgspec.json.encode(results)


def test_same_seed_gives_the_same_bytes_on_any_threads_and_another_seed_does_not(settings):
    first = last([event(CELLS)], settings)
    assert encoded(last([event(CELLS)], settings, threads=3)) == encoded(first)
    assert last([event(CELLS)], replace(settings, seed=1)).total.mean != first.total.mean


def test_save_load_and_go_on_equals_never_stopping(settings):
    feed = [event(cell for cell in CELLS if cell.origin < 2003), *ROWS[2:]]
    state, results = run(feed, settings)
    stopped, resumed = run(feed[1:], state=load(dump(run(feed[:1], settings)[0])))
    assert encoded(resumed) == encoded(results[1:])
    assert dump(stopped) == dump(state)


def test_update_does_not_modify_its_input(settings):
    state, _ = run(ROWS[:2], settings)
    before, row = dump(state).to_pybytes(), copy.deepcopy(ROWS[2])
    update(state, row)
    assert dump(state).to_pybytes() == before
    assert row == ROWS[2]


def test_result_depends_on_neither_the_unit_of_money_nor_the_names(settings):
    names = {"home": "z", "motor": "a"}
    other = [
        replace(cell, line=names[cell.line], incremental=cell.incremental * 7e3, exposure=cell.exposure * 0.3)
        for cell in CELLS
    ]
    plain, scaled = last([event(CELLS)], settings), last([event(other)], settings)
    assert scaled.lines["z"].mean / 7e3 == pytest.approx(plain.lines["home"].mean, rel=1e-6)
    assert scaled.total.sd / 7e3 == pytest.approx(plain.total.sd, rel=1e-6)


@pytest.mark.parametrize("first_rows", [1, 3])
def test_restatement_ends_as_a_feed_that_was_right_all_along(settings, first_rows):
    def feed(cells):
        return [event(cell for cell in cells if cell.origin <= 2000 + first_rows), *ROWS[first_rows:]]

    wrong = [replace(CELLS[1], incremental=9.0) if cell is CELLS[1] else cell for cell in CELLS]
    mended = last([*feed(wrong), event([CELLS[1]], "mend")], settings)
    assert reserves(mended) == reserves(last(feed(CELLS), settings))


def test_resent_triangle_changes_nothing(settings):
    _, (first, again) = run([event(CELLS), event(CELLS, "again")], settings)
    assert reserves(again) == reserves(first)


def cells(line, amounts, form="incremental"):
    return [Cell(line=line, origin=2000 + i, development=j, **{form: x}) for (i, j), x in amounts.items()]


ODD_PORTFOLIOS = {
    "one cell": cells("motor", {(1, 1): 5.0}),
    "nothing paid": cells("motor", {(1, 1): 0.0, (1, 2): 0.0, (2, 1): 0.0}),
    "zeros and recoveries": cells(
        "motor", {(1, 1): 0.0, (2, 1): 9.0, (2, 2): -2.0, (2, 3): 0.0, (3, 1): 0.0}
    ),
    "gaps": cells("motor", {(1, 1): 5.0, (1, 4): 9.0, (4, 1): 6.0, (4, 2): 8.0}, "cumulative"),
    "a late line and one that stops": triangle(3)
    + triangle(2, ("new",), first=2003)
    + cells("old", {(0, 1): 4.0}),
}


@pytest.mark.parametrize("portfolio", ODD_PORTFOLIOS)
def test_odd_portfolios_give_finite_reserves_and_diagnoses(settings, portfolio):
    state, (result,) = run([event(ODD_PORTFOLIOS[portfolio])], settings)
    assert np.isfinite([result.total.mean, result.total.sd]).all()
    assert (result.total.sd > 0) == (portfolio != "nothing paid")
    assert sum(result.cash_flows.values()) == pytest.approx(result.total.mean)
    assert b"null" not in encoded(diagnose_lines(state))


@pytest.mark.parametrize("persistence", [None, 0.8])
def test_quarterly_reserve_is_near_the_true_one(settings, persistence):
    if settings.family == "gaussian":
        curve = 100 + 30 * np.log(np.arange(1, 9)) - 10 * np.arange(1, 9)
    else:
        curve = 100 * np.arange(1, 9) * np.exp(-0.4 * np.arange(1, 9))
    noise = np.random.default_rng(0).normal(1, 0.02, (8, 8))
    portfolio = [
        Cell(
            origin=f"{2001 + i // 4}Q{i % 4 + 1}",
            development=j + 1,
            incremental=float(curve[j] * noise[i, j]),
        )
        for i in range(8)
        for j in range(8 - i)
    ]
    total = last(
        [Event(id="all", cells=tuple(portfolio))], replace(settings, horizon=8, persistence=persistence)
    ).total
    assert total.mean == pytest.approx(np.sum(curve * np.arange(8)), abs=3 * total.sd)
    assert total.sd < 0.3 * total.mean

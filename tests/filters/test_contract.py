"""What every filter must do."""

import copy

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from filters.diagnostics.smoothing import diagnose_lines
from filters.model.priors import Prior
from state_store.checkpoint_format import load
from stream.events.cells import Cell
from stream.events.diagonals import split
from stream.update import update
from tests.support.checkpoints import dump
from tests.support.monte_carlo import SEEDS, assert_unbiased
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


def quarterly(family):
    """Eight quarters whose cells lie exactly on a curve of the model's form, and what they have yet to pay."""
    j = np.arange(1, 9)
    curve = 100 + 30 * np.log(j) - 10 * j if family == "gaussian" else 100 * j * np.exp(-0.4 * j)
    cells = [
        Cell(origin=f"{2001 + i // 4}Q{i % 4 + 1}", development=j + 1, incremental=float(curve[j]))
        for i in range(8)
        for j in range(8 - i)
    ]
    return event(cells), curve @ np.arange(8)


@pytest.mark.parametrize("persistence", [None, 0.8])
def test_quarterly_cells_on_a_curve_give_the_reserve_of_that_curve(settings, persistence):
    cells, truth = quarterly(settings.family)
    small = {f"{name}_step": Prior(0.004) for name in ("level", "rise", "decay", "calendar")}
    settings = replace(
        settings,
        preset="hoerl",
        horizon=8,
        persistence=persistence,
        priors=small | {"variation": Prior(0.02)},
        artificial_noise=0.0 if settings.capabilities.artificial_noise else None,
    )
    totals = [last([cells], replace(settings, seed=seed)).total for seed in SEEDS]
    sd = np.mean([total.sd / total.mean for total in totals])
    # A log-normal's mean exceeds its median by half of its variance: here a cell's, and at most the total's.
    convexity = (0.02**2 + sd**2) / 2
    # The true decay is 2 SDs from its prior's median. That SD is 0.5, and a regression on the cells has 0.023.
    prior_pull = 2 * 0.023 / 0.5 * sd
    assert_unbiased([each.mean / truth for each in totals], 1.0, bias=convexity + prior_pull, resolves=0.01)


@pytest.mark.parametrize("persistence", [None, 0.8])
def test_quarterly_range_holds_the_true_reserve_when_the_parameters_are_learnt(settings, persistence):
    cells, truth = quarterly(settings.family)
    total = last([cells], replace(settings, horizon=8, persistence=persistence)).total
    assert total.low < truth < total.high

"""However case reserves arrive, and whichever of them do."""

import json
from decimal import Decimal
from itertools import accumulate, groupby

import numpy as np
import pytest
from msgspec.structs import replace

import evoreserve
import filters.case.fit
from filters.smc.marginal import Marginal
from stream.events.diagonals import split
from tests.support import daemons
from tests.support.case_reserves import EXACT, at, book, line_of, says, simulated, times, valued, year
from tests.support.triangles import event, last, quick, reserves, run

SMALL = quick(particles=32, scenarios=100)
FEEDS = {
    "whole": book(),
    "recent": times(None, lambda cell: year(cell) < 2008),
    "gap": times(None, lambda cell: year(cell) == 2007),
    "zeros first": times(0, lambda cell: year(cell) < 2006),
    "new unit": times(1000, lambda cell: year(cell) > 2006),
    "stronger": times(1.5, lambda cell: year(cell) > 2007),
}


def paid(cells):
    return [replace(cell, case_reserve=None) for cell in cells]


def case(cells):
    return [replace(cell, incremental=None) for cell in cells]


def events(*parts):
    return [event(cells, f"event-{number}") for number, cells in enumerate(parts)]


def before_and_latest():
    return [cell for cell in book() if year(cell) < 2010], [cell for cell in book() if year(cell) == 2010]


@pytest.mark.parametrize("name", FEEDS)
def test_a_whole_triangle_and_its_diagonals_give_the_same_bytes(name, tmp_path):
    """The diagonals go through a store that is closed and opened between them."""
    whole = event(FEEDS[name])
    for part in split(whole, "diagonal"):
        with evoreserve.Book(tmp_path, particles=32, scenarios=100, horizon=10, threads=1) as stored:
            result = stored.send(part, confirm=True)
    assert reserves(result) == reserves(last([whole], SMALL))


def test_case_reserves_may_come_before_or_after_their_payments_or_a_cell_at_a_time():
    before, latest = before_and_latest()
    orders = [
        events(before, paid(latest), case(latest)),
        events(before, case(latest), paid(latest)),
        events(paid(book()), case(book())),
        events(before, paid(latest), case(latest[5:]), case(latest[:1]), case(latest[1:5])),
    ]
    assert {reserves(last(each, SMALL)) for each in orders} == {reserves(last(events(book()), SMALL))}


def test_a_case_reserve_ahead_of_its_payments_waits_and_says_so():
    before, latest = before_and_latest()
    first, second = run(events(before, case(latest[:-1])), SMALL)[1]
    assert second.total == first.total
    assert says(second, "will be used once paid to date is known")


def test_case_reserves_after_their_payments_take_one_step_and_no_refit(monkeypatch):
    before, latest = before_and_latest()
    state, _ = run(events(before, paid(latest)), SMALL)
    steps, step = [], filters.case.fit.step
    monkeypatch.setattr(filters.case.fit, "step", lambda *given: steps.append(given) or step(*given))
    monkeypatch.delattr(Marginal, "run")
    _, (result,) = run([event(case(latest), "late")], state=state)
    assert len(steps) == 1
    assert not says(result, "estated")
    assert len(result.incurred_vs_expected.cells) == 9


def test_a_restated_case_reserve_ends_as_if_it_had_been_right_and_moves_as_a_correction():
    right = [cell for cell in book() if at(2008, 2)(cell)]
    result = last(events(times(1.3, at(2008, 2)), case(right)), SMALL)
    assert reserves(result) == reserves(last(events(book()), SMALL))
    assert says(result, "Case reserves restated: all 2008 at development 2")
    assert result.movement.corrections == pytest.approx(result.movement.re_estimation) != 0


def test_incurred_and_case_reserve_give_one_result_from_the_command(tmp_path):
    rows = {"case_reserve": [], "incurred": []}
    for origin, cells in groupby(book(), lambda cell: cell.origin):
        amounts = [
            (Decimal(f"{cell.incremental:.2f}"), Decimal(f"{cell.case_reserve:.2f}")) for cell in cells
        ]
        for j, (to_date, (_, held)) in enumerate(
            zip(accumulate(x for x, _ in amounts), amounts, strict=True), 1
        ):
            rows["case_reserve"].append(f"{origin},{j},{to_date},{held}")
            rows["incurred"].append(f"{origin},{j},{to_date},{to_date + held}")
    found = []
    for name, lines in rows.items():
        (path := tmp_path / f"{name}.csv").write_text(
            "\n".join([f"origin,development,cumulative,{name}", *lines])
        )
        found.append(daemons.reserves(daemons.run("estimate", path, "--json", *daemons.FEW).stdout))
    assert found[0] == found[1]
    assert found[0][1]["all"]["views"]["case"]["weight"] > 0.5
    ignored = json.loads(daemons.run("estimate", path, "--json", "--paid-only", *daemons.FEW).stdout)
    assert "views" not in ignored["lines"]["all"]


def test_paid_only_is_the_result_without_case_reserves():
    assert reserves(valued(book(), paid_only=True)) == reserves(valued(paid(book())))


@pytest.mark.parametrize("name", ["liu-west", "dual-kalman"])
def test_the_papers_filters_stay_paid_only_and_say_so(name):
    result = valued(book(), filter=name)
    assert reserves(result) == reserves(valued(paid(book()), filter=name))
    assert says(result, f"The {name} filter models payments only")


def test_a_line_without_case_reserves_is_forecast_as_if_no_line_had_any():
    cells = simulated(lines=2).triangle.cells
    result = valued(times(None, lambda cell: cell.line == "line-2", cells))
    assert result.lines["line-2"].origins == valued(paid(cells)).lines["line-2"].origins
    assert (result.lines["line-2"].views, result.lines["line-2"].ibnr) == (None, None)
    assert result.total.case_reserve == pytest.approx(simulated(lines=2).truth["line-1"].case_reserve)


def test_origins_without_case_reserves_keep_the_paid_views_mean_and_are_named():
    result, alone = (
        valued(times(None, lambda cell: int(cell.origin) < 2007), **EXACT),
        line_of(paid(book()), **EXACT),
    )
    for origin, each in result.lines["all"].origins.items():
        assert (each.mean == pytest.approx(alone.origins[origin].mean, rel=1e-4)) == (int(origin) < 2007)
    assert says(result, "Origin 2002, 2003, 2004 and 2 more has no case reserve")


def test_old_case_reserves_count_for_less_each_year_and_then_not_at_all():
    """One origin's case reserves are stronger than its payments bear out, so that the views differ."""
    strong = times(1.5, lambda cell: cell.origin == "2006")
    alone, *means = (
        line_of(times(None, lambda cell, end=end: year(cell) > end, strong), **EXACT).origins["2006"].mean
        for end in (0, 2010, 2009, 2008, 2006)
    )
    gaps = np.abs(np.array(means) / alone - 1)
    assert gaps[0] > gaps[1] > gaps[2] > 1e-5 > gaps[3]


def test_the_latest_diagonal_alone_shows_how_strong_the_case_reserves_are():
    """Thrice the case reserves would be thrice the case view, if the payments beside them taught it nothing."""
    only = times(None, lambda cell: year(cell) < 2010)
    usual, strong = (line_of(times(x, lambda cell: cell.case_reserve, only)).views["case"] for x in (1, 3))
    assert 1 < strong.mean / usual.mean < 2
    assert usual.weight < line_of(book()).views["case"].weight
    # Nor is a steady line given the range of the noisiest book.
    assert usual.sd < 0.5 * usual.mean


@pytest.mark.parametrize("unit", [2.0**-20, 2.0**30])
def test_the_unit_of_money_changes_nothing(unit):
    cells = times(1.5, lambda cell: year(cell) > 2008)
    scaled = [replace(x, incremental=x.incremental * unit, case_reserve=x.case_reserve * unit) for x in cells]
    one, other = line_of(cells), line_of(scaled)
    for key in ("mean", "sd", "ibnr", "open_at_horizon"):
        assert getattr(other, key) / unit == pytest.approx(getattr(one, key), rel=1e-4)
    assert other.views["case"].weight == pytest.approx(one.views["case"].weight, rel=1e-4)


def yearly_origins(cells):
    """Quarterly cells, summed to origins of a year that develop by quarters."""
    sums = {}
    for cell in cells:
        key = (cell.origin[:4], cell.development + int(cell.origin[-1]) - 1)
        sums[key] = sums.get(key, 0) + np.array([cell.incremental, cell.case_reserve])
    return [
        evoreserve.Cell(origin=origin, development=j, incremental=float(x), case_reserve=float(y))
        for (origin, j), (x, y) in sums.items()
    ]


@pytest.mark.parametrize(
    ("origins", "first", "form"),
    [
        (10, "2001", "as is"),
        (10, "2001", "no exposure"),
        (24, "2001Q1", "as is"),
        (24, "2001Q1", "yearly"),
        (36, "2001-01", "as is"),
    ],
)
def test_the_case_view_finds_the_true_reserve_at_every_grain(origins, first, form):
    errors, scores = [], []
    for seed in range(4):
        drawn = simulated(origins, first, seed=seed)
        table, horizon = drawn.triangle, origins
        if form == "no exposure":
            table = replace(table, cells=tuple(replace(cell, exposure=None) for cell in table.cells))
        if form == "yearly":
            table, horizon = (
                replace(table, cells=tuple(yearly_origins(table.cells)), development_months=3),
                origins + 3,
            )
        line = last([table], quick(particles=16, scenarios=200, horizon=horizon)).lines["all"]
        view, truth = line.views["case"], drawn.truth["all"].outstanding
        assert line.case_reserve == pytest.approx(drawn.truth["all"].case_reserve)
        errors.append(view.mean / truth - 1)
        scores.append((view.mean - truth) / view.sd)
    # The simulated handlers' own errors are about 5% of a line's reserve, and 8% of an origin's.
    assert np.sqrt(np.mean(np.square(errors))) < 0.15
    assert np.abs(scores).max() < 3

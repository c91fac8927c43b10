"""Case reserves that are known only every few periods."""

from itertools import accumulate, groupby

import numpy as np
import pytest
from msgspec.structs import replace

import evoreserve
import filters.case.model
from filters.case.model import CaseModel
from filters.case.step import prior, step
from filters.model.glm import Model
from filters.triangle.periods import Timeline
from stream.events.diagonals import split
from tests.support.case_reserves import adequacy_alerts, book, simulated, times, valued, year
from tests.support.triangles import event, last, quick, reserves


def in_periods_of(months, cells):
    """The same yearly figures, with developments counted in shorter periods."""
    found = []
    for _, row in groupby(cells, lambda cell: cell.origin):
        row = list(row)
        for cell, paid in zip(row, accumulate(each.incremental for each in row), strict=True):
            j = cell.development * 12 // months
            found.append(replace(cell, development=j, incremental=None, cumulative=paid))
    return replace(event(found), development_months=months)


def valued_in(months, cells):
    return last([in_periods_of(months, cells)], quick(particles=32, scenarios=200, horizon=120 // months))


@pytest.mark.parametrize("months", [6, 3, 1])
@pytest.mark.parametrize("strength", [0.5, 2.0])
def test_yearly_figures_teach_the_case_view_as_much_in_shorter_periods(months, strength):
    """The priors alone would give about `strength` times the reserve, and half the weight."""
    cells = times(strength, lambda cell: True)
    yearly, shorter = (each.lines["all"].views["case"] for each in (valued(cells), valued_in(months, cells)))
    assert abs(shorter.mean - yearly.mean) < yearly.sd
    assert shorter.weight == pytest.approx(yearly.weight, abs=0.1)


@pytest.mark.parametrize("strength", [0.5, 2.0])
def test_every_other_years_case_reserves_show_their_strength(strength):
    cells = times(strength, lambda cell: True)
    every, fewer = (
        valued(each).lines["all"].views["case"]
        for each in (cells, times(None, lambda cell: year(cell) % 2, cells))
    )
    assert abs(fewer.mean - every.mean) < every.sd


def test_a_years_change_in_incurred_is_set_beside_its_forecast():
    yearly, shorter = (each.incurred_vs_expected.cells for each in (valued(book()), valued_in(3, book())))
    for one, other in zip(yearly[-9:], shorter[-9:], strict=True):
        assert (other.origin, other.actual) == (one.origin, pytest.approx(one.actual))
        assert one.low < other.expected < one.high


def test_a_change_of_practice_is_seen_between_year_ends():
    assert not adequacy_alerts(valued_in(3, book()))
    assert len(adequacy_alerts(valued_in(3, times(1.8, lambda cell: year(cell) == 2010)))) == 1


def test_year_ends_and_then_quarter_ends_give_the_same_bytes_whole_or_by_diagonals(tmp_path):
    def is_missing(cell):
        period = int(cell.origin[:4]) * 4 + int(cell.origin[-1]) + cell.development - 1
        return period % 4 and period < 2004 * 4

    whole = event(times(None, is_missing, simulated(14, "2001Q1").triangle.cells))
    for part in split(whole, "diagonal"):
        with evoreserve.Book(tmp_path, particles=32, scenarios=100, horizon=14, threads=1) as stored:
            result = stored.send(part, confirm=True)
    assert reserves(result) == reserves(last([whole], quick(particles=32, scenarios=100, horizon=14)))


def test_the_sum_of_some_periods_says_what_they_say_one_by_one(monkeypatch):
    """The sum of Tweedie amounts with one mean and dispersion is sufficient for that mean."""
    monkeypatch.setattr(filters.case.model, "OUTLIER_SHARE", 0.0)
    monkeypatch.setattr(filters.case.model, "CELL_NOISE", 0.0)
    timeline = Timeline(12, 3, 3)
    model = CaseModel(timeline, 20, Model(quick(), timeline, 20).priors)
    before, at, z = prior(model), np.full(4, 5), np.array([1.1, 1.0, 1.15, 1.05])
    _, apart = step(model, model.grid.weights, before, 0, at[None], np.ones((1, 4)), z)
    _, summed = step(model, model.grid.weights, before, 0, at[:, None], np.ones((4, 1)), z.sum(keepdims=True))
    for name in ("mean", "covariance"):
        start, one, other = (getattr(each, name) for each in (before, apart, summed))
        assert (np.abs(other - one).max(axis=1) < 0.02 * np.abs(one - start).max(axis=1)).all()

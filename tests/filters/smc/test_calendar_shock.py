"""One odd diagonal is held as a mixture of two readings, and the next diagonal settles it."""

import pytest
from msgspec.structs import replace

from filters.model.priors import Prior
from stream.events.diagonals import split
from tests.support.triangles import event, last, quick, reserves, run, triangle

SETTINGS = quick(particles=512, scenarios=2000)


def book(**times):
    """`y2010=3` triples the payments of 2010, the last calendar year."""
    return event(
        replace(cell, incremental=cell.incremental * times.get(f"y{cell.origin + cell.development - 1}", 1))
        for cell in triangle(10)
    )


@pytest.fixture(scope="module")
def usual():
    return last([book()], SETTINGS)


def test_an_ordinary_diagonal_is_no_shock(usual):
    assert usual.lines["motor"].calendar_shock is None


def test_a_tripled_diagonal_is_read_as_temporary_and_the_result_gives_both_readings(usual):
    result = last([book(y2010=3)], SETTINGS)
    shock, mean = result.lines["motor"].calendar_shock, usual.total.mean
    assert (shock.period, shock.reading) == ("2010", "temporary")
    assert result.total.mean < 1.4 * mean
    assert shock.mean_if_temporary == pytest.approx(mean, rel=0.2)
    assert shock.mean_if_lasting == pytest.approx(3 * mean, rel=0.2)
    mixture = (
        shock.chance_lasting * shock.mean_if_lasting + (1 - shock.chance_lasting) * shock.mean_if_temporary
    )
    assert result.total.mean == pytest.approx(mixture, abs=4 * result.total.simulation_error)
    assert any("The next diagonal will tell" in text for text in result.warnings)


def test_without_the_mixture_a_tripled_diagonal_is_taken_to_last(usual):
    result = last([book(y2010=3)], replace(SETTINGS, priors={"shock_share": Prior(0.0)}))
    assert result.total.mean > 2 * usual.total.mean


@pytest.mark.parametrize("times", [3, 1 / 3])
def test_an_ordinary_diagonal_after_a_shock_brings_the_reserve_back(usual, times):
    result = last([book(y2009=times)], SETTINGS)
    assert result.total.mean == pytest.approx(usual.total.mean, rel=0.1)
    assert result.lines["motor"].calendar_shock is None


@pytest.mark.parametrize("times", [3, 1 / 3])
def test_a_second_diagonal_like_the_first_is_believed(usual, times):
    result = last([book(y2009=times, y2010=times)], SETTINGS)
    assert result.total.mean == pytest.approx(times * usual.total.mean, rel=0.2)


def test_a_shock_gives_the_same_bytes_in_a_whole_triangle_and_as_its_own_event():
    whole = book(y2010=3)
    assert reserves(last([whole])) == reserves(run(list(split(whole, "diagonal")))[1][-1])

"""A wrong case reserve gets a warning, and never a wild reserve."""

import pytest
from msgspec.structs import replace

from tests.support.case_reserves import EXACT, at, book, line_of, says, times, valued, year

EVERYWHERE = {
    "all": lambda cell: True,
    "latest diagonal": lambda cell: year(cell) == 2010,
    "two diagonals": lambda cell: year(cell) >= 2009,
    "an earlier diagonal": lambda cell: year(cell) == 2009,
    "all but the latest": lambda cell: year(cell) < 2010,
    "early years": lambda cell: year(cell) < 2006,
    "old origins": lambda cell: int(cell.origin) < 2007,
    "one origin": lambda cell: cell.origin == "2007",
    "newest cell": at(2010, 1),
    "an earlier cell": at(2008, 2),
    "first cell": at(2001, 1),
}


@pytest.mark.parametrize("factor", [0, 0.001, 1000, -1])
@pytest.mark.parametrize("place", EVERYWHERE)
def test_the_reserve_stays_in_the_range_of_the_payments_alone(place, factor):
    alone, line = line_of(book(), paid_only=True), line_of(times(factor, EVERYWHERE[place]))
    assert alone.low < line.mean < alone.high
    assert line.sd < 2 * alone.sd


@pytest.mark.parametrize(
    ("factor", "place", "words"),
    [
        (-1, "newest cell", "origin 2010 is negative"),
        (-1, "all", "is negative"),
        (10, "newest cell", "origin 2010 is many times"),
        (1000, "newest cell", "origin 2010 is many times"),
        (0, "newest cell", "origin 2010 is zero or next to it"),
        (0, "old origins", "is zero or next to it"),
        (0, "all", "Every case reserve is zero"),
        (0.001, "all", "Every case reserve is zero, next to it"),
        (1000, "all", "far too large for the payments"),
        (1000, "latest diagonal", "on another scale"),
        (0, "latest diagonal", "on another scale"),
    ],
)
def test_the_warning_names_the_fault(factor, place, words):
    assert says(valued(times(factor, EVERYWHERE[place])), words)
    assert not says(valued(book()), "ase reserve")


@pytest.mark.parametrize(
    ("factor", "place"),
    [
        (0, "early years"),
        (0.001, "early years"),
        (0, "an earlier diagonal"),
        (1000, "an earlier diagonal"),
        (1000, "newest cell"),
        (10, "newest cell"),
    ],
)
def test_what_is_set_aside_teaches_the_case_view_as_little_as_a_gap(factor, place):
    spoilt, missing = (line_of(times(x, EVERYWHERE[place])).views["case"].mean for x in (factor, None))
    assert spoilt == pytest.approx(missing, rel=1e-3)


def test_a_lasting_change_of_basis_starts_the_case_view_again():
    """The first diagonal on the new basis is set aside."""
    spoilt = line_of(times(1000, lambda cell: year(cell) < 2006), **EXACT).views["case"]
    recent = line_of(times(None, lambda cell: year(cell) < 2007), **EXACT).views["case"]
    assert spoilt.mean == pytest.approx(recent.mean)
    assert spoilt.weight > 0.5


def test_incurred_that_differs_from_paid_only_by_rounding_has_no_weight():
    cells = [replace(cell, case_reserve=1e-11 * (cell.development % 3)) for cell in book()]
    line = line_of(cells)
    assert line.views["case"].weight == 0
    assert line.mean == pytest.approx(line_of(book(), paid_only=True).mean)


def test_payments_after_the_case_reserves_end_do_not_make_the_earlier_ones_look_weak():
    line = line_of(times(0, lambda cell: cell.development > 4))
    assert 0.7 < line.views["case"].mean / line_of(book()).views["case"].mean < 1


@pytest.mark.parametrize("end", [2002, 2003])
def test_a_young_line_in_the_wrong_unit_has_no_weight(end):
    young = [cell for cell in book() if year(cell) <= end]
    result = valued(times(1000, lambda cell: True, young))
    assert result.total.mean == pytest.approx(valued(young, paid_only=True).total.mean)
    assert says(result, "Check their unit")
    assert line_of(young).views["case"].weight > 0.5


def test_a_new_line_that_has_paid_nothing_reserves_about_its_case_reserves():
    cells = [replace(cell, incremental=0.0, case_reserve=1000.0) for cell in book() if year(cell) <= 2002]
    result = valued(cells)
    assert 0.75 < result.total.mean / result.total.case_reserve < 1.5
    assert says(result, "rests on the case reserves alone")

import pytest

from stream.events.cells import Cell, Event
from stream.events.diagonals import known_at, largest_development, split

TRIANGLE = Event(
    id="all",
    cells=(
        Cell(origin="2020", development=1, cumulative=1, exposure=9),
        Cell(origin="2020", development=2, cumulative=2),
        Cell(origin="2020", development=3),
        Cell(origin="2021", development=1, cumulative=3),
    ),
)


def contents(events):
    return {event.id: [(cell.amount, cell.exposure) for cell in event.cells] for event in events}


def test_diagonals_come_oldest_first_and_each_cell_carries_its_exposure():
    assert list(contents(split(TRIANGLE, "diagonal")).items()) == [
        ("diagonal-2020", [(1, 9)]),
        ("diagonal-2021", [(2, 9), (3, None)]),
    ]


def test_rows_are_named_for_their_origin():
    assert contents(split(TRIANGLE, "row")) == {"row-2020": [(1, 9), (2, 9)], "row-2021": [(3, None)]}


@pytest.mark.parametrize(("as_of", "amounts"), [(2020, [1]), ("2021Q3", [1]), ("2021-12", [1, 2, 3])])
def test_a_cell_is_known_once_its_period_has_ended(as_of, amounts):
    assert [cell.amount for cell in known_at(TRIANGLE, as_of).cells] == amounts


def test_nothing_is_known_before_the_first_origin():
    assert known_at(TRIANGLE, 2019) is None


def test_an_empty_cell_does_not_lengthen_the_horizon():
    assert largest_development([TRIANGLE]) == 2

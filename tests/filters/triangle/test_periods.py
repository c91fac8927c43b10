import pytest

from filters.errors import InputError
from filters.triangle.periods import Timeline, parse_period


@pytest.mark.parametrize(
    ("label", "end"), [("7", 96), ("2023", 24288), ("2023H1", 24282), ("2023Q4", 24288), ("2023-11", 24287)]
)
def test_a_period_keeps_its_spelling_and_knows_its_end(label, end):
    assert (str(parse_period(label)), parse_period(label).end) == (label, end)


@pytest.mark.parametrize(
    "label", ["", "2023Q5", "2023-13", "2023H3", "-1", "20231", "2023 ", "２０２３", True, 2023.0]
)
def test_anything_else_is_no_period(label):
    parse_period(1), parse_period(2023)  # Their cached answers must not serve True and 2023.0.
    with pytest.raises(InputError, match="is not a period"):
        parse_period(label)


@pytest.mark.parametrize(
    ("timeline", "origin", "development", "label"),
    [
        (Timeline(), "2020", 3, "2022"),
        (Timeline(12, 3, 3), "2020", 6, "2021Q2"),
        (Timeline(3, 3, 3), "2020Q4", 2, "2021Q1"),
        (Timeline(12, 12, 6), "2020", 2, "2021-06"),
        (Timeline(12, 12, 12, year_end=6), "2021", 2, "2022"),
        (Timeline(12, 12, 6, year_end=6), "2021", 1, "2020-12"),
        (Timeline(12, 1, 1, year_end=3), "2021", 1, "2020-04"),
    ],
)
def test_a_cells_calendar_period_is_named_for_when_it_ends(timeline, origin, development, label):
    calendar = timeline.calendar(parse_period(origin).number, development)
    assert timeline.calendar_label(calendar) == label
    assert timeline.end_of(parse_period(label)) == timeline.calendar_end(calendar)

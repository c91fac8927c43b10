"""A square on its own is read only if nothing shows that its lower triangle is a projection."""

import pytest

from tests.stream.reading.books import LAGS, MOTOR, YEARS, long, read_totals, wide
from tests.stream.reading.cases import cures, paid_with, said
from tests.stream.reading.forms import text


def chain_ladder(triangle):
    square = dict(triangle)
    for lag in LAGS[1:]:
        years = [year for year in YEARS if (year, lag) in triangle]
        factor = sum(triangle[year, lag] for year in years) / sum(triangle[year, lag - 1] for year in years)
        square = {(year, lag): square[year, lag - 1] * factor for year in YEARS} | square
    return square


def with_ultimates():
    headers, *rows = wide(MOTOR.paid)
    return [[*headers, 9], *([*row, MOTOR.square[row[0], 8] + 50] for row in rows)]


@pytest.mark.parametrize(
    "rows",
    [
        wide(chain_ladder(MOTOR.paid), "Paid", cell=round),
        long("AY,Dev,Paid", chain_ladder(MOTOR.paid)),
        wide(MOTOR.square, "Paid claims as at 31/12/2023"),
        with_ultimates(),
    ],
)
def test_a_projection_is_refused_with_the_cure(rows):
    (cure,) = cures(said(text(rows), status=2))
    assert paid_with(text(rows), *cure) == MOTOR.totals[0]


def test_a_column_that_marks_the_lower_triangle_gives_a_warning_with_the_cure():
    marks = {key: "A" if key in MOTOR.paid else "E" for key in MOTOR.square}
    content = text(long("AY,Dev,Paid,A/E", MOTOR.square, marks))
    (cure,) = cures(said(content))
    assert paid_with(content, *cure) == MOTOR.totals[0]


def test_real_squares_are_read_and_so_are_those_with_no_noise():
    exact = {(year, lag): 1000 * (year - 2000) * lag for year, lag in MOTOR.square}
    for square in (MOTOR.square, exact):
        content = text(wide(square, "Paid, accident years 2016 to 2023"))
        assert read_totals(content) == (sum(square[year, 8] for year in YEARS), None)

"""Triangles that reserving tools are known to misread, each with its right value."""

import pytest

from filters.triangle.periods import Timeline
from tests.stream.reading.cases import amounts, read, refusal

WIDE = "Cumulative paid / AY,12,24,36 / "
PAYMENTS = "Accident Date,Payment Date,Amount / "


def test_a_real_zero_stays_an_observation():
    assert amounts(WIDE + "2020,0,5,5 / 2021,0,0 / 2022,3") == {
        ("2020", 1): 0, ("2020", 2): 5, ("2020", 3): 5, ("2021", 1): 0, ("2021", 2): 0, ("2022", 1): 3,
    }  # fmt: skip


@pytest.mark.parametrize("kind", ["Cumulative", "Incremental"])
def test_zeros_in_the_newest_origins_do_not_move_the_valuation(kind):
    reading = read(f"{kind} / AY,1,2,3 / 2020,4,4,4 / 2021,0,0 / 2022,0")
    assert "origins 2020 to 2022; valued at 2022" in reading.description
    assert len(reading.events[0].cells) == 6


def test_a_whole_diagonal_of_zeros_is_kept():
    table = "Incremental / AY,1,2,3 / 2020,4,2,0 / 2021,5,0 / 2022,0"
    assert "valued at 2022" in read(table).description
    assert len(amounts(table)) == 6


def test_lines_may_start_in_different_years():
    (event,) = read("LOB,AY,Age,Cum Paid / A,2020,12,1 / A,2020,24,2 / A,2021,12,3 / B,2021,12,4").events
    assert [(c.line, c.origin, c.development) for c in event.cells if c.line == "B"] == [("B", "2021", 1)]


def test_a_line_of_payments_has_no_zeros_before_it_started():
    (event,) = read("LOB," + PAYMENTS + "A,2020-03-01,2021-12-01,1 / B,2021-03-01,2021-12-01,4").events
    assert [(c.line, c.origin, c.development, c.incremental) for c in event.cells] == [
        ("A", "2020", 1, 0), ("A", "2020", 2, 1), ("A", "2021", 1, 0), ("B", "2021", 1, 4),
    ]  # fmt: skip


def test_missing_upper_left_cells_stay_missing_and_the_first_known_is_cumulative():
    reading = read(WIDE + "2020,,8,9 / 2021,3,6 / 2022,2")
    first = reading.events[0].cells[0]
    assert (first.origin, first.development, first.cumulative) == ("2020", 2, 8)
    assert "paid to date 17.00" in reading.description


@pytest.mark.parametrize("gap", ["", "-"])
def test_a_gap_inside_a_row_is_not_filled(gap):
    assert amounts(WIDE + f"2020,4,{gap},9") == {("2020", 1): 4, ("2020", 3): 9}


def test_the_valuation_stands_when_the_latest_origin_is_absent():
    assert "origins 2020 to 2021; valued at 2022" in read(WIDE + "2020,4,8,9 / 2021,3,6").description


@pytest.mark.parametrize(
    "developments", [(3, 2, 1), (2, 1, 0), (36, 24, 12), (2022,) * 3, ("2022-12-31",) * 3]
)
def test_a_single_diagonal(developments):
    table = "AY,Development,Cumulative / 2020,{},9 / 2021,{},6 / 2022,{},2".format(*developments)
    assert amounts(table) == {("2020", 3): 9, ("2021", 2): 6, ("2022", 1): 2}


def test_a_single_origin():
    assert amounts(WIDE + "2020,4,8,9") == {("2020", 1): 4, ("2020", 2): 8, ("2020", 3): 9}


def test_late_periods_with_no_development_are_kept():
    cells = amounts("AY,1,2,3,4,5 / 2018,4,8,8,8,8 / 2019,3,7,7,7 / 2020,5,9,9 / 2021,4,8 / 2022,3")
    assert len(cells) == 15
    assert cells["2018", 5] == 8


def test_a_square_whose_payments_die_away_keeps_its_zeros():
    assert len(amounts("Incremental / AY,1,2,3,4 / 2019,5,2,0,0 / 2020,5,3,1,0 / 2021,6,2,0,0")) == 12


@pytest.mark.parametrize(
    "table",
    [
        "Cumulative / AY,6,18 / 2021,1,5 / 2022,2",
        "AY,As At,Cumulative / 2021,30/06/2021,1 / 2021,30/06/2022,5 / 2022,30/06/2022,2",
        "AY,CY,Age,Cumulative / 2021,2021,6,1 / 2021,2022,18,5 / 2022,2022,6,2",
        "AY,Valuation,Lag,Cumulative / 2021,202106,1,1 / 2021,202206,2,5 / 2022,202206,1,2",
    ],
)
def test_a_mid_year_valuation_is_not_moved_to_the_end_of_the_year(table):
    reading = read(table)
    assert reading.events[0].timeline == Timeline(12, 12, 6)
    assert "valued at 2022-06" in reading.description
    assert amounts(table) == {("2021", 1): 1, ("2021", 2): 5, ("2022", 1): 2}


def test_a_short_last_diagonal_is_read_by_half_years():
    table = (
        "AY,Valuation Date,{} / 2020,2020-12-31,1 / 2020,2021-12-31,2 / 2020,2022-12-31,3 / 2020,2023-06-30,4"
    )
    assert amounts(table.format("Cumulative")) == {
        ("2020", 2): 1,
        ("2020", 4): 2,
        ("2020", 6): 3,
        ("2020", 7): 4,
    }
    assert "Give cumulative amounts" in refusal(table.format("Incremental"))


def test_payments_that_stop_in_june_are_valued_in_june():
    months = [(2021, month) for month in range(1, 13)] + [(2022, month) for month in range(1, 7)]
    table = PAYMENTS + " / ".join(f"2021-01-02,{year}-{month:02d}-15,1" for year, month in months * 2)
    assert "valued at 2022-06" in read(table).description
    assert amounts(table) == {("2021", 1): 12, ("2021", 2): 24, ("2022", 1): 0}
    assert amounts(table, valuation=2022) == {("2021", 1): 24, ("2021", 2): 12, ("2022", 1): 0}


def test_a_few_payments_do_not_prove_a_mid_year_valuation():
    reading = read(PAYMENTS + "2021-01-02,2021-11-15,1 / 2021-01-02,2022-09-15,1")
    assert "valued at 2022;" in reading.description
    assert "--valuation" in reading.warnings[0]

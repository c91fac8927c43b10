import pytest

from filters.triangle.periods import Timeline
from stream.events.diagonals import known_at
from tests.stream.reading.cases import amounts, read, refusal

SPELLINGS = {
    ("2023Q4", "2024Q1", "2024Q2"): [
        "2023 Q4|2024 Q1|2024 Q2",
        "Q4 2023|Q1 2024|Q2 2024",
        "4Q23|1Q24|2Q24",
        "2023-q4|2024-q1|2024-q2",
        "20234|20241|20242",
        "202312|202403|202406",
        "2023-10-01|2024-01-01|2024-04-01",
        "Dec-23|Mar-24|Jun-24",
        "12/31/2023|3/31/2024|6/30/2024",
        "01/10/2023|01/01/2024|01/04/2024",
        "10/1/2023|1/1/2024|4/1/2024",
        "45200|45292|45383",
        "FY23 Q4|FY24 Q1|FY24 Q2",
    ],
    ("2023H2", "2024H1", "2024H2"): [
        "2023 H2|2024 H1|2024 H2",
        "2H23|1H24|2H24",
        "2023S2|2024S1|2024S2",
        "2023-07|2024-01|2024-07",
    ],
    ("2025-10", "2025-11", "2025-12"): [
        "202510|202511|202512",
        "2025M10|2025M11|2025M12",
        "10/2025|11/2025|12/2025",
        "October 2025|Nov 2025|Dec 2025",
        "31.10.2025|30.11.2025|31.12.2025",
        "31OCT2025|30NOV2025|31DEC2025",
    ],
    ("2011-10", "2011-11", "2011-12"): ["2011-10|2011-11|2011-12"],
    ("2010", "2011", "2012"): [
        "2009-10|2010-11|2011-12",
        "FY10|FY11|FY12",
        "2009/2010|2010/2011|2011/2012",
        "2010.0|2011.0|2012.0",
    ],
    ("1999", "2000", "2001"): ["99|00|01", "AY 1999|AY 2000|AY 2001"],
}


@pytest.mark.parametrize(
    ("spelt", "origins"), [(spelt, key) for key, spellings in SPELLINGS.items() for spelt in spellings]
)
def test_origins_are_read_in_any_spelling(spelt, origins):
    table = "origin,development,cumulative / {},3,9 / {},2,6 / {},1,2".format(*spelt.split("|"))
    assert amounts(table) == dict(zip(zip(origins, (3, 2, 1), strict=True), (9, 6, 2), strict=True))


def test_a_year_and_a_quarter_may_stand_in_two_columns():
    assert amounts("Accident Year,Accident Quarter,Lag,Cum / 2023,4,2,5 / 2024,Q1,1,3") == {
        ("2023Q4", 2): 5,
        ("2024Q1", 1): 3,
    }


def test_the_header_says_that_202304_is_a_quarter():
    assert amounts("Accident Quarter,Lag,Cum / 202304,2,5 / 202401,1,3") == {
        ("2023Q4", 2): 5,
        ("2024Q1", 1): 3,
    }


def test_numbered_origins_take_their_length_from_the_header():
    assert amounts("Accident Quarter,Lag,Cum / 4,2,5 / 5,1,3") == {("1Q4", 2): 5, ("2Q1", 1): 3}


def test_numbered_origins_may_have_numbered_calendar_periods():
    expected = {("1", 1): 1, ("1", 2): 2, ("1", 3): 3, ("2", 1): 4, ("2", 2): 5, ("3", 1): 6}
    assert amounts("Cumulative / AY,1,2,3 / 1,1,2,3 / 2,,4,5 / 3,,,6") == expected
    assert amounts("AY,Calendar Year,Cum / 1,3,3 / 2,3,5") == {("1", 3): 3, ("2", 2): 5}


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Age", lambda year, lag: 3 * lag),
        ("Development Quarter", lambda year, lag: lag - 1),
        ("development", lambda year, lag: lag),
        ("Valuation", lambda year, lag: f"{year + (lag - 1) // 4}Q{(lag - 1) % 4 + 1}"),
        ("Valuation", lambda year, lag: f"{year + (lag - 1) // 4}-{(lag - 1) % 4 * 3 + 3:02d}"),
        ("Valuation", lambda year, lag: f"{year + (lag - 1) // 4}-{(lag - 1) % 4 * 3 + 1:02d}-01"),
    ],
)
def test_annual_origins_may_develop_by_quarter(header, spell):
    cells = [(year, lag) for year in (2020, 2021, 2022) for lag in range(1, 4 * (2022 - year) + 3)]
    table = f"AY,{header},Incremental / " + " / ".join(f"{y},{spell(y, j)},{j}" for y, j in cells)
    assert read(table).events[0].timeline == Timeline(12, 3, 3)
    assert amounts(table) == {(str(year), lag): lag for year, lag in cells}


def test_a_valuation_on_new_years_day_is_the_close_of_the_year_before():
    assert amounts("AY,As Of,Cum / 2020,2021-01-01,1 / 2020,2022-01-01,2") == {("2020", 1): 1, ("2020", 2): 2}


@pytest.mark.parametrize(
    "origins",
    [
        ("2020-07-01", "2021-07-01"),
        ("2021-06-30", "2022-06-30"),
        ("2020/21", "2021/22"),
        ("FY2021", "FY2022"),
    ],
)
def test_a_fiscal_year_is_named_for_the_year_in_which_it_ends(origins):
    table = "origin,valuation,cumulative / {0},2021-06-30,1 / {0},2022-06-30,5 / {1},2022-06-30,2".format(
        *origins
    )
    (event,) = read(table).events
    assert event.timeline == Timeline(12, 12, 12, year_end=6)
    assert amounts(table) == {("2021", 1): 1, ("2021", 2): 5, ("2022", 1): 2}
    assert len(known_at(event, 2021).cells) == len(known_at(event, "2021-06").cells) == 1
    assert known_at(event, "2021-05") is None


def test_fiscal_quarters_with_dates_need_the_year_end():
    table = "origin,valuation,cumulative / FY24 Q1,2023-09-30,1 / FY24 Q1,2023-12-31,2"
    assert "--year-end" in refusal(table)
    assert amounts(table, year_end=6) == {("2024Q1", 1): 1, ("2024Q1", 2): 2}


def test_quarters_that_end_in_january_are_fiscal():
    table = "origin,valuation,cum / 2023-10-31,2024-01-31,2 / 2024-01-31,2024-01-31,1"
    assert read(table).events[0].timeline == Timeline(3, 3, 3, year_end=10)
    assert amounts(table) == {("2023Q4", 2): 2, ("2024Q1", 1): 1}


def test_portfolios_of_one_file_keep_their_own_grain():
    reading = read("portfolio,origin,development,cumulative / a,2020,1,1 / b,2020Q3,1,1 / c,2020-11,1,1")
    assert [event.timeline.origin_months for event in reading.events] == [12, 3, 1]


@pytest.mark.parametrize(
    "cells", [[(2019, 5), (2020, 1)], [(2010, 12)], [(2018, 6), (2021, 3)], [(2018, 5), (2019, 3), (2020, 1)]]
)
def test_scattered_cells_of_the_projects_own_table_are_lags(cells):
    table = "origin,development,incremental / " + " / ".join(f"{origin},{lag},1" for origin, lag in cells)
    assert amounts(table) == {(str(origin), lag): 1 for origin, lag in cells}
    assert read(table).events[0].timeline == Timeline()

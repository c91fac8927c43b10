"""Loss runs and triangles with a column for each measure at each valuation."""

from datetime import date

import pyarrow as pa
import pytest

from stream.reading.read import read_table
from tests.stream.reading.books import BOTH_LINES, HOME, MOTOR, PAID_ONLY, YEARS, read_totals, wide
from tests.stream.reading.cases import said
from tests.stream.reading.forms import text, workbook


def paid_and_case(claim, year):
    return claim.paid(year), claim.case(year)


def paid_and_incurred(claim, year):
    return claim.paid(year), claim.paid(year) + claim.case(year)


def history(names, amounts, line=MOTOR, blank=None, years=YEARS):
    def row(claim):
        reported = claim.reserves[0][0].year
        return [each if reported <= year else blank for year in years for each in amounts(claim, year)]

    headers = [name.format(year=year, short=year % 100) for year in years for name in names]
    return [["Claim No", "Loss Date", *headers], *([c.name, c.accident, *row(c)] for c in line.claims)]


def assert_has_the_cells(content):
    reading = read_table(content)
    cells = {(int(cell.origin), cell.development): cell for cell in reading.events[0].cells}
    assert {key: cell.cumulative for key, cell in cells.items()} == MOTOR.paid
    assert {key: cell.case_reserve for key, cell in cells.items()} == MOTOR.case
    assert {cell.line for cell in cells.values()} == {"all"}


@pytest.mark.parametrize("blank", [None, 0, "-"])
@pytest.mark.parametrize(
    ("names", "amounts"),
    [
        (["Paid 12/31/{year}", "Incurred 12/31/{year}"], paid_and_incurred),
        (["paid_{year}", "os_{year}"], paid_and_case),
        (["Dec-{short} Total Paid", "Dec-{short} Reserve"], paid_and_case),
        (["Règlements au 31/12/{year}", "Charge au 31/12/{year}"], paid_and_incurred),
        (["Paid ({year}-12-31)", "Case as of {year}-12-31"], paid_and_case),
    ],
)
def test_a_row_for_each_claim_gives_the_cells_of_its_triangles(names, amounts, blank):
    assert_has_the_cells(text(history(names, amounts, blank=blank)))


def test_the_latest_valuation_may_come_first_and_the_table_may_be_in_memory():
    headers, *rows = history(["Paid {year}", "Case {year}"], paid_and_case, years=YEARS[::-1])
    assert_has_the_cells(pa.table(list(zip(*rows, strict=True)), names=headers))


@pytest.mark.parametrize("spell", [lambda day: day, "As of {:%m/%d/%Y}".format])
def test_the_dates_may_stand_in_merged_cells_above_the_headers(spell):
    dates = [cell for year in YEARS for cell in (spell(date(year, 12, 31)), None)]
    rows = history(["Paid", "Incurred"], paid_and_incurred)
    assert_has_the_cells(workbook({"Sheet1": [[None, None, *dates], *rows]}))


def test_a_sheet_may_be_a_measure_or_a_line():
    paid = history(["{year}-12-31"], lambda claim, year: [claim.paid(year)])
    case = history(["{year}-12-31"], lambda claim, year: [claim.case(year)])
    assert_has_the_cells(workbook({"Paid": paid, "Outstanding": case}))
    names = ["Paid {year}", "Case {year}"]
    lines = workbook({"Motor": history(names, paid_and_case), "Home": history(names, paid_and_case, HOME)})
    assert read_totals(lines) == BOTH_LINES
    assert {cell.line for cell in read_table(lines).events[0].cells} == {"Motor", "Home"}


def test_each_years_payments_are_not_taken_for_paid_to_date():
    content = text(history(["Paid {year}"], lambda claim, year: [claim.paid(year) - claim.paid(year - 1)]))
    assert "--incremental" in said(content, status=2)
    assert read_totals(content, amounts="incremental") == PAID_ONLY


@pytest.mark.parametrize("at", ["", " at 31 Dec"])
def test_rows_of_origins_give_a_triangle_for_each_measure(at):
    triangles = {"Paid": MOTOR.paid, "Incurred": MOTOR.incurred}
    headers = [f"{name}{at} {year}" for year in YEARS for name in triangles]
    rows = (
        [origin, *(each.get((origin, year - origin + 1)) for year in YEARS for each in triangles.values())]
        for origin in YEARS
    )
    assert read_totals(text([["AY", *headers], *rows])) == MOTOR.totals


def test_a_single_run_may_give_its_date_in_its_headers():
    rows = history(["Paid 12/31/{year}", "Incurred 12/31/{year}"], paid_and_incurred, years=YEARS[-1:])
    assert read_totals(text(rows)) == MOTOR.totals


def test_a_summary_at_two_dates_is_no_triangle():
    summary = [["AY", "Paid at 31/12/2022", "Paid at 31/12/2023"], *([year, 900, 950] for year in YEARS[:-1])]
    assert read_totals(workbook({"Motor": wide(MOTOR.paid), "Summary": summary})) == PAID_ONLY

"""What stands around a triangle is not read as part of it."""

import io

import pandas as pd
import pytest

from filters.errors import InputError
from filters.triangle.periods import Timeline
from stream.reading.options import ReadOptions
from stream.reading.parse.headers import role_of
from stream.reading.read import read_table
from tests.stream.reading import forms
from tests.stream.reading.cases import amounts, read, refusal
from tests.stream.reading.forms import EXPECTED, both_wide, paid_to_date, text, wide, workbook

LINES = ("AB", "DI")


def sheets(around):
    return workbook({line: around(wide(line)) for line in LINES})


def pandas_export():
    out, frame = io.BytesIO(), pd.DataFrame(forms.records(forms.long()))
    frame.pivot(index=["line", "origin", "exposure"], columns="development", values=["cumulative"]).to_excel(
        out
    )
    return out.getvalue()


SURROUNDINGS = {
    "a title about reserves": lambda: sheets(lambda rows: [["Reserve review 2012"], [], *rows]),
    "a title with numbers": lambda: sheets(lambda rows: [["Accident year", 2003, 2012], [], *rows]),
    "details above": lambda: text([["Year", 2012], ["Units", 1000], [], *both_wide()]),
    "two header rows": lambda: sheets(
        lambda rows: [[*rows[0][:2], "Development"], [None, None, *rows[0][2:]], *rows[1:]]
    ),
    "workings below": lambda: sheets(
        lambda rows: [*rows, [], ["Sum", 1, 2, 3], ["% developed", None, 0.3, 0.5]]
    ),
    "ultimates beside": lambda: sheets(
        lambda rows: [[*rows[0], "Ultimate"], *([*row, 9] for row in rows[1:])]
    ),
    "incurred below": lambda: sheets(lambda rows: [["Paid"], *rows, [], ["Incurred"], *wide("AB")]),
    "increments below": lambda: workbook(
        {n: [["Cumulative"], *wide(n), ["Incremental"], *wide(n, amount=forms.increment)] for n in LINES}
    ),
    "blocks under two titles": lambda: text(
        [row for n in LINES for row in ([f"Line: {n}"], ["Paid, $000"], *wide(n), [])]
    ),
    "subtotals": lambda: text([*both_wide()[:11], ["AB Total", "", 1, 2, 3], *both_wide()[11:]]),
    "a row of units": lambda: text([forms.HEADERS, ["", "-", "-", "$", "-"], *forms.ROWS]),
    "row names": lambda: text([[number or "", *row] for number, row in enumerate(both_wide())]),
    "a date on every row": lambda: text(
        [[*forms.HEADERS, "As At"], *([*row, "2012-12-31"] for row in forms.ROWS)]
    ),
    "a column of measures": lambda: text(
        [
            ["Type", *both_wide()[0]],
            *(["Paid", *row] for row in both_wide()[1:]),
            ["Incurred", *both_wide(future=1)[2]],
        ]
    ),
    "premium by line on a sheet": lambda: workbook(
        {n: [[row[0], *row[2:]] for row in wide(n)] for n in LINES}
        | {"Premium": [["AY", *LINES], *([y, *(forms.PREMIUM[n, y] for n in LINES)] for y in forms.YEARS)]}
    ),
    "pandas' export": pandas_export,
    "claims under our own headers": lambda: text(
        forms.payments(headers=("Claim", "line", "origin", "development", "incremental"))
    ),
}


@pytest.mark.parametrize("name", SURROUNDINGS)
def test_the_triangle_is_found_among(name):
    (event,) = read_table(SURROUNDINGS[name]()).events
    assert paid_to_date(event) == EXPECTED


@pytest.mark.parametrize(
    ("role", "headers"),
    [
        ("origin", "Accident Year|AY|acc_yr|Origin Period|DateOfLoss|UW Year|Anfalljahr|Accident year (AY)"),
        ("development", "Age|Lag|DevelopmentLag|Dev. Period|Age_Months|Maturity|Years of development|DY"),
        ("valuation", "Valuation Date|As Of|Calendar Year|EvalDate|Year End"),
        ("payment", "Payment Date|date_paid|Transaction Date|Pmt Dt"),
        ("line", "LOB|Line of Business|Reserving Class|Segment"),
        ("amount", "paid|values|Cum. Paid Loss|CumPaidLoss_h1|Paid ($000)|Paid Loss & ALAE|Paid to Date"),
        ("exposure", "Earned Premium|EarnedPremNet_F2|EP|premium_amt|Exposure Base"),
        ("incurred", "Incurred|IncurLoss_C|Reported Claims|Case Incurred"),
        ("case_reserve", "case_reserve|Case Outstanding|Outstanding|Unpaid"),
        ("bulk", "BulkLoss_C"),
        ("other", "Claim Count|Loss Ratio"),
        (None, "Paid Severity|EarnedPremCeded_C|Report Date"),
    ],
)
def test_the_usual_synonyms_are_known(role, headers):
    assert {header: (role_of(header) or [None])[0] for header in headers.split("|")} == dict.fromkeys(
        headers.split("|"), role
    )


def test_the_cas_layout_is_net_paid_by_company():
    table = (
        "GRCODE,GRNAME,AccidentYear,DevelopmentYear,DevelopmentLag,IncurLoss_C,CumPaidLoss_C,BulkLoss_C,"
        "EarnedPremDIR_C,EarnedPremCeded_C,EarnedPremNet_C,Single,PostedReserve97_C / "
        "7,Acme,1990,1991,2,9,5,1,30,10,20,0,4"
    )
    (event,) = read(table).events
    assert (event.portfolio, paid_to_date(event)) == ("7", {("all", "1990", 2): (5, 20)})


def test_several_amount_columns_can_be_the_lines():
    (event,) = read("AY,Lag,Motor,Home / 2020,1,5,3", columns={"amount": "Motor+Home"}).events
    assert paid_to_date(event) == {("Home", "2020", 1): (3, None), ("Motor", "2020", 1): (5, None)}


@pytest.mark.parametrize(
    ("name", "amount", "kept"),
    [
        ("Total", 1, False),
        ("All lines", 9, False),
        ("All risks", 8, True),
        ("Total Loss", 8, True),
        ("C", 9, True),
    ],
)
def test_a_line_is_a_total_only_if_it_is_named_so(name, amount, kept):
    (event,) = read(f"LOB,AY,Lag,Cum / A,2020,1,4 / B,2020,1,5 / {name},2020,1,{amount}").events
    assert (name in {cell.line for cell in event.cells}) == kept


@pytest.mark.parametrize("slip", ["motor", "Motor.", "Ｍotor"])
def test_a_rare_misspelling_is_the_same_line(slip):
    reading = read(f"LOB,AY,Lag,Cum / Motor,2020,1,4 / Motor,2020,2,5 / {slip},2021,1,3")
    assert {cell.line for cell in reading.events[0].cells} == {"Motor"}
    assert slip in reading.warnings[0]


def test_names_stay_text():
    (event,) = read("LOB,AY,Lag,Cum / NA,2020,1,4 / 007,2020,1,5 / =1+1,2020,1,5").events
    assert [cell.line for cell in event.cells] == ["007", "=1+1", "NA"]


@pytest.mark.parametrize(
    ("sheet", "line"), [("Sheet1", "all"), ("Paid triangle", "all"), ("Motor - cumulative paid", "Motor")]
)
def test_a_lone_sheet_names_its_line_if_it_can(sheet, line):
    assert read_table(workbook({sheet: wide("AB")})).events[0].cells[0].line == line


def test_sheets_can_be_chosen():
    content = sheets(lambda rows: rows)
    assert {cell.line for cell in read_table(content, ReadOptions(sheets=("DI",))).events[0].cells} == {"DI"}
    with pytest.raises(InputError, match="no sheet 'XY'"):
        read_table(content, ReadOptions(sheets=("XY",)))


def test_a_young_line_takes_the_grain_of_the_older_sheets():
    old = [["AY", *range(1, 11)], [2020, *range(1, 11)], [2021, *range(1, 7)], [2022, 1, 2]]
    content = workbook({"New": [["AY", 1, 2], [2022, 5, 6]], "Old": old})
    (event,) = read_table(content, ReadOptions(amounts="cumulative")).events
    assert event.timeline == Timeline(12, 3, 3)
    assert [cell.development for cell in event.cells if cell.line == "New"] == [1, 2]


def test_an_empty_column_still_shows_that_lags_start_at_0():
    assert amounts("Cumulative / AY,0,1,2 / 2020,,,9 / 2021,,6") == {("2020", 3): 9, ("2021", 2): 6}


@pytest.mark.parametrize("header", ["", "#REF!", "first"])
def test_a_damaged_first_header_does_not_lose_its_column(header):
    assert "not a development period" in refusal(f"Cumulative / AY,{header},24,36 / 2020,1,2,3")


def test_a_row_with_a_bad_origin_is_not_taken_for_a_new_header():
    assert "'oops' is not a period" in refusal("LOB,AY,Lag,Cum / A,2020,1,3 / A,oops,1,4")


def test_lags_under_a_mid_year_title_give_a_warning():
    reading = read("Cumulative paid as at 30 June 2021 / AY,1,2 / 2020,1,2 / 2021,1")
    assert "'30 June 2021'" in reading.warnings[0]


def test_a_file_that_stops_within_a_row_is_refused():
    with pytest.raises(InputError, match="row 111: the file stops"):
        read_table(forms.FORMS["clean"]()[:-12])


def test_points_in_a_workbooks_text_are_not_taken_for_decimals():
    with pytest.raises(InputError, match="--decimal"):
        read_table(workbook({"A": forms.long(money=lambda x: forms.european(x, 0))[:30]}))

"""Doubt is refused with the option that settles it, and bad input with its place and its cure."""

import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from filters import limits
from filters.errors import InputError
from stream.reading.formats import delimited as text_module
from stream.reading.options import ReadOptions
from stream.reading.read import read_table
from tests.stream.reading import forms
from tests.stream.reading.cases import amounts, read, refusal

OWN = "origin,development,cumulative,exposure / 2020,1,10,50 / 2020,2,20,50 / "
PAYMENTS = "Accident Date,Payment Date,Amount / "


@pytest.mark.parametrize(
    ("table", "flag", "option", "expected"),
    [
        (
            "AY,Lag,Paid / 2020,2,9 / 2021,1,5",
            "--cumulative",
            {"amounts": "incremental"},
            {("2020", 2): 9, ("2021", 1): 5},
        ),
        ("AY;Lag;Cum / 2020;1;1.234", "--decimal", {"decimal": "comma"}, {("2020", 1): 1234}),
        ("AY;Lag;Cum / 2020;1;1,234", "--decimal", {"decimal": "comma"}, {("2020", 1): 1.234}),
        ("AY,Dev,Cum / 2020,12,7", "--development-as", {"development_as": "months"}, {("2020", 1): 7}),
        ("origin,lag,cum / 2020-01-01,1,7", "--grain", {"grain": "quarter"}, {("2020Q1", 1): 7}),
        (
            "AY,Lag,Gross Cum Paid,Net Cum Paid / 2020,1,7,5",
            "--column amount=",
            {"columns": {"amount": "net cum paid"}},
            {("2020", 1): 5},
        ),
        (
            PAYMENTS + "01/04/2020,02/06/2020,7",
            "--date-order",
            {"date_order": "day-first", "grain": "quarter"},
            {("2020Q2", 1): 7},
        ),
        (
            "Cumulative / AY,1,2,3 / 2020,1,2,3 / 2021,4",
            "--development-grain",
            {"development_grain": "half"},
            {("2020", 1): 1, ("2020", 2): 2, ("2020", 3): 3, ("2021", 1): 4},
        ),
    ],
)
def test_doubt_is_refused_with_the_option_that_settles_it(table, flag, option, expected):
    assert flag in refusal(table)
    assert amounts(table, **option) == expected


@pytest.mark.parametrize(
    "table",
    [
        "AY,1,2,3 / 2020,1,2,3 / 2021,1,2 / 2022,1",
        "AY,1,2,3,4 / 2019,5,7,4,6 / 2020,6,5,7 / 2021,5,6 / 2022,7",
        "LOB,AY,1,2,3,4,5,6,7 / A,2020,100,200,300,400,500,600,700 / B,2020,7,6,5,4,3,2,1",
    ],
)
def test_cumulative_or_not_is_inferred_only_beyond_doubt(table):
    assert "--cumulative or --incremental" in refusal(table)


def test_a_header_that_the_numbers_belie_gives_a_warning():
    reading = read_table(forms.text(forms.increments("Cumulative Paid")))
    assert "read as cumulative, but look incremental" in reading.warnings[0]


def test_the_header_has_the_word_over_the_option():
    reading = read(OWN, amounts="incremental")
    assert reading.events[0].cells[1].cumulative == 20
    assert "--incremental is not used" in reading.warnings[0]


def test_another_script_in_a_code_page_needs_its_name():
    content = "line,origin,development,cumulative\nКаско,2020,1,5".encode("cp1251")
    with pytest.raises(InputError, match=r"row 2.*--encoding"):
        read_table(content)
    assert read_table(content, ReadOptions(encoding="cp1251")).events[0].cells[0].line == "Каско"


@pytest.mark.parametrize(
    ("table", "parts"),
    [
        (OWN + "2020,2,21,50", ["row 4, column 'cumulative'", "20 in row 3 and 21 here", "Keep one"]),
        (OWN + "2020,3,30,51", ["row 4, column 'exposure'", "two exposures", "Give it one"]),
        *(
            (OWN + f"2021,1,{bad},50", ["row 4, column 'cumulative'", "Give a number"])
            for bad in (
                "abc",
                "NaN",
                "inf",
                "-Infinity",
                "1e999",
                "#REF!",
                "n/a",
                "12%",
                "1.2.3",
                "=1+1",
                "5k",
            )
        ),
        (OWN + "2020,3,NaN,50", ["row 4, column 'cumulative'", "Give a number"]),
        (OWN + "2021,1,5,lots", ["row 4, column 'exposure'", "'lots'"]),
        (OWN + "2021,1,5,NaN", ["row 4, column 'exposure'"]),
        (OWN + "2021,-1,5,50", ["row 4", "before the origin"]),
        (OWN + "2021,1,4,50 / 2021,0,5,50", ["row 5, column 'development'", "before the origin", "lag0"]),
        (OWN + "2021,1.5,5,50", ["row 4, column 'development'", "whole number"]),
        (OWN + "2021,,5,50", ["row 4, column 'development'"]),
        (OWN + "last year,1,5,50", ["row 4, column 'origin'", "Write it like"]),
        (OWN + ",1,5,50 / 2022,1,5,50 / 2023,1,5,50", ["row 4, column 'origin'", "empty"]),
        (OWN + "2021Q1,1,5,50", ["row 4", "Spell all origins"]),
        (OWN + "2021,1,1,234,50", ["row 4", "5 cells under 4 headers", "quotes"]),
        (OWN + '2021,1,"5,50 / 2021,2,6,50 / 2022,1,6,50', ["row 4", "quote"]),
        ("AY,CY,Cum / 2020,2020,1 / 2020,2019,1", ["row 3", "before the origin"]),
        (
            "AY,CY,Lag,Cum / 2020,2020,1,1 / 2021,2021,1,1 / 2022,2023,1,1",
            ["row 4, column 'Lag'", "does not agree"],
        ),
        ("AY,Lag,Cumulative,Incremental / 2020,1,10,10 / 2020,2,30,5", ["row 3", "plus the incremental"]),
        ("AY,Lag,Cum,State / 2020,1,1,ON / 2020,1,2,QC", ["row 3", "--column line='State'"]),
        ("AY,Lag,Cum,Currency / 2020,1,1,EUR / 2021,1,2,USD", ["'EUR', 'USD'", "--column portfolio="]),
        ("Cumulative / AY,12,2A,36 / 2020,1,2,3", ["row 2, column '2A'", "not a development period"]),
        ("Cumulative / AY,12,24,,12,24 / 2020,1,2,,3,4", ["row 2", "two columns are headed '12'"]),
        ("Cumulative / AY,12,24 / 2020,1,NA / 2021,1", ["row 3, column '24'", "Give a number"]),
        (PAYMENTS + "2020-05-02,2020-05-01,1", ["row 2, column 'Payment Date'", "before its accident"]),
        (PAYMENTS + "2020-02-30,2020-05-01,1", ["row 2, column 'Accident Date'", "not a period or a date"]),
        (PAYMENTS + "2020-02-03,2020-05-01,1 / 2020-02-03,,1", ["row 3, column 'Payment Date'"]),
        (PAYMENTS + "2020-02-03,2020-05-01,1 / 2020-02-03,2202-05-01,1", ["row 3", "--valuation"]),
        (PAYMENTS + "13/01/2020,14/01/2020,1 / 01/13/2020,15/01/2020,1", ["row 3, column 'Accident Date'"]),
        ("", ["empty"]),
        (" /  / ", ["empty"]),
        ("origin,development,cumulative", ["no amount"]),
        ("origin,development,cumulative / 2020,1,", ["no amount"]),
        (
            "when,development,cumulative / 2020,1,5",
            ["no column is known as the origin", "--column origin=HEADER"],
        ),
        ('{"origin": 2020, "development": 1, "cumulative": 5} / {"origin"', ["row 2", "JSON"]),
        ('{"origin": 2020, "development": 1, "cumulative": true}', ["row 1, column 'cumulative'"]),
        ("PAR1 and no more", ["damaged"]),
        ("PK\x03\x04 and no more", ["workbook"]),
    ],
)
def test_bad_input_is_refused_with_its_place_and_its_cure(table, parts):
    message = refusal(table)
    assert [part for part in parts if part not in message] == [], message


@pytest.mark.parametrize("ragged", [[], [["a note"]]])
def test_a_large_file_names_the_same_row(ragged, monkeypatch):
    monkeypatch.setattr(text_module, "SMALL_BYTES", 300)
    rows = [["Title"], *forms.long()[:50], [], *ragged, ["AB", 2013, 1, "oops", 1]]
    with pytest.raises(InputError, match=f"row {len(rows)}, column 'cumulative': 'oops'"):
        read_table(forms.text(rows))


@pytest.mark.parametrize("cell", ["#REF!", "=B2+1"])
def test_a_spreadsheet_error_or_an_uncalculated_formula_is_no_empty_cell(cell):
    with pytest.raises(InputError, match="sheet 'Motor', row 2, column '2'"):
        read_table(forms.workbook({"Motor": [["AY", 1, 2, 3], [2020, 1, cell, 3]]}))


@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_arrow_tables_hold_no_infinity_and_no_nan(value):
    with pytest.raises(InputError, match="row 2, column 'cumulative'"):
        read_table(pa.table({"origin": [2020, 2021], "development": [1, 1], "cumulative": [1.0, value]}))


@pytest.mark.parametrize("source", [None, 5, [1, 2], np.zeros(3), np.array([["a"]]), pd.DataFrame(), {}])
def test_other_objects_are_refused(source):
    with pytest.raises(InputError):
        read_table(source)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match=f"{path.name}: it cannot be read"):
            read_table(path)


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({"columns": {"orgin": "AY"}}, "not the role"),
        ({"columns": {"origin": "Year"}}, "no column 'Year'"),
        ({"columns": {"exposure": "Premium"}}, "no column 'Premium'"),
        ({"encoding": "klingon"}, "not an encoding"),
        ({"valuation": "soon"}, "not a period"),
    ],
)
def test_a_wrong_option_is_named(options, part):
    assert part in refusal(OWN, **options)


def test_what_passes_a_limit_is_refused(tmp_path, monkeypatch):
    assert "limit of 1,200" in refusal(OWN + "2021,1201,5,50")
    assert "limit of 6,000" in refusal(OWN + "9020,1,5,50")
    assert "limit of 200 characters" in refusal(
        "line,origin,development,cumulative / " + "x" * 201 + ",1,1,1"
    )
    assert "limit of 500" in refusal(
        "line,origin,development,cumulative / " + " / ".join(f"{n},1,1,1" for n in range(501))
    )
    century = " / ".join(f"{line},1930-01-15,2020-01-15,1" for line in range(20))
    assert "cells, over the limit of 5,000,000" in refusal("LOB," + PAYMENTS + century, grain="month")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 4 GiB"):
        read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 100)
    with pytest.raises(InputError, match="unpacked"):
        read_table(forms.FORMS["xlsx long"]())


def test_a_stray_cell_in_a_sheets_far_corner_is_refused_before_the_sheet_is_allocated():
    content = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(forms.workbook({"A": [[1], [2]]}))) as book,
        zipfile.ZipFile(content, "w") as out,
    ):
        for name in book.namelist():
            out.writestr(name, book.read(name).replace(b'r="A2"', b'r="XFD9000"'))
    with pytest.raises(InputError, match="XFD9000"):
        read_table(content.getvalue())

"""xls and ods files as LibreOffice 7.4 writes them, of the made-up claims in `books.py`.

`book` has stacked triangles with a formula on one sheet, a long table with dates on another, and a hidden sheet.
`error` has `=1/0` in cell C4. Each was made from an xlsx file by `soffice --headless --convert-to`.
"""

from pathlib import Path

import pytest

from filters.errors import InputError
from stream.reading.read import read_table
from tests.stream.reading.books import HOME, MOTOR, long, rows_of
from tests.stream.reading.forms import text

FOLDER = Path(__file__).parents[1] / "data" / "libreoffice"


@pytest.mark.parametrize("file", ["book.xls", "book.ods"])
def test_a_workbook_gives_the_cells_of_the_same_table_as_text(file):
    rows = long("Line,AY,Dev,Paid,Incurred", MOTOR.paid, MOTOR.incurred, before=["Motor"])
    rows += rows_of(HOME.paid, dict.fromkeys(HOME.paid), HOME.case, before=["Home"])
    rows[0].append("Case")
    reading = read_table(FOLDER / file)
    assert reading.events[0].cells == read_table(text(rows)).events[0].cells
    assert "hidden sheet 'Old'" in reading.warnings[0]


def test_an_error_among_the_amounts_is_not_passed_over():
    with pytest.raises(InputError, match=r"row 4, column '2': '#DIV/0!' is not an amount"):
        read_table(FOLDER / "error.ods")
    assert "row 4, column 3 of a sheet holds an error" in read_table(FOLDER / "error.xls").warnings[0]

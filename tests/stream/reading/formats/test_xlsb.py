"""Binary workbooks, written here record by record, since no library writes them."""

import io
import struct
import zipfile

import pytest

from filters.errors import InputError
from stream.reading.read import read_table
from tests.stream.reading.books import MOTOR, read_totals, wide

NOT_AVAILABLE = 3, bytes([42])
BROKEN_REFERENCE = 11, bytes([23]) + struct.pack("<HI2BI", 0, 2, 0x1C, 23, 0)


def record(kind, body=b""):
    def number(value):
        return bytes([value] if value < 128 else [value % 128 + 128, value // 128])

    return number(kind) + number(len(body)) + body


def string(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def cell(column, value):
    if not isinstance(value, tuple):
        value = (6, string(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
    return record(value[0], struct.pack("<II", column, 0) + value[1])


def sheet(rows):
    records = [record(129), record(148, struct.pack("<4I", 0, len(rows), 0, 20)), record(145)]
    for number, row in enumerate(rows):
        records.append(record(0, struct.pack("<I21x", number)))
        records += (cell(column, value) for column, value in enumerate(row) if value is not None)
    return b"".join([*records, record(146), record(130)])


def binary_workbook(sheets):
    out, numbers = io.BytesIO(), dict(enumerate(sheets, 1))
    names = (record(156, struct.pack("<II", 0, n) + string(f"rId{n}") + string(numbers[n])) for n in numbers)
    relations = "".join(f'<Relationship Id="rId{n}" Target="worksheets/sheet{n}.bin"/>' for n in numbers)
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr("xl/workbook.bin", b"".join([record(131), *names, record(144), record(132)]))
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{relations}</Relationships>")
        for number, name in numbers.items():
            archive.writestr(f"xl/worksheets/sheet{number}.bin", sheet(sheets[name]))
    return out.getvalue()


def test_a_binary_workbook_is_read():
    sheets = {"Paid": wide(MOTOR.paid), "Incurred": wide(MOTOR.incurred)}
    assert read_totals(binary_workbook(sheets)) == MOTOR.totals


def test_an_error_on_the_latest_diagonal_is_refused_by_its_place():
    sheets = {"Incurred": wide(MOTOR.incurred), "Paid": wide(MOTOR.paid | {(2022, 2): BROKEN_REFERENCE})}
    with pytest.raises(InputError, match=r"sheet 'Paid', row 8, column '2': '#REF!' is not an amount"):
        read_table(binary_workbook(sheets))


def test_not_available_is_refused_within_the_triangle_and_is_the_future_below_it():
    with pytest.raises(InputError, match=r"row 8, column '2': the amount is not a number"):
        read_table(binary_workbook({"Paid": wide(MOTOR.paid | {(2022, 2): NOT_AVAILABLE})}))
    padded = dict.fromkeys(MOTOR.square, NOT_AVAILABLE) | MOTOR.paid
    assert read_totals(binary_workbook({"Paid": wide(padded)}))[0] == MOTOR.totals[0]

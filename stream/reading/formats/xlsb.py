"""The error cells of a binary workbook, which calamine shows as empty. The format is Microsoft's [MS-XLSB]."""

import re
import struct
from collections.abc import Iterator

_ROW, _TYPED_ERROR, _FORMULA_ERROR, _SHEET = 0, 3, 11, 156
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
# Every error record looks like this, so most sheets need no walk through their records.
_MAY_BE_ERROR = re.compile(
    rb"(\x03\x09|\x0b[\x80-\xff]?.).[\0-\x3f]\0\0.{4}[\0\x07\x0f\x17\x1d\x24*+]", re.DOTALL
)


def _number(data: bytes, at: int) -> tuple[int, int]:
    """A number of seven bits a byte, and the place after it."""
    number = 0
    for count, byte in enumerate(data[at : at + 4]):
        number |= (byte & 127) << 7 * count
        if byte < 128:
            return number, at + count + 1
    raise struct.error("a record is cut short")


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, at = _number(data, at)
        size, at = _number(data, at)
        yield kind, data[at : at + size]
        at += size


def sheets_of(workbook: bytes) -> Iterator[tuple[str, str]]:
    """Each sheet's name, and the id of the relation that leads to its part."""
    for kind, body in _records(workbook):
        if kind == _SHEET:
            end = 12 + 2 * max(struct.unpack_from("<i", body, 8)[0], 0)
            yield body[end + 4 :].decode("utf-16-le", "replace"), body[12:end].decode("utf-16-le", "replace")


def error_cells(sheet: bytes) -> Iterator[tuple[int, int, str]]:
    """The row, the column and the text of each."""
    row = 0
    for kind, body in _records(sheet) if _MAY_BE_ERROR.search(sheet) else ():
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", body)
        elif kind in (_TYPED_ERROR, _FORMULA_ERROR):
            column, code = struct.unpack_from("<I4xB", body)
            yield row, column, _ERRORS.get(code, "#ERROR")

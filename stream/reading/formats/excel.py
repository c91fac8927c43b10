"""Workbooks: xlsx, and xls, xlsb and ods too."""

import io
import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from filters import limits
from filters.errors import InputError
from stream.reading.formats import xlsb
from stream.reading.options import ReadOptions
from stream.reading.parse.headers import listed
from stream.reading.parse.labels import text_of
from stream.reading.parse.layout import Table, no_table
from stream.reading.parse.sheets import HEADER_ROWS, exposures_by_line, tables_in

_CELL = re.compile(
    rb'<(?:\w+:)?c ([^>]*?)\br="([A-Z]{1,3})(\d+)"([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL
)
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
# The records of an xls file for a formula whose result is an error, and for an error that was typed in.
_XLS_ERROR = re.compile(rb"\x06\0..(.{4})..\x02\0.{4}\xff\xff|\x05\x02\x08\0(.{4})...\x01", re.DOTALL)
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def read_workbook(data: bytes, place: str, options: ReadOptions, warnings: list[str]) -> list[Table]:
    try:
        faults = _faults(data, place)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            sheets = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in _chosen(book, place, options, warnings)
            }
    except (
        CalamineError,
        zipfile.BadZipFile,
        ElementTree.ParseError,
        KeyError,
        OSError,
        RuntimeError,
        struct.error,
    ) as error:
        raise InputError(
            f"{place}: it cannot be opened as a workbook ({error}). Save it again as xlsx, with no password."
        ) from None
    if data.startswith(b"\xd0\xcf") and (found_error := _XLS_ERROR.search(data)):
        row, column = struct.unpack("<HH", found_error[1] or found_error[2])
        warnings.append(
            f"{place}: row {row + 1}, column {column + 1} of a sheet holds an error such as #DIV/0!, and is read "
            "as empty. Correct it, or save the file as xlsx to have it checked against the triangles."
        )
    tables = []
    for name, rows in sheets.items():
        for row, column, text in faults.get(name, ()):
            _put(rows, row, column, text)
        found = tables_in(rows, f"{place}, sheet {name!r}", options, sheet=text_of(name))
        found = found or exposures_by_line(rows, f"{place}, sheet {name!r}", text_of(name))
        if not found and (
            options.sheets or sum(type(cell) in (int, float) for row in rows for cell in row) > 2
        ):
            if options.sheets:
                raise _no_table(place, name, rows, options)
            warnings.append(
                f"{place}: sheet {name!r} is left out, as no header of a triangle was found on it."
            )
        tables += found
    if not tables:
        name = max(sheets, key=lambda name: len(sheets[name]), default="")
        raise _no_table(place, name, sheets.get(name, []), options)
    return tables


def _no_table(place: str, sheet: str, rows: list[list[Any]], options: ReadOptions) -> InputError:
    return no_table(
        f"{place}, sheet {sheet!r}", [list(map(text_of, row)) for row in rows[:HEADER_ROWS]], options
    )


def _chosen(book: CalamineWorkbook, place: str, options: ReadOptions, warnings: list[str]) -> Iterator[str]:
    for name in options.sheets:
        if name not in book.sheet_names:
            raise InputError(f"{place}: there is no sheet {name!r}. Name one of {listed(book.sheet_names)}.")
        yield name
    for sheet in () if options.sheets else book.sheets_metadata:
        if sheet.visible != SheetVisibleEnum.Visible:
            warnings.append(
                f"{place}: the hidden sheet {sheet.name!r} is left out. Name it with --sheet to read it."
            )
        elif sheet.typ == SheetTypeEnum.WorkSheet:
            yield sheet.name


def _put(rows: list[list[Any]], row: int, column: int, text: str) -> None:
    rows.extend([] for _ in range(row + 1 - len(rows)))
    rows[row].extend([""] * (column + 1 - len(rows[row])))
    rows[row][column] = text


def _faults(data: bytes, place: str) -> dict[str, list[tuple[int, int, str]]]:
    """For each sheet of an xlsx, xlsb or ods file, the cells that calamine would show as empty though they are not.

    Also refuses a workbook that is too large once unpacked, before calamine allocates for it.
    """
    if not data.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"{place}: unpacked, it is over the limit of {limits.WORKBOOK_BYTES // 2**30} GiB. Save it "
                "as CSV."
            )
        if "content.xml" in archive.namelist():
            return _ods_errors(archive.read("content.xml"))
        if "xl/workbook.bin" in archive.namelist():
            parts = _parts(archive, "workbook.bin", xlsb.sheets_of(archive.read("xl/workbook.bin")))
            return {
                name: [cell for cell in xlsb.error_cells(part) if _within_limit(*cell[:2])]
                for name, part in parts
            }
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        sheets = (
            (sheet.get("name", ""), next((value for key, value in sheet.items() if key.endswith("}id")), ""))
            for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
                "{*}sheets/{*}sheet"
            )
        )
        return {
            name: list(_faulty_cells(xml, f"{place}, sheet {name!r}"))
            for name, xml in _parts(archive, "workbook.xml", sheets)
        }


def _parts(
    archive: zipfile.ZipFile, workbook: str, sheets: Iterable[tuple[str, str]]
) -> Iterator[tuple[str, bytes]]:
    """The name and the content of each sheet, from its name and the id of its relation."""
    relations = ElementTree.fromstring(archive.read(f"xl/_rels/{workbook}.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    for name, relation in sheets:
        if target := relation and targets[relation]:
            yield name, archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _within_limit(row: int, column: int) -> bool:
    return (row + 1) * (column + 1) <= limits.SHEET_CELLS


def _ods_errors(xml: bytes) -> dict[str, list[tuple[int, int, str]]]:
    errors: dict[str, list[tuple[int, int, str]]] = {}
    if b'value-type="error"' not in xml:
        return errors
    for sheet in ElementTree.fromstring(xml).iter(f"{_ODS_TABLE}table"):
        own, number = errors.setdefault(sheet.get(f"{_ODS_TABLE}name", ""), []), 0
        for row in sheet.iter(f"{_ODS_TABLE}table-row"):
            column = 0
            for cell in row:
                is_error = "error" in (value for key, value in cell.items() if key.endswith("}value-type"))
                if is_error and _within_limit(number, column):
                    own.append((number, column, "".join(cell.itertext()) or "#ERROR"))
                column += int(cell.get(f"{_ODS_TABLE}number-columns-repeated", 1))
            number += int(row.get(f"{_ODS_TABLE}number-rows-repeated", 1))
    return errors


def _faulty_cells(xml: bytes, place: str) -> Iterator[tuple[int, int, str]]:
    height = width = 0
    for cell in _CELL.finditer(xml):
        before, letters, digits, after, content = cell.groups()
        row, column = int(digits), 0
        for letter in letters:
            column = 26 * column + letter - 64
        height, width = max(height, row), max(width, column)
        if height * width > limits.SHEET_CELLS:
            raise InputError(
                f"{place}: with cell {letters.decode()}{row} it spans more than the limit of "
                f"{limits.SHEET_CELLS:,} cells. Clear the cells outside the table."
            )
        attributes = before + after
        if b't="e"' in attributes:
            value = _VALUE.search(content)
            yield row - 1, column - 1, value[1].decode(errors="replace") if value else "#ERROR"
        elif b't="str"' not in attributes and _FORMULA.search(content) and not _VALUE.search(content):
            yield row - 1, column - 1, "=(a formula that was never calculated)"

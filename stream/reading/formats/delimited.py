"""Delimited text: its encoding, its delimiter, and a fast way through large files."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from filters.errors import InputError
from stream.reading.options import ReadOptions
from stream.reading.parse.dates import is_period
from stream.reading.parse.labels import Column, text_of
from stream.reading.parse.layout import Table, no_table
from stream.reading.parse.sheets import HEADER_ROWS, check_widths, find_header, tables_in

SMALL_BYTES = 2**20
"""A larger file is parsed by Arrow as one table, unless its first rows show several."""
_DELIMITERS = ",;\t|"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def decode(data: bytes, place: str, encoding: str | None, warnings: list[str]) -> str:
    """By the byte-order mark, else by `encoding`, else as UTF-8 with any other bytes as Windows-1252."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if encoding is None and max(even, odd) > max(4 * min(even, odd), len(data[:200]) / 4):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8").removeprefix("\ufeff")
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding. Give one like cp1252, cp1251 or gbk.") from None
    except UnicodeError as error:
        if encoding and encoding != "utf-8-sig":
            raise InputError(f"{place}: it is not {encoding} text ({error}). Save it as UTF-8.") from None
    text = data.decode("utf-8-sig", "surrogateescape")
    if b"\0" in data[:4096]:
        raise InputError(f"{place}: it is not text. Give CSV, TSV, xlsx, Parquet, Arrow or JSON Lines.")
    # Western words have an accent here and there; a run of such bytes is another script.
    if foreign := re.search("[\udc80-\udcff][^\0-\x7f]{2}[^\0-\x7f]|[\udc81\udc8d\udc8f\udc90\udc9d]", text):
        row = text.count("\n", 0, foreign.start()) + 1
        raise InputError(
            f"{place}, row {row}: the text is not UTF-8, and its bytes do not show which code page it is. "
            "Give one, such as --encoding cp1251, gbk, cp932 or cp949, or save the file as UTF-8."
        )
    warnings.append(
        f"{place}: read as Windows-1252, as it is not UTF-8. If names look wrong, give --encoding."
    )
    return text.translate(_WESTERN)


def _rows(text: str | bytes, delimiter: str, place: str, strict: bool = False) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(
        io.BytesIO(text.encode() if isinstance(text, str) else text), "utf-8", newline=""
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            # A quote that is never closed swallows the rows after it.
            if (
                strict
                and reader.line_num > number
                and any(_swallows(cell, delimiter, len(row)) for cell in row)
            ):
                raise csv.Error("a quote is not closed")
            yield row
        number += 1
    except csv.Error as error:
        raise InputError(f"{place}, row {max(number, 1)}: {error}. Check the quotes from there on.") from None


def _swallows(cell: str, delimiter: str, width: int) -> bool:
    return any(
        line.count(delimiter) >= max(2, width - 1) and re.search(rf"{re.escape(delimiter)}\d", line)
        for line in cell.splitlines()[1:]
    )


def _delimiter(head: str, place: str, options: ReadOptions) -> str:
    """The one under which a header appears soonest."""
    tops = {mark: list(islice(_rows(head[:65_536], mark, place), HEADER_ROWS)) for mark in _DELIMITERS}
    found = {
        mark: row
        for mark, top in tops.items()
        if mark in head and (row := find_header(top, options)) is not None
    }
    if not found:
        top = max(
            tops.values(),
            key=lambda rows: max(map(len, rows[:1]), default=0) + sum(len(row) > 1 for row in rows),
        )
        raise no_table(place, [[text_of(cell) for cell in row] for row in top], options)
    return min(found, key=lambda mark: (found[mark], -len(tops[mark][found[mark]])))


def _check_ending(rows: list[list[str]], place: str) -> None:
    """A short last row of data with no line end, under full ones, is what a broken transfer leaves."""
    *above, last = rows[-6:]
    full = len(above) == 5 and len({len(row) for row in above}) == 1 and all(row and row[-1] for row in above)
    if full and len(last) < len(above[0]) and any(is_period(cell) for cell in last):
        raise InputError(
            f"{place}, row {len(rows)}: the file stops in the middle of this row. Copy it again, "
            "or if it is whole, end it with a line break."
        )


def read_text(
    content: Path | bytes, head: bytes, place: str, options: ReadOptions, warnings: list[str]
) -> list[Table]:
    """`head` is the start of the content, and all of it unless it is longer than `SMALL_BYTES`."""
    if len(head) <= SMALL_BYTES:
        text = decode(head, place, options.encoding, warnings)
        delimiter = _delimiter(text, place, options)
        rows = list(_rows(text, delimiter, place, True))
        if not text.endswith(("\n", "\r")):
            _check_ending(rows, place)
        return tables_in(rows, place, options, delimiter=delimiter)

    def in_utf8() -> bytes:
        data = content if isinstance(content, bytes) else content.read_bytes()
        return decode(data, place, options.encoding, warnings).encode()

    start = head.decode("utf-8-sig", "replace")[:-1]
    if options.encoding or "\ufffd" in start or "\0" in start[:200]:
        recoded = in_utf8()
        plain = ReadOptions(columns=options.columns)
        if len(recoded) <= SMALL_BYTES:
            return read_text(recoded, recoded, place, plain, warnings)
        content, options, start = recoded, plain, recoded[:SMALL_BYTES].decode(errors="ignore")
    delimiter = _delimiter(start, place, options)
    top = list(islice(_rows(start[:65_536], delimiter, place), HEADER_ROWS))
    table, *others = tables_in(
        top[: max(len(top) - 1, (find_header(top, options) or 0) + 1)], place, options, delimiter=delimiter
    )
    if others:
        data = content if isinstance(content, bytes) else content.read_bytes()
        rows = list(_rows(decode(data, place, None, warnings), delimiter, place, True))
        return tables_in(rows, place, options, delimiter=delimiter)

    def load(labels: Collection[int], money: Collection[int]) -> dict[int, Column]:
        try:
            return _parse_fast(content, table, labels, money)
        except pa.ArrowInvalid:  # Rows of other lengths, or a byte that is not UTF-8.
            return _parse_slowly(in_utf8(), table, [*labels, *money])

    return [replace(table, load=load, load_top=table.load)]


def _parse_fast(
    content: Path | bytes, table: Table, labels: Collection[int], money: Collection[int]
) -> dict[int, Column]:
    types = {str(i): pa.dictionary(pa.int32(), pa.string()) for i in labels} | {
        str(i): pa.string() for i in money
    }
    names = [str(index) for index in range(len(table.headers))]
    with pa.BufferReader(content) if isinstance(content, bytes) else pa.OSFile(str(content)) as file:
        parsed = pyarrow.csv.read_csv(
            file,
            pyarrow.csv.ReadOptions(
                column_names=names, skip_rows_after_names=table.first_row - 1, block_size=2**22
            ),
            pyarrow.csv.ParseOptions(
                delimiter=table.delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=[""], strings_can_be_null=True
            ),
        )
    pa.default_memory_pool().release_unused()
    return {int(name): parsed[name] for name in types}


def _parse_slowly(text: bytes, table: Table, indices: list[int]) -> dict[int, Column]:
    rows = islice(_rows(text, table.delimiter, table.place, True), table.first_row - 1, None)
    chunks: dict[int, list[pa.Array]] = {index: [] for index in indices}
    number = table.first_row
    while batch := list(islice(rows, 50_000)):
        check_widths(batch, table, number)
        number += len(batch)
        for index, column in chunks.items():
            column.append(
                pa.array([row[index] or None if index < len(row) else None for row in batch], pa.string())
            )
    return {index: pa.chunked_array(column, pa.string()) for index, column in chunks.items()}

"""Write tables to xlsx, CSV and Parquet. A text stays a text: no spreadsheet takes it for a formula."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from filters.errors import InputError

XLSX_ROWS = 1_048_576
_SHARES = re.compile(r"percentile|loss_ratio|diversification_benefit|variance_share|_weight$|^size$|^chance")
_WIDTHS = {"message": 100, "reason": 60, "detail": 40, "value": 40, "event": 24, "at": 22}
_WIDTHS |= dict.fromkeys(("method", "driver", "setting", "kind", "status"), 22)


class Sheet(NamedTuple):
    name: str
    schema: pa.Schema
    batches: Iterable[pa.Table]


def write_parquet(path: Path, sheet: Sheet) -> None:
    import pyarrow.parquet

    with path.open("wb") as file, pyarrow.parquet.ParquetWriter(file, sheet.schema) as writer:
        for batch in sheet.batches:
            writer.write_table(batch)


def write_csv(path: Path, sheet: Sheet, byte_order_mark: bool) -> None:
    """CSV has no types, so a text that could start a formula gets an apostrophe in front."""
    import pyarrow.compute
    import pyarrow.csv

    def inert(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if column.type != pa.string():
            return column
        return pyarrow.compute.replace_substring_regex(column, r"^(\s*[-=+@＝＋－＠]|[\t\r\n])", r"'\1")

    with path.open("wb") as file:
        file.write(b"\xef\xbb\xbf" * byte_order_mark + ",".join(sheet.schema.names).encode() + b"\n")
        options = pyarrow.csv.WriteOptions(include_header=False)
        with pyarrow.csv.CSVWriter(file, sheet.schema, write_options=options) as writer:
            for batch in sheet.batches:
                writer.write_table(pa.table([*map(inert, batch.columns)], schema=sheet.schema))


def write_xlsx(path: Path, sheets: Sequence[Sheet]) -> None:
    import xlsxwriter

    with path.open("wb") as file, xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        book.set_properties(
            {"created": datetime(2000, 1, 1)}
        )  # So that the same results give the same bytes.
        for sheet in sheets:
            _write_sheet(book, sheet)


def _write_sheet(book: Any, sheet: Sheet) -> None:
    page, bold, row = book.add_worksheet(sheet.name), book.add_format({"bold": True}), 0
    for column, field in enumerate(sheet.schema):
        style = None
        if field.type == pa.float64() and sheet.name != "parameters":
            plain = "0.000" if field.name.startswith("factor_") else "#,##0.00"
            style = book.add_format({"num_format": "0.0%" if _SHARES.search(field.name) else plain})
        page.set_column(column, column, _WIDTHS.get(field.name, max(14, len(field.name) + 4)), style)
        page.write_string(0, column, field.name, bold)
    for batch in sheet.batches:
        if row + len(batch) >= XLSX_ROWS:
            raise InputError(
                f"the table {sheet.name} has more than the {XLSX_ROWS:,} rows of a sheet. Write it to .parquet or .csv."
            )
        for values in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            row += 1
            for column, value in enumerate(values):
                _write_cell(page, row, column, value)
    page.freeze_panes(1, 0)
    page.autofilter(0, 0, row, len(sheet.schema) - 1)


def _write_cell(page: Any, row: int, column: int, value: str | float | None) -> None:
    if isinstance(value, str) and value.startswith("<r>"):
        # XlsxWriter would copy this into the file as XML.
        page.write_rich_string(row, column, value[0], value[1], value[2:])
    elif isinstance(value, str):
        page.write_string(row, column, value)
    elif value is not None:
        page.write_number(row, column, value)

"""Sources that have named columns already: Arrow, Parquet, JSON, and Python's tables and arrays."""

import io
import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from filters import limits
from filters.errors import InputError
from stream.reading.formats.delimited import SMALL_BYTES
from stream.reading.options import ReadOptions
from stream.reading.parse.labels import Column, text_of
from stream.reading.parse.layout import Table, shape_of


def from_columns(headers: Sequence[object], columns: Sequence[Column], place: str, sheet: str = "") -> Table:
    def load(labels: Collection[int], money: Collection[int]) -> dict[int, Column]:
        return {index: columns[index] for index in (*labels, *money)}

    return Table(place, [text_of(header) for header in headers], load, sheet=sheet)


def from_arrow(table: pa.Table, place: str, sheet: str = "") -> Table:
    """pandas stores its index last; it is put first, where a wide table's origins belong."""
    index = [
        name
        for name in (table.schema.pandas_metadata or {}).get("index_columns", [])
        if isinstance(name, str)
    ]
    order = sorted(range(table.num_columns), key=lambda i: table.column_names[i] not in index)
    return from_columns(
        [table.column_names[i] for i in order], [_periods_named(table, i) for i in order], place, sheet
    )


def _periods_named(table: pa.Table, index: int) -> Column:
    """A pandas period is stored as its count since 1970, which must not be taken for a year."""
    field, column = table.schema.field(index), table.column(index)
    if isinstance(field.type, pa.BaseExtensionType) and field.type.extension_name == "pandas.period":
        about = field.type.__arrow_ext_serialize__()
    elif (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        about = field.metadata[b"ARROW:extension:metadata"]
    else:
        return column
    counts = pa.chunked_array(
        [getattr(chunk, "storage", chunk) for chunk in column.chunks], pa.int64()
    ).to_pylist()
    unit = msgspec.json.decode(about)["freq"][0]
    if unit == "Q":
        return [None if count is None else f"{1970 + count // 4}Q{count % 4 + 1}" for count in counts]
    return [None if count is None else str(np.datetime64(count, unit.replace("A", "Y"))) for count in counts]


def read_columnar(content: Path | bytes, head: bytes, place: str) -> Table:
    """Parquet, or Arrow as a file or a stream."""
    import pyarrow.parquet

    try:
        with pa.BufferReader(content) if isinstance(content, bytes) else pa.OSFile(str(content)) as file:
            if head.startswith(b"PAR1"):
                parquet = pyarrow.parquet.ParquetFile(file)
                if parquet.metadata.num_rows > limits.ROWS:
                    raise InputError(
                        f"{place}: it has more than the limit of {limits.ROWS:,} rows. Split it."
                    )
                return from_arrow(parquet.read(), place)
            reader = pa.ipc.open_file(file) if head.startswith(b"ARROW1") else pa.ipc.open_stream(file)
            table = reader.read_all()
            table.validate(full=True)
            return from_arrow(table, place)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{place}: it is damaged or cut short ({error}). Export it again.") from None


def read_json(text: str, place: str) -> Table:
    """JSON Lines with one object a row, or one array of such objects."""
    if len(text) > SMALL_BYTES:
        import pyarrow.json

        try:
            return from_arrow(pyarrow.json.read_json(io.BytesIO(text.encode())), place)
        except pa.ArrowException:
            pass  # Mixed types in a column are fine, and a real fault is found again below, with its row.
    lines = (
        [text]
        if text.lstrip().startswith("[") or text.lstrip().startswith(("{\n", "{\r"))
        else re.split("\r\n?|\n", text)
    )
    rows: list[Any] = []
    for number, line in enumerate(lines, 1):
        try:
            value = msgspec.json.decode(line.strip() or "{}", type=dict[str, Any] | list[dict[str, Any]])
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"{place}, row {number}: {error}. Write one JSON object for each row.") from None
        rows += value if isinstance(value, list) else [value]
    return _from_records(rows, place)


def starts_with_a_row(path: Path, options: ReadOptions) -> bool:
    """Whether the first object of a JSON file has a table's headers as its keys, which no event has."""
    with path.open("rb") as file:
        head = file.read(65_536)
    try:
        text = head.decode(json.detect_encoding(head), "ignore").lstrip("[ \t\r\n")
        first, _ = json.JSONDecoder().raw_decode(text)
    except (ValueError, RecursionError):
        return False
    return isinstance(first, dict) and shape_of(list(map(text_of, first)), options) in ("long", "wide")


def _from_records(rows: Sequence[Mapping[Any, Any]], place: str, sheet: str = "") -> Table:
    headers = list(dict.fromkeys(key for row in rows for key in row))
    return from_columns(headers, [[row.get(header) for row in rows] for header in headers], place, sheet)


def read_object(source: Any, sheet: str = "") -> list[Table]:
    """A pandas, Polars or Arrow table, a NumPy triangle, a list of rows, or a table for each line."""
    place = f"the {type(source).__name__}" + (f" of line {sheet!r}" if sheet else "")
    if hasattr(source, "reset_index"):
        return _pandas_tables(source, place, sheet)
    if type(source).__name__ == "LazyFrame":
        source = source.collect()
    if isinstance(source, np.ndarray) and source.dtype.names:
        source = {name: source[name].tolist() for name in source.dtype.names}
    if hasattr(source, "__arrow_c_stream__"):
        return [from_arrow(pa.table(source), place, sheet)]
    if isinstance(source, Mapping) and source:
        if all(len(getattr(value, "shape", ())) == 2 for value in source.values()):
            return [table for line, value in source.items() for table in read_object(value, text_of(line))]
        lengths = {len(value) if hasattr(value, "__len__") else None for value in source.values()}
        if len(lengths) == 1 and None not in lengths:
            return [from_columns(list(source), [list(value) for value in source.values()], place)]
    if isinstance(source, list | tuple) and source and all(isinstance(row, Mapping) for row in source):
        return [_from_records(source, place, sheet)]
    if isinstance(source, np.ndarray) and source.ndim == 3:
        return [table for line, array in enumerate(source, 1) for table in read_object(array, str(line))]
    if isinstance(source, np.ndarray) and source.ndim == 2 and source.dtype.kind in "fiu":
        return [_from_array(source, place, sheet)]
    raise InputError(
        f"{place} cannot be read as claims data. Give a path, a pandas, Polars or Arrow table, "
        "a chainladder.Triangle, or a NumPy array of numbers with origins down and development across."
    )


def _from_array(array: Any, place: str, sheet: str) -> Table:
    origins, developments = array.shape
    if origins > limits.ORIGINS or developments > limits.DEVELOPMENTS:
        raise InputError(
            f"{place}: its shape {array.shape} passes the limit of {limits.ORIGINS:,} origins by "
            f"{limits.DEVELOPMENTS:,} development periods. Use a longer grain."
        )
    absent = np.ma.getmaskarray(array) | np.isnan(np.asarray(array))
    cells = [
        pa.chunked_array([pa.array(np.asarray(array)[:, j], mask=absent[:, j])]) for j in range(developments)
    ]
    return from_columns(
        ["origin", *range(1, developments + 1)], [list(range(1, origins + 1)), *cells], place, sheet
    )


def _pandas_tables(frame: Any, place: str, sheet: str) -> list[Table]:
    """A pivot of several values, such as paid and incurred, is a table for each, titled with its name."""
    if frame.ndim == 2 and frame.columns.nlevels == 2 and frame.columns.get_level_values(1).has_duplicates:
        names = frame.columns.get_level_values(0).unique()
        if all(frame[name].ndim == 2 for name in names):
            return [
                replace(_from_pandas(frame[name], place, sheet), titles=(text_of(name),)) for name in names
            ]
    return [_from_pandas(frame, place, sheet)]


def _from_pandas(frame: Any, place: str, sheet: str) -> Table:
    """NaN is how pandas holds an empty cell. The index is read as columns, for it often holds the origins."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    series = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    series += [frame.iloc[:, index] for index in range(frame.shape[1])]
    headers = [
        *frame.index.names,
        *(
            name[-1]
            if isinstance(name, tuple) and name[-1] != ""
            else name[0]
            if isinstance(name, tuple)
            else name
            for name in frame.columns
        ),
    ]
    for level, name in enumerate(frame.index.names):
        if name in headers[frame.index.nlevels :]:
            headers[level] = None
    columns: list[Column] = []
    for values in series:
        try:
            if values.dtype.name.startswith("period"):
                raise TypeError
            columns.append(pa.table({"": pa.array(values, from_pandas=True)}).column(0))
        except (pa.ArrowException, TypeError, OverflowError):
            columns.append(
                [None if absent else cell for cell, absent in zip(values, values.isna(), strict=True)]
            )
    return from_columns(headers, columns, place, sheet)

"""Find the tables among the rows of a sheet or a text file: under titles, stacked, or side by side."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, zip_longest

from filters.errors import InputError
from stream.reading.options import ReadOptions
from stream.reading.parse.dated_columns import with_dates
from stream.reading.parse.dates import counts_on, is_period, whole_number
from stream.reading.parse.headers import candidates
from stream.reading.parse.labels import Column, text_of
from stream.reading.parse.layout import AGE_TO_AGE, Loader, Table, across_of, shape_of
from stream.reading.parse.rows import (
    SheetRow,
    is_data,
    is_number,
    is_numeric,
    is_row_label,
    numbers_columns,
    role_named,
    spans_as_ages,
    texts_of,
    titles_in,
)
from stream.reading.parse.side_by_side import by_measure, column_groups, side_by_side
from stream.reading.parse.vocabulary import is_prior, is_total, meaning_of

HEADER_ROWS = 200
_ROW_LABELS = ("portfolio", "line", "origin", "exposure")


def _joined(rows: Sequence[SheetRow], start: int) -> list[str] | None:
    """The headers of a long table that are written over two rows: `Accident` above `Year`."""
    if not start or any(map(is_number, filter(None, texts_of([*rows[start - 1], *rows[start]])))):
        return None
    pairs = list(zip_longest(texts_of(rows[start - 1]), texts_of(rows[start]), fillvalue=""))
    joined = [f"{upper} {lower}".strip() for upper, lower in pairs]
    known = [bool(role_named(header)) for header, pair in zip(joined, pairs, strict=True) if all(pair)]
    return joined if sum(known) > 1 else None


def find_header(rows: Sequence[SheetRow], options: ReadOptions) -> int | None:
    """The index of the first header row, under any titles."""
    for index, row in enumerate(rows[:HEADER_ROWS]):
        if shape_of(spans_as_ages(texts_of(row)), options) or shape_of(_joined(rows, index) or [], options):
            return index
    return None


def _starts_block(row: SheetRow, above: SheetRow, origin: int, options: ReadOptions) -> bool:
    """Right under a row of data, a header must name its origin, or it could be data with a bad one."""
    if is_data(row, origin):
        return False
    texts = texts_of(row)
    if is_data(above, origin) and not any(role_named(text) == "origin" for text in texts):
        return False
    if any(map(is_prior, texts[origin : origin + 1])):
        return False
    counts = [count for text in texts if (count := whole_number(text)) is not None]
    if len({later - earlier for earlier, later in pairwise(counts) if later > earlier}) > 5:
        return False  # Amounts, as after `PY` for prior years, and not evenly spaced periods.
    return sum(bool(AGE_TO_AGE.fullmatch(text)) for text in texts) > 1 or shape_of(texts, options) is not None


def _heading(rows: Sequence[SheetRow], start: int, options: ReadOptions) -> tuple[list[str], list[list[str]]]:
    """A table's headers, and the rows of text between them and the numbers above, nearest first.

    The names of the first columns may be held by a row above, or as pandas writes them by the row below.
    """
    joined = _joined(rows, start)
    if start and (dated := with_dates(texts_of(rows[start]), texts_of(rows[start - 1]))):
        joined = dated
    if joined and shape_of(joined, options):
        headers, top = joined, start - 1
    else:
        headers, top = spans_as_ages(texts_of(rows[start])), start
    above = []
    for row in reversed(rows[max(top - 10, 0) : top]):
        texts = texts_of(row)
        cells = [text for text in texts if text]
        if numbers_columns(row):
            continue
        if is_numeric(row) or (len(cells) == 2 and is_row_label(cells[0]) and is_number(cells[1])):
            break
        if cells:
            above.append(texts)
    for texts in (*above[:1], *map(texts_of, rows[start + 1 : start + 2])):
        if sum(map(bool, texts)) > 1 and not any(map(is_period, texts)):
            for index, text in enumerate(texts[: len(headers)]):
                free = not headers[index] or (
                    role_named(headers[index]) == "development" and across_of(headers)
                )
                banner = index in across_of(headers) or meaning_of(text).ratio
                if free and not banner and role_named(text) in _ROW_LABELS:
                    headers[index], texts[index] = text, ""
    return headers, above


def _origin_column(headers: Sequence[str], options: ReadOptions) -> int:
    found, across = candidates(headers, options.columns).get("origin"), across_of(headers)
    return found[0][1] if found else across[0] - 1 if across else 0


def tables_in(
    rows: Sequence[SheetRow], place: str, options: ReadOptions, sheet: str = "", delimiter: str = ""
) -> list[Table]:
    """The tables in these rows; none if there is no header."""
    tables: list[Table] = []
    blank = Table(place, [], _loader([]), sheet=sheet, delimiter=delimiter)
    for band in _bands(rows, options):
        for table in _stacked(band, blank, options):
            # A heading over several tables is written only above the first.
            inherited = tables[-1].all_titles[len(table.titles) :] if tables else ()
            tables.append(replace(table, headings=table.headings or inherited))
    last = next((index for index in reversed(range(len(rows))) if is_numeric(rows[index])), 0)
    notes = titles_in([texts_of(row) for row in rows[last + 1 : last + 10]])
    return [replace(table, notes=notes) for table in tables]


def _bands(rows: Sequence[SheetRow], options: ReadOptions) -> list[Sequence[SheetRow]]:
    """The rows cut at empty columns, where triangles stand side by side but do not start in the same row."""

    def holds_triangle(part: Sequence[SheetRow]) -> bool:
        start = find_header(part, options)
        if start is None or shape_of(headers := texts_of(part[start]), options) != "wide":
            return False
        origin = _origin_column(headers, options)
        return len(column_groups(headers)) == 1 and any(is_data(row, origin) for row in part[start + 1 :])

    if holds_triangle(rows):
        used = sorted({index for row in rows for index, cell in enumerate(row) if cell not in (None, "")})
        for before, cut in pairwise(used):
            if cut > before + 1:
                left, right = [row[:cut] for row in rows], [[*[""] * cut, *row[cut:]] for row in rows]
                if holds_triangle(left) and holds_triangle(right):
                    return [left, *_bands(right, options)]
    return [rows]


def _stacked(rows: Sequence[SheetRow], blank: Table, options: ReadOptions) -> Iterator[Table]:
    start = find_header(rows, options)
    while start is not None:
        headers, above = _heading(rows, start, options)
        origin = _origin_column(headers, options)
        names_below = any(
            shape_of(texts_of(row), options) == "exposure" for row in rows[start + 1 : start + 2]
        )
        first = start + 1 + names_below
        end = next(
            (i for i in range(first, len(rows)) if _starts_block(rows[i], rows[i - 1], origin, options)), None
        )
        body = list(rows[start + 1 : end])
        body[:3] = ([] if numbers_columns(row) and "(1)" in row else row for row in body[:3])
        # A title such as "Year, 2024" looks like a header, but has no data under it.
        shape = shape_of(headers, options)
        if shape and (end is None or any(is_data(row, origin) or is_numeric(row) for row in body)):
            table = replace(
                blank, headers=headers, load=_loader(body), first_row=start + 2, titles=titles_in(above)
            )
            if table.delimiter:
                check_widths(body, table, table.first_row)
            if shape == "wide":
                table = replace(table, headers=_with_first_lag(table, body, origin))
                for part in by_measure(table, above, body, origin) or side_by_side(
                    table, above, body, origin
                ):
                    yield from _sections(part, body, origin)
            else:
                yield table
        start = end


def _with_first_lag(table: Table, body: Sequence[SheetRow], origin: int) -> list[str]:
    """A column before the first lag, in which alone the newest origin has an amount, is a development period."""
    headers, across = table.headers, across_of(table.headers)
    before = across[0] - 1
    newest = next((texts_of(row) for row in reversed(body) if is_data(row, origin)), [])
    if before <= origin or role_named(headers[before]) not in ("", "amount") or not headers[before]:
        return headers
    if not any(map(is_number, newest[before : before + 1])) or any(newest[across[0] : across[-1] + 1]):
        return headers
    if not counts_on(headers[across[0]]):
        raise InputError(
            f"{table.at(table.first_row - 1, before)}: this may be the first development period. If it is, head "
            "it like the others. If not, head it Exposure or remove it."
        )
    return [*headers[:before], "0", *headers[before + 1 :]]


def _sections(table: Table, body: Sequence[SheetRow], origin: int) -> list[Table]:
    """Triangles under one header, each after a row with its title, such as Incurred and then Paid."""
    starts: list[tuple[int, tuple[str, ...]]] = []
    seen: set[str] = set()
    titles: list[str] = []
    for index, row in enumerate(body):
        texts = [text for text in texts_of(row) if text]
        if is_data(row, origin):
            label = text_of(row[origin])
            if not starts or (titles and label in seen):
                prior = index and any(map(is_prior, texts_of(body[index - 1][origin : origin + 1])))
                starts.append((index - bool(prior) if starts else 0, tuple(reversed(titles))))
                seen.clear()
            seen.add(label)
            titles.clear()
        elif len(texts) == 1 and not is_number(texts[0]) and not is_prior(texts[0]):
            titles.append(texts[0])
    if len(starts) < 2:
        return [replace(table, headings=(*(starts[0][1] if starts else ()), *table.headings))]
    ends = [*(start for start, _ in starts[1:]), len(body)]
    return [
        replace(
            table,
            load=_loader(body[start:end]),
            first_row=table.first_row + start,
            titles=own or table.titles,
            headings=table.all_titles if starts[0][1] else table.headings,
        )
        for (start, own), end in zip(starts, ends, strict=True)
    ]


def exposures_by_line(rows: Sequence[SheetRow], place: str, sheet: str) -> list[Table]:
    """A sheet named for premium or exposure, with origins down and lines across, as a table for each line."""
    for start, row in enumerate(rows[:HEADER_ROWS] if role_named(sheet) == "exposure" else ()):
        headers = texts_of(row)
        if sum(map(bool, headers)) > 1 and role_named(next(filter(None, headers))) == "origin":
            origin, *lines = (
                index for index, header in enumerate(headers) if header and not is_total(header)
            )
            named = (
                [{origin: "origin", line: sheet}.get(i, "") for i in range(len(headers))] for line in lines
            )
            load = _loader(rows[start + 1 :])
            return [
                Table(place, own, load, start + 2, headers[line])
                for line, own in zip(lines, named, strict=True)
            ]
    return []


def check_widths(rows: Sequence[SheetRow], table: Table, first_row: int) -> None:
    """A row of text that is longer than its header has a stray delimiter, so its cells are out of place."""
    width = len(table.headers)
    for number, row in enumerate(rows, first_row):
        if len(row) > width and any(texts_of(row[width:])) and any(is_period(text) for text in texts_of(row)):
            raise InputError(
                f"{table.at(number)}: it has {len(row)} cells under {width} headers. "
                f"Put a value that holds {table.delimiter!r} in quotes, or add the missing header."
            )


def _loader(rows: Sequence[SheetRow]) -> Loader:
    def load(labels: Collection[int], money: Collection[int]) -> dict[int, Column]:
        return {i: [row[i] if i < len(row) else None for row in rows] for i in (*labels, *money)}

    return load

"""Find the tables on a sheet, and how each is laid out."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal

from filters import limits
from filters.errors import InputError
from stream.reading.options import ReadOptions
from stream.reading.parse.dates import is_period, read_moment, whole_number
from stream.reading.parse.headers import (
    CASE_ROLES,
    Roles,
    assign,
    candidates,
    listed,
    names_other_measure,
    role_of,
    words,
)
from stream.reading.parse.labels import Column, text_of

SheetRow = Sequence[Any]
Loader = Callable[[Collection[int], Collection[int]], dict[int, Column]]
"""Fetch columns by index: first those of labels, then those of money."""
Shape = Literal["long", "wide", "exposure"]

HEADER_ROWS = 200
TIMES = ("development", "valuation", "payment")
_COUNT = re.compile(
    r"(?:(?:development|dev|lag|age|year|yr|quarter|qtr|month|period|paid|cum|d[yqm]?|[xyqmtlpv])[ _.-]*){0,4}"
    r"(-?\d{1,4})(?:\.0+)?[ _.-]*(?:months?|mths?|mos?|m|years?|yrs?|y|quarters?|qtrs?|q|st|nd|rd|th)?\.?"
)
_RATIO = re.compile(r"\d{1,3} ?(-|–|:|/|to) ?(\d{1,3}|ult\w*)", re.IGNORECASE)
_TOTAL = re.compile(r"\b((grand|sub) ?)?(totals?|totale?|totaal|sum|summe|gesamt\w*|somme)\b|^all( \w+)*$")


@dataclass(frozen=True)
class Table:
    """Headers, and the rows under them, which start with row number `first_row` of the source."""

    place: str
    headers: list[str]
    load: Loader
    first_row: int = 1
    sheet: str = ""
    titles: tuple[str, ...] = ()
    delimiter: str = ""
    declared: ReadOptions = field(default_factory=ReadOptions)
    """What a source such as a `chainladder.Triangle` knows of itself."""

    def at(self, row: int, column: int | None = None) -> str:
        if column is None:
            return f"{self.place}, row {row}"
        return f"{self.place}, row {row}, column {self.headers[column][:60] or column + 1!r}"


@dataclass(frozen=True)
class Layout:
    """In a wide table, the columns of the role `amount` have values of the role `across` as their headers."""

    shape: Shape
    roles: Roles
    across: str = ""


def is_total(label: str) -> bool:
    return bool(_TOTAL.search(words(label)))


def count_in(label: str) -> int | None:
    """The lag or age in `3`, `Dev 3` or `36 months`."""
    number = whole_number(label)
    if number is None and (found := _COUNT.fullmatch(label[:40].casefold())):
        return int(found[1])
    return number


def _position(header: str) -> int | None:
    """Where a wide table's header stands in time, on some scale."""
    count = count_in(header)
    if count is not None and (count < 2200 or is_period(header)):
        return count
    moment = None if _RATIO.fullmatch(header) else read_moment(header) or read_moment(header, "month-first")
    return moment.month if moment else None


def _across(headers: Sequence[str]) -> list[int]:
    return [index for index, header in enumerate(headers) if _position(header) is not None]


def shape_of(headers: Sequence[str], options: ReadOptions) -> Shape | None:
    """The kind of table that a row would head, if any."""
    across = _across(headers)
    found = candidates(
        [header if index not in across else "" for index, header in enumerate(headers)], options.columns
    )
    if "origin" in found and "amount" in found and any(role in found for role in TIMES) and len(across) < 2:
        return "long"
    if across and across[0] > 0:
        if "origin" in found and found["origin"][0][1] < across[0]:
            return "wide"
        positions = [_position(headers[index]) or 0 for index in across]
        steps = {later - earlier for earlier, later in pairwise(positions)}
        # With no word for the origin, only evenly rising periods tell a header from a row of data.
        dates = sum(count_in(headers[index]) is None for index in across)
        numbers = any(re.fullmatch(r"[\W\d]*\d\W*", h) for i, h in enumerate(headers) if i not in across)
        rising = len(across) > (2 if dates else 1) and steps <= {1, 3, 6, 12, 365, 366}
        if rising and not numbers and not any(map(is_total, headers[: across[0]])):
            return "wide"
    if "origin" in found and "exposure" in found and not any(role in found for role in (*TIMES, "amount")):
        return "exposure"
    return None


def layout_of(table: Table, options: ReadOptions) -> Layout:
    headers = table.headers
    shape = shape_of(headers, options)
    if shape is None:
        raise no_table(table.place, [headers], options)
    if shape != "wide":
        columns = options.columns
        if shape == "exposure":
            columns = {role: name for role, name in columns.items() if role in ("origin", "exposure")}
        roles = assign(headers, columns, table.place)
        lines_across = "amount" in columns and "line" not in roles and len(roles["amount"]) > 1
        return Layout(shape, roles, "line" if lines_across else "")
    across = _across(headers)
    roles = assign(
        ["" if i in across else header for i, header in enumerate(headers)], options.columns, table.place
    )
    if (
        roles.get("development") == (across[0] - 1,)
        and "origin" not in roles
        and _are_origins(headers, across)
    ):
        return Layout("wide", {**roles, "amount": tuple(across)}, "origin")
    roles = {role: indices for role, indices in roles.items() if role not in (*TIMES, *CASE_ROLES, "amount")}
    if "origin" not in roles:
        taken = {index for indices in roles.values() for index in indices}
        free = [index for index in range(across[0]) if index not in taken]
        if not free:
            raise no_table(table.place, [headers], options)
        roles["origin"] = (free[-1],)
    _check_across(table, across, roles)
    return Layout("wide", {**roles, "amount": tuple(across)}, "development")


def _are_origins(headers: Sequence[str], across: list[int]) -> bool:
    """Whether years or dates stand across the top, and not lags."""
    return all((moment := read_moment(headers[index])) and moment.month > 12_000 for index in across)


def _check_across(table: Table, across: list[int], roles: Roles) -> None:
    seen: set[str] = set()
    first, second = (count_in(table.headers[index]) or 0 for index in (across * 2)[:2])
    starts_late = 0 < second - first < first < 1000
    for index in range(across[0] - 1, min(across[-1] + 2, len(table.headers))):
        header = table.headers[index]
        if index not in across and any(index in indices for indices in roles.values()):
            continue
        if index in across and header in seen:
            raise InputError(
                f"{table.at(table.first_row - 1)}: two columns are headed {header!r}. "
                "Keep one triangle across the sheet; others may stand below it or on sheets of their own."
            )
        seen.add(header)
        beside = starts_late if index < across[0] else header and index < across[-1]
        doubtful = beside or re.match(r"[\d#]", header)
        if index not in across and doubtful and not role_of(header) and not is_total(header):
            raise InputError(
                f"{table.at(table.first_row - 1, index)}: this is not a development period. "
                "Head it with a lag, an age in months or a valuation date, or remove the column."
            )


def no_table(place: str, rows: Sequence[Sequence[str]], options: ReadOptions) -> InputError:
    """Say what the likeliest header row lacks."""
    filled = [row for row in rows if any(row)]
    if not filled:
        return InputError(f"{place}: it is empty. Give a table with a header row and amounts under it.")
    headers = max(filled, key=lambda row: (len(candidates(row, options.columns)), sum(map(bool, row))))
    found = candidates(headers, options.columns)
    if "cells" in headers:
        return InputError(f"{place}: it holds events and not a table. Give it to the daemon's inbox.")
    assign(headers, options.columns, place)
    needs = {"origin": ("origin",), "development": TIMES, "amount": ("amount",)}
    missing = [need for need, roles in needs.items() if not found.keys() & roles] or ["origin"]
    return InputError(
        f"{place}: no column is known as the {' or the '.join(missing)} among {listed(headers)}. Use the "
        "headers origin, development and cumulative or incremental, or name yours with --column "
        f"{missing[0]}=HEADER."
    )


def _texts(row: SheetRow) -> list[str]:
    return [text_of(cell) for cell in row]


def find_header(rows: Sequence[SheetRow], options: ReadOptions) -> int | None:
    """The index of the first header row, under any titles."""
    return next((i for i, row in enumerate(rows[:HEADER_ROWS]) if shape_of(_texts(row), options)), None)


def _is_numeric(row: SheetRow) -> bool:
    """Whether a row holds numbers, and at most one word."""
    cells = [text for text in _texts(row) if text]
    return sum(bool(re.fullmatch(r"[\W\d]+", text)) for text in cells) >= max(2, len(cells) - 1)


def titles_above(rows: Sequence[SheetRow], header: int) -> tuple[str, ...]:
    """The lines of text between a header and the numbers above it, nearest first."""
    titles = []
    for row in reversed(rows[max(header - 10, 0) : header]):
        cells = [text for text in _texts(row) if text]
        if _is_numeric(row):
            break
        if cells:
            titles.append(" ".join(cells))
    return tuple(titles)


def _is_data(row: SheetRow, origin: int) -> bool:
    return origin < len(row) and is_period(text_of(row[origin]))


def _starts_block(row: SheetRow, above: SheetRow, origin: int, options: ReadOptions) -> bool:
    """Right under a row of data, a header must name its origin, or it could be data with a bad one."""
    if _is_data(row, origin):
        return False
    texts = _texts(row)
    if _is_data(above, origin) and not any(_role(text) == "origin" for text in texts):
        return False
    return sum(bool(_RATIO.fullmatch(text)) for text in texts) > 1 or shape_of(texts, options) is not None


def _headers_at(rows: Sequence[SheetRow], start: int) -> list[str]:
    """A header that spans two rows may be held by the row above, or as pandas writes it by the one below."""
    headers = _texts(rows[start])
    for row in (*rows[max(start - 1, 0) : start], *rows[start + 1 : start + 2]):
        texts = _texts(row)
        if len(texts) == len(headers) and sum(map(bool, texts)) > 1 and not any(map(is_period, texts)):
            for index, text in enumerate(texts):
                free = not headers[index] or (_role(headers[index]) == "development" and _across(headers))
                if free and _role(text) in ("portfolio", "line", "origin", "exposure"):
                    headers[index] = text
    return headers


def _role(header: str) -> str:
    return (role_of(header) or ("",))[0]


def exposures_by_line(rows: Sequence[SheetRow], place: str, sheet: str) -> list[Table]:
    """A sheet named for premium or exposure, with origins down and lines across, as a table for each line."""
    for start, row in enumerate(rows[:HEADER_ROWS] if _role(sheet) == "exposure" else ()):
        headers = _texts(row)
        if sum(map(bool, headers)) > 1 and _role(next(filter(None, headers))) == "origin":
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


def tables_in(
    rows: Sequence[SheetRow], place: str, options: ReadOptions, sheet: str = "", delimiter: str = ""
) -> list[Table]:
    """The tables that stand one under another in these rows; none if there is no header."""
    start = find_header(rows, options)
    tables = []
    while start is not None:
        headers, titles = _headers_at(rows, start), titles_above(rows, start)
        across = _across(headers)
        found = candidates(headers, options.columns).get("origin")
        origin = found[0][1] if found else across[0] - 1 if across else 0
        names_below = any(shape_of(_texts(row), options) == "exposure" for row in rows[start + 1 : start + 2])
        first = start + 1 + names_below
        end = next(
            (i for i in range(first, len(rows)) if _starts_block(rows[i], rows[i - 1], origin, options)), None
        )
        body = rows[start + 1 : end]
        # A title such as "Year, 2024" looks like a header, but has no data under it.
        if shape_of(headers, options) and (
            end is None or any(_is_data(row, origin) or _is_numeric(row) for row in body)
        ):
            table = Table(place, headers, _loader(body), start + 2, sheet, titles, delimiter)
            if delimiter:
                check_widths(body, table, table.first_row)
            tables.append(table)
        start = end
    return tables


def check_widths(rows: Sequence[SheetRow], table: Table, first_row: int) -> None:
    """A row of text that is longer than its header has a stray delimiter, so its cells are out of place."""
    width = len(table.headers)
    for number, row in enumerate(rows, first_row):
        if len(row) > width and any(_texts(row[width:])) and any(is_period(text) for text in _texts(row)):
            raise InputError(
                f"{table.at(number)}: it has {len(row)} cells under {width} headers. "
                f"Put a value that holds {table.delimiter!r} in quotes, or add the missing header."
            )


def _loader(rows: Sequence[SheetRow]) -> Loader:
    def load(labels: Collection[int], money: Collection[int]) -> dict[int, Column]:
        return {i: [row[i] if i < len(row) else None for row in rows] for i in (*labels, *money)}

    return load


def holds_other_measure(table: Table) -> bool:
    """Whether the sheet's name, the nearest title or the corner says incurred, counts or the like."""
    across = _across(table.headers)
    corner = table.headers[across[0] - 1] if across else ""
    # A row of group names over the headers may say "Premium" of one column only.
    titles = [
        title
        for title in table.titles
        if not re.search("premium|exposure|development (year|month|period|age)", words(title))
    ]
    labels = [table.sheet, corner if _role(corner) in ("", "amount") else ""]
    return any(map(names_other_measure, labels)) or any(
        names_other_measure(title, True) for title in titles[:1]
    )


def check_cells(count: int, place: str) -> None:
    if count > limits.CELLS:
        raise InputError(
            f"{place}: it makes {count:,} cells, over the limit of {limits.CELLS:,}. "
            "Check the dates, use a longer grain, or split it by portfolio."
        )

"""Find the tables among the rows of a sheet or a text file: under titles, stacked, or side by side."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, zip_longest
from typing import Any

from filters.errors import InputError
from stream.reading.options import ReadOptions
from stream.reading.parse.dates import count_in, counts_on, is_period, years_back
from stream.reading.parse.headers import candidates, role_of
from stream.reading.parse.labels import Column, text_of
from stream.reading.parse.layout import AGE_TO_AGE, Loader, Table, across_of, shape_of
from stream.reading.parse.vocabulary import is_prior, is_total, meaning_of

SheetRow = Sequence[Any]

HEADER_ROWS = 200
_ROW_LABELS = ("portfolio", "line", "origin", "exposure")


def _texts(row: SheetRow) -> list[str]:
    return [text_of(cell) for cell in row]


def _role(header: str) -> str:
    return (role_of(header) or ("",))[0]


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[\W\d]+", text))


def _is_numeric(row: SheetRow) -> bool:
    """Whether a row holds numbers, and at most one word."""
    cells = [text for text in _texts(row) if text]
    return sum(map(_is_number, cells)) >= max(2, len(cells) - 1)


def _numbers_columns(row: SheetRow) -> bool:
    """Whether a row holds only a form's numbers for its columns."""
    cells = [text.strip("()") for text in _texts(row) if text]
    return len(cells) > 3 and cells == [str(number) for number in range(1, len(cells) + 1)]


def _is_row_label(text: str) -> bool:
    return is_period(text) or count_in(text) is not None or years_back(text) is not None


def _is_data(row: SheetRow, origin: int) -> bool:
    return origin < len(row) and _is_row_label(text_of(row[origin]))


def _joined(rows: Sequence[SheetRow], start: int) -> list[str] | None:
    """The headers of a long table that are written over two rows: `Accident` above `Year`."""
    if not start or any(map(_is_number, filter(None, _texts([*rows[start - 1], *rows[start]])))):
        return None
    pairs = list(zip_longest(_texts(rows[start - 1]), _texts(rows[start]), fillvalue=""))
    joined = [f"{upper} {lower}".strip() for upper, lower in pairs]
    known = [bool(_role(header)) for header, pair in zip(joined, pairs, strict=True) if all(pair)]
    return joined if sum(known) > 1 else None


def find_header(rows: Sequence[SheetRow], options: ReadOptions) -> int | None:
    """The index of the first header row, under any titles."""
    for index, row in enumerate(rows[:HEADER_ROWS]):
        if shape_of(_texts(row), options) or shape_of(_joined(rows, index) or [], options):
            return index
    return None


def _starts_block(row: SheetRow, above: SheetRow, origin: int, options: ReadOptions) -> bool:
    """Right under a row of data, a header must name its origin, or it could be data with a bad one."""
    if _is_data(row, origin):
        return False
    texts = _texts(row)
    if _is_data(above, origin) and not any(_role(text) == "origin" for text in texts):
        return False
    if any(map(is_prior, texts[origin : origin + 1])):
        return False
    return sum(bool(AGE_TO_AGE.fullmatch(text)) for text in texts) > 1 or shape_of(texts, options) is not None


def _heading(rows: Sequence[SheetRow], start: int, options: ReadOptions) -> tuple[list[str], list[list[str]]]:
    """A table's headers, and the rows of text between them and the numbers above, nearest first.

    The names of the first columns may be held by a row above, or as pandas writes them by the row below.
    """
    joined = _joined(rows, start)
    if joined and shape_of(joined, options):
        headers, top = joined, start - 1
    else:
        headers, top = _texts(rows[start]), start
    above = []
    for row in reversed(rows[max(top - 10, 0) : top]):
        texts = _texts(row)
        cells = [text for text in texts if text]
        if _numbers_columns(row):
            continue
        if _is_numeric(row) or (len(cells) == 2 and _is_row_label(cells[0]) and _is_number(cells[1])):
            break
        if cells:
            above.append(texts)
    for texts in (*above[:1], *map(_texts, rows[start + 1 : start + 2])):
        if sum(map(bool, texts)) > 1 and not any(map(is_period, texts)):
            for index, text in enumerate(texts[: len(headers)]):
                free = not headers[index] or (_role(headers[index]) == "development" and across_of(headers))
                banner = index in across_of(headers) or meaning_of(text).ratio
                if free and not banner and _role(text) in _ROW_LABELS:
                    headers[index], texts[index] = text, ""
    return headers, above


def _titles(above: list[list[str]], columns: slice = slice(None)) -> tuple[str, ...]:
    return tuple(filter(None, (" ".join(filter(None, texts[columns])) for texts in above)))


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
    last = next((index for index in reversed(range(len(rows))) if _is_numeric(rows[index])), 0)
    notes = _titles([_texts(row) for row in rows[last + 1 : last + 10]])
    return [replace(table, notes=notes) for table in tables]


def _bands(rows: Sequence[SheetRow], options: ReadOptions) -> list[Sequence[SheetRow]]:
    """The rows cut at empty columns, where triangles stand side by side but do not start in the same row."""

    def holds_triangle(part: Sequence[SheetRow]) -> bool:
        start = find_header(part, options)
        if start is None or shape_of(headers := _texts(part[start]), options) != "wide":
            return False
        origin = _origin_column(headers, options)
        return len(_groups(headers)) == 1 and any(_is_data(row, origin) for row in part[start + 1 :])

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
        names_below = any(shape_of(_texts(row), options) == "exposure" for row in rows[start + 1 : start + 2])
        first = start + 1 + names_below
        end = next(
            (i for i in range(first, len(rows)) if _starts_block(rows[i], rows[i - 1], origin, options)), None
        )
        body = list(rows[start + 1 : end])
        body[:3] = ([] if _numbers_columns(row) and "(1)" in row else row for row in body[:3])
        # A title such as "Year, 2024" looks like a header, but has no data under it.
        shape = shape_of(headers, options)
        if shape and (end is None or any(_is_data(row, origin) or _is_numeric(row) for row in body)):
            table = replace(
                blank, headers=headers, load=_loader(body), first_row=start + 2, titles=_titles(above)
            )
            if table.delimiter:
                check_widths(body, table, table.first_row)
            if shape == "wide":
                table = replace(table, headers=_with_first_lag(table, body, origin))
                for part in _by_measure(table, above, body, origin) or _side_by_side(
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
    newest = next((_texts(row) for row in reversed(body) if _is_data(row, origin)), [])
    if before <= origin or _role(headers[before]) not in ("", "amount") or not headers[before]:
        return headers
    if not any(map(_is_number, newest[before : before + 1])) or any(newest[across[0] : across[-1] + 1]):
        return headers
    if not counts_on(headers[across[0]]):
        raise InputError(
            f"{table.at(table.first_row - 1, before)}: this may be the first development period. If it is, head "
            "it like the others. If not, head it Exposure or remove it."
        )
    return [*headers[:before], "0", *headers[before + 1 :]]


def _by_measure(table: Table, above: list[list[str]], body: Sequence[SheetRow], origin: int) -> list[Table]:
    """Triangles whose columns are named `paid_12` and `incurred_12`, in one header or in two rows of it."""
    headers, first = table.headers, across_of(table.headers)[0]
    split = (re.fullmatch(r"(\D*[^\W\d_])[ _.-]*(\d{1,4})", header) for header in headers)
    forms = [[(m[1], m[2]) if m and meaning_of(m[1]).measure else ("", "") for m in split]]
    lags = list(headers)
    for index in range(1, len(lags)):  # A merged cell gives its lag once.
        lags[index] = lags[index] or lags[index - 1]
    for names in (*map(_texts, body[:1]), *above[:1]):
        forms.append(
            [pair if i >= first else ("", "") for i, pair in enumerate(zip(names, lags, strict=False))]
        )
    for form in forms:
        groups: dict[str, dict[int, str]] = defaultdict(dict)
        for index, (name, lag) in enumerate(form):
            if re.search(r"[^\W\d]{2}", name) and across_of([lag]):
                groups[name][index] = lag
        whole = [len({*own.values()}) == len(own) > 1 for own in groups.values()]
        if len(groups) > 1 and all(whole) and any(meaning_of(name).measure for name in groups):
            start = min(min(own) for own in groups.values())
            left = [
                "origin" if i == origin and _role(h) != "origin" else h for i, h in enumerate(headers[:start])
            ]
            shared = table.titles[form is forms[-1] and bool(above) :]
            return [
                replace(
                    table,
                    headers=[*left, *(own.get(i, "") for i in range(start, len(form)))],
                    titles=(name,),
                    headings=shared,
                )
                for name, own in groups.items()
            ]
    return []


def _groups(headers: Sequence[str]) -> list[list[int]]:
    """The columns of each triangle under one header row. A new one starts where a header comes again."""
    groups: list[list[int]] = [[]]
    seen: set[str] = set()
    for index in across_of(headers):
        if headers[index] in seen:
            groups.append([])
            seen.clear()
        groups[-1].append(index)
        seen.add(headers[index])
    return groups


def _side_by_side(table: Table, above: list[list[str]], body: Sequence[SheetRow], origin: int) -> list[Table]:
    """Each triangle has a column of origins of its own, or else a title, and then shares the first one's."""
    headers, groups = table.headers, _groups(table.headers)
    if len(groups) == 1 or min(map(len, groups)) == 1:
        return [table]
    first = next((_texts(row) for row in body if _is_data(row, origin)), [])
    cuts, origins = [0], [origin]
    for before, group in pairwise(groups):
        gap = range(before[-1] + 1, group[0])
        own = [
            i for i in gap if _role(headers[i]) == "origin" or first[i : i + 1] == first[origin : origin + 1]
        ]
        origins.append(own[0] if own else origin)
        cuts.append(
            next((i for i in gap if not headers[i] or i in own or _role(headers[i]) == "line"), group[0])
        )
    spans = [slice(*pair) for pair in pairwise([*cuts, len(headers)])]
    shared = [texts for texts in above if not any(texts[cuts[1] :])]
    parts = []
    for span, own_origin in zip(spans, origins, strict=True):
        titles = _titles([texts for texts in above if texts not in shared], span)
        if own_origin < span.start and not titles:
            return [table]
        kept = {*range(len(headers))[span], *(range(groups[0][0]) if own_origin < span.start else ())}
        own_headers = [header if index in kept else "" for index, header in enumerate(headers)]
        own_headers[own_origin] = own_headers[own_origin] or "origin"
        parts.append(replace(table, headers=own_headers, titles=titles, headings=_titles(shared)))
    if len(shared) == len(above):  # Then only the first triangle has a title.
        parts[0] = replace(parts[0], titles=parts[0].headings, headings=())
    return parts


def _sections(table: Table, body: Sequence[SheetRow], origin: int) -> list[Table]:
    """Triangles under one header, each after a row with its title, such as Incurred and then Paid."""
    starts: list[tuple[int, tuple[str, ...]]] = []
    seen: set[str] = set()
    titles: list[str] = []
    for index, row in enumerate(body):
        texts = [text for text in _texts(row) if text]
        if _is_data(row, origin):
            label = text_of(row[origin])
            if not starts or (titles and label in seen):
                prior = index and any(map(is_prior, _texts(body[index - 1][origin : origin + 1])))
                starts.append((index - bool(prior) if starts else 0, tuple(reversed(titles))))
                seen.clear()
            seen.add(label)
            titles.clear()
        elif len(texts) == 1 and not _is_number(texts[0]) and not is_prior(texts[0]):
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

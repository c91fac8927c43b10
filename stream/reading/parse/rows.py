"""What one row of a sheet holds: a title, numbers, or a row of a triangle."""

import re
from collections.abc import Sequence
from typing import Any

from stream.reading.parse.dates import count_in, is_period, years_back
from stream.reading.parse.headers import role_of
from stream.reading.parse.labels import text_of
from stream.reading.parse.layout import across_of

SheetRow = Sequence[Any]

_SPAN = re.compile(r"(\d{1,3}) ?- ?(\d{1,3})(?: ?(?:months|mths|mos?|m))?")
_FIRST_SPANS = {(start, end) for start in "01" for end in ("3", "6", "12")}


def texts_of(row: SheetRow) -> list[str]:
    return [text_of(cell) for cell in row]


def spans_as_ages(headers: list[str]) -> list[str]:
    """`0-12`, `12-24` as `12`, `24`. Spans that start later head factors, and stay as they are."""
    spans = {i: m for i, text in enumerate(headers) if "-" in text and (m := _SPAN.fullmatch(text))}
    first = next(iter(spans.values()), None)
    if not first or len(spans) < 2 or (first[1], first[2]) not in _FIRST_SPANS or across_of(headers):
        return headers
    return [spans[index][2] if index in spans else text for index, text in enumerate(headers)]


def role_named(header: str) -> str:
    return (role_of(header) or ("",))[0]


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[\W\d]+", text))


def is_numeric(row: SheetRow) -> bool:
    """Whether a row holds numbers, and at most one word."""
    cells = [text for text in texts_of(row) if text]
    return sum(map(is_number, cells)) >= max(2, len(cells) - 1)


def numbers_columns(row: SheetRow) -> bool:
    """Whether a row holds only a form's numbers for its columns."""
    cells = [text.strip("()") for text in texts_of(row) if text]
    return len(cells) > 3 and cells == [str(number) for number in range(1, len(cells) + 1)]


def is_row_label(text: str) -> bool:
    return is_period(text) or count_in(text) is not None or years_back(text) is not None


def is_data(row: SheetRow, origin: int) -> bool:
    return origin < len(row) and is_row_label(text_of(row[origin]))


def titles_in(above: list[list[str]], columns: slice = slice(None)) -> tuple[str, ...]:
    return tuple(filter(None, (" ".join(filter(None, texts[columns])) for texts in above)))

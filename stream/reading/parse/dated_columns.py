"""Columns that are headed by a measure and a valuation: `Paid 12/31/2022`, `Incurred 12/31/2022` and so on."""

import re
from collections.abc import Sequence
from functools import lru_cache

from stream.reading.parse.dates import read_either_order
from stream.reading.parse.vocabulary import meaning_of

FEWEST_DIAGONALS = 4
"""A table of origins with fewer dates than these is a summary, and not a triangle."""
_JOINER = re.compile(r"(?i)[\W_]*(?<![^\W_])(valued )?(as )?(at|of|au|al|per|zum|thru|through)?[\W_]*$")


def is_valuation(text: str) -> bool:
    moment = read_either_order(text)
    return bool(moment and 1900 <= moment.month // 12 < 2200 and not re.fullmatch(r"\d{5}([.,]\d+)?", text))


@lru_cache(maxsize=16_384)
def name_and_date(header: str) -> tuple[str, str] | None:
    """`Paid` and `Dec-22` for `Paid as of Dec-22` or `Dec-22 Paid`. The longest date is taken."""
    if len(header) > 80 or not re.search(r"\d\d", header) or not meaning_of(header).measure:
        return None
    cuts = [found.span() for found in re.finditer(r"[\s_@:(]+|(?<=[^\W\d]{2})(?=\d{4})", header)]
    pairs = [(header[:start], header[end:]) for start, end in cuts]
    for name, date in sorted([*pairs, *(pair[::-1] for pair in pairs)], key=lambda pair: -len(pair[1])):
        if is_valuation(date := date.strip("() ")) and meaning_of(name).measure:
            return _JOINER.sub("", name).strip("-–() "), date
    return None


def dated_columns(headers: Sequence[str], fewest: int = 2) -> dict[int, tuple[str, str]]:
    """The name and the date of each such column, if they have enough dates between them."""
    found = {index: pair for index, header in enumerate(headers) if (pair := name_and_date(header))}
    return found if len({date for _, date in found.values()}) >= fewest else {}


def with_dates(headers: Sequence[str], above: Sequence[str]) -> list[str] | None:
    """The headers with the dates that stand over them, each of which a merged cell gives only once."""
    joined, date = list(headers), ""
    for index, header in enumerate(headers):
        date = "".join(above[index : index + 1]) or date
        if date and meaning_of(header).measure:
            joined[index] = f"{header} {date}"
    return joined if dated_columns(joined) and not dated_columns(headers) else None

"""Read money as it is written: 1,200.50, 1.200,50, $ 1 200, (1,200)."""

import re
from collections.abc import Sequence
from contextlib import suppress
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from filters import limits
from filters.errors import InputError
from stream.reading.parse.labels import Column, Indices, Mask, text_of

Decimal = Literal["point", "comma"]

_CURRENCY = (
    r"(?i)\b[a-z]{1,3}\$|\p{Sc}|usd|eur|gbp|cad|aud|nzd|chf|jpy|cny|inr|zar"
    r"|sek|nok|dkk|pln|brl|mxn|kr\.?|zł|kč|円|\br"
)
_SPACE = r"[\s\p{Z}\x{200b}\x{feff}]"
_GRAMMAR = (
    r"^-?((\d+|[1-9]\d{{0,2}}(([{0}]\d\d)*|([{0}]\d{{3}})*)[{0}]\d{{3}})([{1}]\d*)?|[{1}]\d+)([eE][-+]?\d+)?$"
)
_GRAMMARS = {"point": _GRAMMAR.format(", '", "."), "comma": _GRAMMAR.format(". '", ",")}


class Mark(IntEnum):
    """What a cell holds where that is neither a plain number nor nothing."""

    NONE = 0
    DASH = 1  # A spreadsheet's way to show zero, and some people's way to show nothing.
    ABSENT = 2  # NA, null or NaN, which R and others write in the future's cells.
    BAD = 3
    PERCENT = 4


class Numbers(NamedTuple):
    """`values` is NaN where a cell holds no number."""

    values: NDArray[np.float64]
    marks: NDArray[np.int8]

    def take(self, chosen: slice | Indices | Mask) -> "Numbers":
        return Numbers(self.values[chosen], self.marks[chosen])


def read_numbers(
    columns: Sequence[Column], decimal: Decimal | None, delimiter: str, place: str, warnings: list[str]
) -> list[Numbers]:
    """Read the money columns of a table, which share one decimal mark."""
    plain = decimal == "point" or (decimal is None and delimiter == ",")
    simple = [_simple(column, plain) for column in columns]
    if all(
        column is not None for column in simple
    ):  # Arrow is slow to start, and a clean list can do without.
        columns = simple
    parts = [_separate(column, plain) for column in columns]
    texts = [_tidy(text) for _, text in parts if text is not None]
    if texts:
        decimal = decimal or _decimal_mark(pa.concat_arrays(texts), delimiter, place, warnings)
        for numbers, text in zip(
            (numbers for numbers, text in parts if text is not None), texts, strict=True
        ):
            _fill(numbers, text, decimal)
    for numbers, _ in parts:
        too_large = (numbers.values > limits.AMOUNT) | (numbers.values < -limits.AMOUNT)
        numbers.marks[too_large], numbers.values[too_large] = Mark.BAD, np.nan
    return [numbers for numbers, _ in parts]


def _simple(column: Column, plain: bool) -> list[float | None] | None:
    """The numbers of a list that holds nothing else."""
    if not isinstance(column, list):
        return None
    number = re.compile(r"-?[0-9]*\.?[0-9]+|" if plain else r"-?[0-9]+|")
    if not all(cell is None or isinstance(cell, float) or number.fullmatch(str(cell)) for cell in column):
        return None
    return [None if cell in (None, "") else float(str(cell)) for cell in column]


def _separate(column: Column, plain: bool) -> tuple[Numbers, pa.Array | None]:
    """The cells that are numbers already, and the text of the others."""
    marks = np.zeros(len(column), np.int8)
    if isinstance(column, list):
        typed = [cell if isinstance(cell, float) else np.nan for cell in column]
        words = [None if isinstance(cell, float) else text_of(cell) or None for cell in column]
        return Numbers(np.array(typed, float), marks), pa.array(words, pa.large_string()) if any(
            words
        ) else None
    kind = column.type
    if pa.types.is_decimal(kind) or pa.types.is_float32(kind):  # By their digits, so that 0.1 stays 0.1.
        column, plain = column.cast(pa.string()), True
    if plain or pa.types.is_floating(kind) or pa.types.is_integer(kind):
        with suppress(pa.ArrowException):
            values = _floats(column)
            if (missing := np.isnan(values)).any():
                marks[missing & column.is_valid().to_numpy()] = Mark.ABSENT
            return Numbers(values, marks), None
    try:
        text = column.cast(pa.large_string()).combine_chunks()
    except pa.ArrowException:
        return _separate(column.to_pylist(), plain)
    return Numbers(np.full(len(column), np.nan), marks), text


def _floats(column: pa.ChunkedArray) -> NDArray[np.float64]:
    """Chunk by chunk, so that a long column is not held twice."""
    values, start = np.empty(len(column)), 0
    for chunk in column.chunks:
        values[start : start + len(chunk)] = chunk.cast(pa.float64(), safe=False).to_numpy(
            zero_copy_only=False
        )
        start += len(chunk)
    return values


def _matches(text: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False))


def _tidy(text: pa.Array) -> pa.Array:
    """Drop currency signs and padding, and write every negative with a minus in front."""
    if not _matches(text, r"[^0-9.,-]|.-|\.\.").any():
        return text
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
        for pattern, replacement in ((_SPACE, " "), ("[−–—]", "-"), ("’", "'")):
            text = pc.replace_substring_regex(text, pattern, replacement)
    for pattern, replacement in (
        (rf"^\s*([-+(]?)\s*(?:{_CURRENCY})\s*([-+(.,\d])", r"\1\2"),
        (rf"(\d\)?)\s*(?:{_CURRENCY})", r"\1"),
        (r"^\s*(\.{2,}\s*|['+])?|(\s|\.{2,})+$", ""),  # Schedule P fills its cells with dots.
        (r"^[xX]{1,6}$|([\d)]) ?(\*+|\([a-z]\))$", r"\1"),  # Schedule P's empty cell, and footnote marks.
        (r"^\( *(\d.*?) *\)$|^(\d.*?) *-$|^- +(\d.*)$", r"-\1\2\3"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _decimal_mark(text: pa.Array, delimiter: str, place: str, warnings: list[str]) -> Decimal:
    """The mark that some number shows to be the decimal one, or else the one that the style implies."""
    marked = pc.utf8_rtrim(text.filter(_matches(text, "[.,]")), " %")
    point, comma = (_matches(marked, grammar) for grammar in _GRAMMARS.values())
    for_point, for_comma = (point & ~comma).sum(), (comma & ~point).sum()
    doubtful = marked.filter(point & comma)
    if for_point or for_comma or not len(doubtful):
        return "point" if for_point >= for_comma else "comma"
    example = doubtful[0].as_py()
    has_point, has_comma = (_matches(doubtful, f"[{mark}]").any() for mark in ".,")
    if has_point != has_comma:
        if delimiter == ",":
            return "point"
        # Beside a bare 950, neither 1.230 nor a long run of exactly three digits would be decimals.
        if (
            (len(doubtful) >= 60 or _matches(doubtful, "0$").any())
            and _matches(text, r"^-?[1-9]\d{0,2}$").any()
            and not _matches(text, r"\d{4}").any()
        ):
            return "comma" if has_point else "point"
        semicolons = delimiter == ";"
        if len(doubtful) >= 20 and has_point == semicolons and not _matches(text, r"\d{4}").any():
            warnings.append(
                f"{place}: {example} is read as {example.replace('.', '').replace(',', '')}. If the mark is "
                f"a decimal one, give --decimal {'point' if has_point else 'comma'}."
            )
            return "comma" if has_point else "point"
        if has_point and delimiter and not semicolons:
            warnings.append(
                f"{place}: the point in {example} is read as a decimal one. If not, give --decimal comma."
            )
            return "point"
    raise InputError(
        f"{place}: the mark in {example} may be a decimal one or group thousands, and no other number "
        "shows which. Give --decimal point or --decimal comma."
    )


def _fill(numbers: Numbers, text: pa.Array, decimal: Decimal) -> None:
    percent = np.asarray(pc.ends_with(text, "%").fill_null(False))
    if percent.any():
        text = pc.replace_substring_regex(text, r"(\d) ?%$", r"\1")
    good = _matches(text, _GRAMMARS[decimal])
    numbers.marks[good & percent] = Mark.PERCENT
    digits = text.filter(good)
    for mark in " '" + ("," if decimal == "point" else "."):
        digits = pc.replace_substring(digits, mark, "")
    numbers.values[good] = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()
    (rows,) = np.nonzero(~good & _matches(text, "."))
    rest = text.take(rows)
    dashes = rows[_matches(rest, "^--?$")]
    numbers.marks[rows] = np.where(
        _matches(rest, r"(?i)^(#?n/?a|<na>|nan|null|none|\.)$"), Mark.ABSENT, Mark.BAD
    )
    numbers.marks[dashes], numbers.values[dashes] = Mark.DASH, 0.0

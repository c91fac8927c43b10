"""A column of names or periods, held as its few distinct texts and a code for each row."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from stream.reading.parse.dates import TIME_OF_DAY

Column: TypeAlias = "pa.ChunkedArray | list[Any]"
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\u200b\ufeff\ud800-\udfff]+")


def text_of(cell: object) -> str:
    """A cell of any type as the text that a CSV file would hold, trimmed."""
    if cell is None:
        return ""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(float(cell))
    if isinstance(cell, date):
        return (cell.date() if isinstance(cell, datetime) else cell).isoformat()
    text = str(cell)
    return (text if text.isprintable() and text.isascii() else _visible(text)).strip()


def _visible(text: str) -> str:
    return unicodedata.normalize("NFC", _INVISIBLE.sub(" ", text))


@dataclass(frozen=True)
class Labels:
    """Row i holds `texts[codes[i]]`. The texts are distinct, and each is in use."""

    texts: list[str]
    codes: Indices

    @staticmethod
    def of(texts: Sequence[str], codes: Indices | None = None) -> "Labels":
        """From texts that may repeat or be unused; without codes, from one text a row."""
        codes = np.arange(len(texts)) if codes is None else codes
        used = np.zeros(len(texts), bool)
        used[codes] = True
        distinct: dict[str, int] = {}
        recoded = [
            distinct.setdefault(text, len(distinct)) if use else 0
            for text, use in zip(texts, used, strict=True)
        ]
        if (
            recoded[: len(distinct)] == list(range(len(distinct)))
            and not used[len(distinct) :].any()
            and used[0:1].all()
        ):
            return Labels(list(distinct), codes)
        return Labels(list(distinct), np.array(recoded, np.int32)[codes])

    @staticmethod
    def repeated(text: str, rows: int) -> "Labels":
        return Labels([text], np.zeros(rows, np.int32))

    def __getitem__(self, row: int) -> str:
        return self.texts[int(self.codes[row])]

    def take(self, rows: Indices | Mask) -> "Labels":
        return Labels.of(self.texts, self.codes[rows])

    def renamed(self, rename: Callable[[str], str]) -> "Labels":
        texts = [rename(text) for text in self.texts]
        return self if texts == self.texts else Labels.of(texts, self.codes)

    def spread(self, values: Sequence[int]) -> NDArray[np.int32]:
        """A value for each row, from a value for each text."""
        return np.array(values, np.int32)[self.codes]

    def where(self, test: Callable[[str], object]) -> Mask:
        passed = np.array([bool(test(text)) for text in self.texts], bool)
        return passed[self.codes] if passed.any() else np.zeros(len(self.codes), bool)

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))

    def joined(self, other: "Labels", join: Callable[[str, str], str]) -> "Labels":
        pairs, codes = np.unique(
            self.codes.astype(np.int64) * len(other.texts) + other.codes, return_inverse=True
        )
        parts = (divmod(pair, len(other.texts)) for pair in pairs.tolist())
        return Labels.of([join(self.texts[left], other.texts[right]) for left, right in parts], codes)


def read_labels(column: Column, dates: bool = False) -> Labels:
    """With `dates`, times of day are dropped first, which leaves thousands of texts out of millions."""
    if isinstance(column, list):
        return Labels.of([text_of(cell) for cell in column])
    if pa.types.is_timestamp(column.type):
        column = (pc.local_timestamp(column) if column.type.tz else column).cast(pa.date32(), safe=False)
    try:
        if not pa.types.is_dictionary(column.type):
            column = column.dictionary_encode()
        if dates and column.num_chunks and _has_times(column.chunk(0).dictionary):
            column = pc.replace_substring_regex(column.cast(pa.string()), TIME_OF_DAY, "").dictionary_encode()
        coded = column.combine_chunks()
    except pa.ArrowException:
        return read_labels(column.to_pylist())
    texts = [text_of(cell) for cell in coded.dictionary.to_pylist()]
    codes = coded.indices.cast(pa.int32())
    return Labels.of([*texts, ""], (codes.fill_null(len(texts)) if codes.null_count else codes).to_numpy())


def _has_times(texts: pa.Array) -> bool:
    is_text = pa.types.is_string(texts.type) or pa.types.is_large_string(texts.type)
    return bool(is_text and pc.any(pc.match_substring_regex(texts, TIME_OF_DAY)).as_py())

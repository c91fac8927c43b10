"""A block is one triangle's worth of numbers, with the labels that stand over it and what they say."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from filters.triangle.periods import Period
from stream.reading.lists.type_codes import chosen_for
from stream.reading.options import Amounts, Chosen, ReadOptions
from stream.reading.parse.dates import is_period
from stream.reading.parse.headers import role_of
from stream.reading.parse.layout import Layout, Table
from stream.reading.parse.vocabulary import (
    Measure,
    amounts_named,
    line_named,
    meaning_of,
    names_a_part,
    words,
)
from stream.reading.triangles.cumulative import OriginCells, rows_of, running_totals, verdict
from stream.reading.triangles.raw_cells import RawCell

Amounts2D = dict[tuple[str, Period, int], float]
"""By portfolio, origin and age."""

MEASURES: dict[Measure, str] = {
    "paid": "paid claims",
    "incurred": "incurred claims",
    "case_reserve": "case reserves",
    "bulk": "bulk and IBNR reserves",
    "ultimate": "estimates of the ultimate, or incurred claims with IBNR",
    "count": "claim counts",
    "projection": "a projection",
    "other": "factors, ratios or other workings",
}
_CHOSEN: dict[Chosen, Measure] = {
    "paid": "paid",
    "paid_ratio": "paid",
    "recovery": "paid",
    "incurred": "incurred",
    "incurred_ratio": "incurred",
    "case_reserve": "case_reserve",
    "bulk": "bulk",
    "ignore": "other",
}
_NO_NAME = re.compile(r"(sheet|tabelle|feuil|hoja|blad|foglio|planilha|table|export|input|loss|лист) ?\d*|")


class Label(NamedTuple):
    """`own` is false for a label that stands over other blocks too, or far from this one."""

    where: str
    text: str
    own: bool = True


@dataclass(eq=False)
class Block:
    """`measure` is None while nothing says what it holds, and `sure` is false while that is only a hint."""

    number: int
    table: Table
    labels: list[Label]
    cells: list[RawCell]
    line: str = ""
    in_line_column: bool = False
    beside: bool = False
    """Whether it is a column beside the table's amounts, and so cannot be paid claims."""
    other_parts: bool = False
    """Whether such a column is for other parts of the claims than the amounts, as for expenses alone."""
    measure: Measure | None = None
    sure: bool = False
    chosen: bool = False
    ratio: bool = False
    reason: str = "nothing says otherwise"
    left_out: bool = False
    fault: str = ""
    """Why its cells could not be read, which matters only if it is to be used."""
    declared: Amounts | None = None
    """What `--cumulative` or `--incremental` says."""
    usual_kind: Amounts | None = None
    """What its measure is as a rule, where nothing says whether it is cumulative."""
    rivals: list["Block"] = field(default_factory=list, repr=False)
    """The other blocks of the source."""

    @cached_property
    def name(self) -> str:
        """The nearest label that no other block has, by which an option can name it."""
        others = {words(label.text) for block in self.rivals if block is not self for label in block.labels}
        texts = [label.text for label in self.labels if label.own and words(label.text) not in others]
        plain = [text for text in texts if "=" not in text and len(text) < 100]
        return next(iter(plain), f"block {self.number}")

    @property
    def place(self) -> str:
        named = self.name if self.name != self.table.sheet else ""
        return f"{self.table.place}, {named!r}" if named and len(self.rivals) > 1 else self.table.place

    @property
    def may_be_paid(self) -> bool:
        return not self.left_out and (self.measure == "paid" or not self.sure)

    @property
    def is_labelled(self) -> bool:
        """Whether a label names its measure, which is otherwise known only from its numbers."""
        return any(meaning_of(label.text).measure == self.measure for label in self.labels)

    @cached_property
    def basis(self) -> str:
        return next(filter(None, (meaning_of(label.text).basis for label in self.labels)), "")

    @cached_property
    def topic(self) -> frozenset[str]:
        """The words of its labels that name no measure, among which its line's name may be."""
        return frozenset().union(*(meaning_of(label.text).rest for label in self.labels))

    @cached_property
    def titled_kind(self) -> Amounts | None:
        return next(filter(None, (amounts_named(label.text) for label in self.labels)), None)

    @property
    def said_kind(self) -> Amounts | None:
        """Cumulative or incremental is said by the header, then by the option, then by the other labels."""
        return (self.rows[0][0].kind if self.rows else None) or self.declared or self.titled_kind

    @cached_property
    def rows(self) -> list[OriginCells]:
        """Without the zeros that pad it after its last amount."""
        end = max((cell.valuation for cell in self.cells if cell.amount), default=0)
        rows = rows_of(cell for cell in self.cells if cell.valuation <= end)
        kinds = {row[0].kind for row in rows}
        return [row for row in rows if len(kinds) == 1 or row[0].kind == "cumulative"]

    @cached_property
    def looks(self) -> Amounts | None:
        return verdict(self.rows)

    @cached_property
    def given(self) -> Amounts2D:
        return {cell.key: cell.amount or 0.0 for row in self.rows for cell in row}

    @cached_property
    def to_date(self) -> Amounts2D:
        if (self.looks or self.said_kind) != "incremental":
            return self.given
        return {cell.key: cell.amount or 0.0 for row in self.rows for cell in running_totals(row)}

    @cached_property
    def largest(self) -> float:
        return max((abs(cell.amount or 0) for cell in self.cells), default=0.0)

    @property
    def total(self) -> float:
        """The sum over origins of the latest amount to date, or of the latest balance."""
        balance = self.measure in ("case_reserve", "bulk")
        rows = rows_of(self.cells)
        rows = [row for row in rows if row[0].kind == "cumulative"] or rows
        summed = not balance and (self.said_kind or self.looks) == "incremental"
        return math.fsum(cell.amount or 0 for row in rows for cell in (row if summed else row[-1:]))

    def changed(self) -> None:
        """Forget what was worked out from the amounts."""
        for name in ("rows", "looks", "given", "to_date", "largest"):
            self.__dict__.pop(name, None)

    def take_for(self, measure: Measure, reason: str) -> None:
        self.measure, self.sure, self.reason = measure, True, reason

    def option(self, choice: str) -> str:
        return f"--measure {self.name + '=' + choice!r}"


def table_labels(table: Table, layout: Layout, alone_on_sheet: bool) -> Iterator[Label]:
    """The labels over a whole table, nearest first."""
    if layout.shape == "wide":
        corner = table.headers[: layout.roles["amount"][0]]
        yield from (
            Label("corner", text)
            for text in corner
            if text and (role_of(text) or ("amount",))[0] not in _ROW_ROLES
        )
    yield from (Label("title", text) for text in table.titles[:1])
    if table.sheet:
        yield Label("sheet", table.sheet, alone_on_sheet)
    yield from (Label("heading", text) for text in table.titles[1:])
    yield from (Label("heading", text, False) for text in table.headings)


_ROW_ROLES = ("portfolio", "line", "origin", "development", "valuation", "exposure", "measure", "currency")


def read_labels_of(block: Block, options: ReadOptions) -> None:
    """Set what the option says, or else the nearest label that is sure, or else the nearest hint."""
    for text in (f"block {block.number}", *(label.text for label in block.labels)):
        if choice := chosen_for(text, options):
            block.take_for(_CHOSEN[choice], f"--measure says so of {text!r}")
            block.chosen, block.ratio, block.left_out = True, choice.endswith("ratio"), choice == "ignore"
            return
    if part := next(
        (each for each in block.labels if each.where != "heading" and names_a_part(each.text)), None
    ):
        block.take_for("other", f"its {part.where} is {part.text!r}, a part of another's amounts")
        return
    labels = [label for label in block.labels if label.where != "line" or not block.in_line_column]
    block.ratio |= any(meaning_of(label.text).ratio for label in labels if label.where != "heading")
    said = [(label, meaning) for label in labels if (meaning := meaning_of(label.text)).measure]
    # A heading may name the study, such as "IBNR 2024", and one over several blocks may not hold for all.
    sure = [
        (label, meaning)
        for label, meaning in said
        if meaning.sure
        and (label.own or (meaning.measure != "paid" and label.where != "heading"))
        and (label.where != "heading" or meaning.measure in ("paid", "incurred", "case_reserve"))
    ]
    if not said:
        return
    label, meaning = (sure or said)[0]
    block.sure = bool(sure)
    if meaning.measure == "paid" and label.where == "title":  # A sheet may have been copied with its title.
        other = next((pair for pair in sure if pair[0].where == "sheet" and pair[0].own), None)
        if other and other[1].measure != "paid":
            (label, meaning), block.sure = other, False
    block.measure, block.reason = meaning.measure, f"its {label.where} is {label.text!r}"
    if block.measure == "incurred" and (form := _form_with_ibnr(block)):
        block.take_for("ultimate", f"{form} includes bulk and IBNR reserves")


def _form_with_ibnr(block: Block) -> str | None:
    """The published forms in which `incurred` means the insurer's estimate of the ultimate."""
    titles = " ".join(words(label.text) for label in block.labels if label.where != "column")
    if re.search(r"\bpart ?2 ?[a-t]?\b", titles):
        return "Schedule P's Part 2"
    headers = " ".join(map(words, block.table.headers))
    disclosed = re.search("ibnr|not reported", headers) and re.search("number of (reported )?claims", headers)
    if (
        re.search("incurred (claims|loss(es)?) and .*(expenses?|alae) net of reinsurance", titles)
        or disclosed
    ):
        return "the table of incurred claims in a US annual report"
    return None


def line_of(table: Table, tables: Sequence[Table]) -> str:
    """A table with no column of lines is named by its sheet, or by its title where it shares the sheet."""
    levels = zip(*(other.all_titles for other in tables if other.place == table.place), strict=False)
    telling = (level for level, titles in enumerate(levels) if len(set(map(line_named, titles))) > 1)
    name = next((line_named(table.all_titles[level]) for level in telling), "") or line_named(table.sheet)
    return "all" if not name or (_NO_NAME.fullmatch(words(name)) and len(tables) == 1) else name


def is_dated(name: str) -> bool:
    """Whether a sheet or a title is named for a date, as each of several loss runs is."""
    found = re.search(
        r"(\d.*|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+\d.*)$", name.casefold()
    )
    return bool(found and len(found[0]) > 3 and is_period(found[0]))

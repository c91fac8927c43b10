"""Weigh a block's labels and numbers against those of the other blocks in its source."""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

from stream.reading.blocks.block import Block, line_of
from stream.reading.blocks.evidence import (
    are_counts,
    are_ratios,
    gap_between,
    goes_on,
    is_sum,
    repeats,
    runs_off,
)
from stream.reading.parse.vocabulary import Measure, is_total, meaning_of, names_a_line

MOST_COMPARED = 40
"""With more blocks than these, those that are labelled as lines are not compared pair by pair."""


class Finding(NamedTuple):
    """What the numbers suggest. One that is not `firm` leaves the choice to the user."""

    measure: Measure
    reason: str
    firm: bool = True
    over_labels: bool = False
    """Whether it holds even for a block that is labelled as a line of paid claims."""


class Comparison:
    """The blocks that have amounts, with the name that each would have as a line."""

    def __init__(self, blocks: list[Block]) -> None:
        tables = list({id(block.table): block.table for block in blocks}.values())
        self.blocks = blocks
        self.names = {block: block.line or line_of(block.table, tables) for block in blocks}

    def is_total(self, block: Block) -> bool:
        return self.names[block] != "all" and is_total(self.names[block]) and block.measure in (None, "paid")

    def _is_named_as_line(self, block: Block) -> bool:
        typed = any(label.where == "measure" for label in block.labels)
        return not typed and (block.in_line_column or names_a_line(self.names[block]))

    def is_line(self, block: Block) -> bool:
        """Whether its labels show that it is a line of paid claims. The numbers can then only raise a warning."""
        if block.measure == "paid" and block.sure:
            return True
        return block.measure in (None, "paid") and self._is_named_as_line(block)

    def others(self, block: Block) -> list[Block]:
        """The blocks of paid claims, as far as is known, that this one could be a view of."""
        return [
            other
            for other in self.blocks
            if other is not block
            and other.may_be_paid
            and other.measure in (None, "paid", block.measure)
            and not (other.ratio or other.beside or self.is_total(other))
            and not (block.beside and (other.table is not block.table or other.line != block.line))
        ]

    def contrasts(self, block: Block, other: Block) -> bool:
        """Whether the labels set two blocks apart by measure and not by line: `Motor paid` and `Motor Xyz`."""
        name = self.names[other]
        hinted = block.measure not in (None, "paid")
        said_paid = other.measure == "paid" and (other.sure or meaning_of(name).measure == "paid")
        if self.is_line(block) or not (hinted or said_paid):
            return False
        same_table = block.table is other.table and block.line == other.line
        return same_table or meaning_of("" if name == "all" else name).rest <= block.topic

    def finding(self, block: Block) -> Finding | None:
        if len(self.blocks) > MOST_COMPARED and self.is_line(block):
            return None
        return self._copy(block) or max(self._views(block), key=lambda each: each.firm, default=None)

    def _copy(self, block: Block) -> Finding | None:
        """Whether a block only repeats, adds up or completes the others."""
        others = self.others(block)
        for other in others:
            if not repeats(block, other) or goes_on(other, [block]):
                continue
            if goes_on(block, [other]):
                reason = f"it repeats {other.name!r} and goes on past its latest diagonal"
                return Finding("projection", reason, over_labels=True)
            same_line = self.names[block] == self.names[other] and block.measure == other.measure
            if not same_line and (len(block.given) <= len(other.given) or (other.sure and not block.sure)):
                return Finding(
                    "other", f"it repeats {other.name!r}", over_labels=not self._is_named_as_line(block)
                )
        lines = [other.to_date for other in others if other.measure in (None, "paid")]
        if len(lines) > 1 and is_sum(block.to_date, lines):
            return Finding("other", "it is the sum of the other lines")
        if others and goes_on(block, others):
            return Finding("projection", "it goes on past the latest diagonal of the others")
        return None

    def _views(self, block: Block) -> Iterator[Finding]:
        """What a block's numbers suggest beside each of the others."""
        falls = runs_off(block) and (block.said_kind != "incremental" or block.measure == "case_reserve")
        for other in self.others(block):
            contrast, named = self.contrasts(block, other), repr(other.name)
            gap = gap_between(block.to_date, other.to_date)
            if falls and block.measure in ("case_reserve", "bulk"):
                yield Finding(block.measure, f"{block.reason}, and its rows run off")
            elif falls and block.measure is None and other.to_date is other.given and not runs_off(other):
                yield Finding("case_reserve", f"its rows run off while those of {named} grow", contrast)
            if are_ratios(block, other):
                yield Finding("other", f"it holds small fractions beside the amounts of {named}")
            hinted = block.measure == "incurred" and contrast and gap.below <= 0.15
            if gap.meets or (gap.nears and block.measure == "incurred"):
                yield Finding("incurred", f"it lies above {named} and meets it in the oldest cells")
            elif hinted or (contrast and gap.closes and block.measure is None and not falls):
                yield Finding(
                    "incurred", f"it lies above {named}" + " and comes nearer with age" * gap.closes
                )
            elif gap.nears:
                yield Finding(
                    "incurred", f"it lies above {named} and comes close to it in the oldest cells", False
                )
            if (contrast or block.measure == "count") and are_counts(block, other):
                yield Finding("count", f"it holds small whole numbers beside the amounts of {named}")

    def differences(self) -> Iterator[tuple[Block, Finding]]:
        """Three blocks of which one is the sum of the other two, and one of those runs off while the other grows."""
        for reserves in self.blocks if len(self.blocks) <= MOST_COMPARED else ():
            if (reserves.sure and reserves.measure != "case_reserve") or not runs_off(reserves):
                continue
            for paid, incurred in permutations([block for block in self.blocks if block is not reserves], 2):
                summed = paid.may_be_paid and is_sum(incurred.to_date, [reserves.given, paid.to_date])
                if summed and (paid.sure or not runs_off(paid)):
                    yield reserves, Finding("case_reserve", f"it is {incurred.name!r} less {paid.name!r}")
                    yield incurred, Finding("incurred", f"it is {paid.name!r} plus {reserves.name!r}")

"""Weigh a block's labels and numbers against those of the other blocks in its source."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, permutations
from typing import NamedTuple

from stream.reading.blocks.block import Block, line_of
from stream.reading.blocks.evidence import (
    are_counts,
    are_ratios,
    follows,
    gap_between,
    goes_on,
    in_proportion,
    is_sum,
    repeats,
    runs_off,
)
from stream.reading.parse.headers import listed
from stream.reading.parse.vocabulary import (
    Measure,
    are_line_words,
    is_total,
    meaning_of,
    names_a_line,
    names_recoveries,
)

MOST_COMPARED = 40
"""With more blocks than these, those that are labelled as lines are not compared pair by pair."""
_OF_TOTALS = re.compile(
    r"grand|sub|(sub)?totaa?le?|sum(me)?|somme|gesamt\w*|all|lines|classes|company|combined"
)
_OF_ORIGINS = re.compile(r"ay|uw?y|uw|py|ry|yoa|underwriting|policy|report")
_OF_VERSIONS = re.compile(
    r"(un)?(limited|capped|adjusted|indexed)|converted|original|nominal|reinsurance|draft|restated|[ie][nx]cl(uding)?"
)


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
        named: dict[str, list[Block]] = defaultdict(list)
        for block in blocks:
            named[self.names[block]].append(block)
        # A line cannot have paid the same cells twice, so blocks that share its name are different measures.
        self._twins = {
            block: [
                other
                for other in named[name]
                if other.table is not block.table and not block.given.keys().isdisjoint(other.given)
            ]
            for block, name in self.names.items()
            if block.in_line_column or names_a_line(name)
        }

    def _twins_of(self, block: Block) -> list[Block]:
        return [other for other in self._twins.get(block, ()) if other.may_be_paid]

    def is_total(self, block: Block) -> bool:
        """Whether it is named as the total of all the lines, and not like `Motor total` or `Total cost`."""
        name = self.names[block]
        plain = all(map(_OF_TOTALS.fullmatch, self._words(block)))
        return name != "all" and is_total(name) and plain and block.measure in (None, "paid")

    def _words(self, block: Block) -> frozenset[str]:
        return meaning_of("" if self.names[block] == "all" else self.names[block]).rest

    def _is_named_as_line(self, block: Block) -> bool:
        typed = any(label.where == "measure" for label in block.labels)
        return not typed and block in self._twins and (block.sure or not self._twins_of(block))

    def is_line(self, block: Block) -> bool:
        """Whether its labels show that it is a line of paid claims. The numbers can then only raise a warning."""
        if block.measure == "paid" and block.sure:
            return True
        return block.measure in (None, "paid") and self._is_named_as_line(block)

    def others(self, block: Block) -> list[Block]:
        """The blocks of paid claims, as far as is known, that this one could be a view of."""
        return [
            other
            for other in self._twins_of(block) or self.blocks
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
        if block.measure == "other" and said_paid and not any(map(names_a_line, self._words(block))):
            return True  # It is named for premium, whatever else the two titles say.
        same_table = block.table is other.table and block.line == other.line
        return same_table or self._words(other) <= block.topic

    def finding(self, block: Block) -> Finding | None:
        if len(self.blocks) > MOST_COMPARED and self.is_line(block):
            return None
        found = self._copy(block) or max(self._views(block), key=lambda each: each.firm, default=None)
        if found and (found.firm or found.measure == "case_reserve" or not block.sure):
            return found
        return self._version(block) or found

    def _total(self, block: Block, lines: list[Block]) -> Finding | None:
        """Whether a block is the sum of the lines that share its name, of all the others, or of two of them."""
        own = {word for word in self._words(block) if not _OF_TOTALS.fullmatch(word)}
        family = [other for other in lines if own <= self._words(other)] if own else []
        for parts in (family, lines, *(combinations(lines, 2) if len(lines) <= 12 else ())):
            if len(parts) > 1 and is_sum(block.to_date, [part.to_date for part in parts]):
                named = parts is family or is_total(self.names[block])
                if named or not follows(*parts[:2]):
                    reason = f"it is the sum of {listed([part.name for part in parts], 4)}"
                    return Finding("other", reason, over_labels=named or not in_proportion(*parts[:2]))
        return None

    def _adds_to_name(self, block: Block, other: Block) -> bool:
        """As `Motor indexed` does to `Motor`, and `Motor fleet` does not."""
        own, others = self._words(block), self._words(other)
        return others < own and not are_line_words(own - others)

    def _version(self, block: Block) -> Finding | None:
        """Whether a block may be another's claims again. It is `over_labels` if its name and its numbers agree."""
        if self._is_named_as_line(block) or block.basis or block.measure not in (None, "paid"):
            return None
        if names_recoveries(self.names[block]) and block.total > 0 and self.others(block):
            return Finding(
                "other", "it is named for recoveries, which are not added to payments", False, True
            )
        for other in self.others(block):
            extends = self._words(other) < self._words(block)
            differing = self._words(block) ^ self._words(other)
            if differing and all(map(_OF_ORIGINS.fullmatch, differing)):
                reason = f"its name differs from {other.name!r} only in how origins are counted"
                return Finding("other", reason, False, True)
            if follows(block, other) and (extends or not self._words(block) < self._words(other)):
                reason = f"its link ratios rise and fall with those of {other.name!r}"
                named = extends or any(map(_OF_VERSIONS.fullmatch, differing))
                return Finding("other", reason, False, named or 20 * block.largest < other.largest)
            if block.sure and self._adds_to_name(block, other):
                return Finding("other", f"its name only adds to that of {other.name!r}", False)
        return None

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
                apart = self._is_named_as_line(block) and self._words(block) != self._words(other)
                return Finding("other", f"it repeats {other.name!r}", over_labels=not apart)
        if total := self._total(block, [other for other in others if other.measure in (None, "paid")]):
            return total
        if others and goes_on(block, others):
            return Finding("projection", "it goes on past the latest diagonal of the others")
        return None

    def _views(self, block: Block) -> Iterator[Finding]:
        """What a block's numbers suggest beside each of the others."""
        falls = runs_off(block) and (block.said_kind != "incremental" or block.measure == "case_reserve")
        unsaid = block.measure in (None, "paid") or not (block.sure or block.measure == "incurred")
        for other in self.others(block):
            contrast, named = self.contrasts(block, other), repr(other.name)
            gap = gap_between(block.to_date, other.to_date)
            if falls and block.measure in ("case_reserve", "bulk"):
                yield Finding(block.measure, f"{block.reason}, and its rows run off")
            elif falls and unsaid and other.to_date is other.given and not runs_off(other):
                firm = contrast and block.measure is None
                yield Finding("case_reserve", f"its rows run off while those of {named} grow", firm)
            if are_ratios(block, other):
                yield Finding("other", f"it holds small fractions beside the amounts of {named}")
            hinted = block.measure == "incurred" and contrast and gap.below <= 0.15
            if gap.meets or (gap.nears and block.measure == "incurred"):
                reason = f"it lies above {named} and meets it in the oldest cells"
                said = any(meaning_of(each.text).measure == "incurred" for each in block.labels if each.own)
                yield Finding(
                    "incurred", reason, True, gap.meets and (said or self._adds_to_name(block, other))
                )
            elif hinted or (contrast and gap.closes and block.measure is None and not falls):
                yield Finding(
                    "incurred", f"it lies above {named}" + " and comes nearer with age" * gap.closes
                )
            elif gap.may_meet:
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

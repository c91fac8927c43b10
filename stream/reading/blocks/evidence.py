"""What the numbers of two blocks show about how they are related."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from filters.triangle.periods import Period
from stream.reading.blocks.block import Amounts2D, Block

FEWEST_CELLS = 6
"""Fewer shared cells than these agree by chance too easily."""


def _close(one: float, other: float, parts: int = 1) -> bool:
    """Equal but for the rounding of whole numbers."""
    rounding = 0.5 * (parts + 1) if abs(one) > 50 * parts else 0
    return math.isclose(one, other, rel_tol=2e-4, abs_tol=rounding)


def is_sum(whole: Amounts2D, parts: Sequence[Amounts2D]) -> bool:
    """Whether one block is the sum of others in all the cells that it shares with the first, and they are enough."""
    count = 0
    for key, value in whole.items():
        if key in parts[0]:
            if not _close(value, sum(part.get(key, 0.0) for part in parts), len(parts)):
                return False
            count += bool(value)
    return count >= FEWEST_CELLS


def repeats(block: Block, other: Block) -> bool:
    """Whether two blocks agree wherever both have an amount, as given or once accumulated."""
    return is_sum(block.to_date, [other.to_date]) or is_sum(block.given, [other.given])


def in_proportion(block: Block, other: Block) -> bool:
    """Whether one block is a multiple of the other, to within a few percent in every cell."""
    ratios = [value / other.to_date[key] for key, value in block.to_date.items() if other.to_date.get(key)]
    return not ratios or max(ratios) - min(ratios) <= 0.05 * abs(max(ratios))


def _ends(amounts: Amounts2D) -> dict[tuple[str, int], int]:
    """The last valuation of each portfolio's origins."""
    ends: dict[tuple[str, int], int] = {}
    for portfolio, origin, age in amounts:
        key = portfolio, origin.end
        ends[key] = max(origin.end - origin.months + age, ends.get(key, 0))
    return ends


def goes_on(block: Block, others: Iterable[Block]) -> bool:
    """Whether a block fills in the future of other blocks that are triangles: it ends on no one diagonal."""
    known = [end for other in others for end in _ends(other.given).values()]
    if not known or 2 * known.count(max(known)) <= len(known):
        return False
    return len({end for end in _ends(block.given).values() if end > max(known)}) > 1


class Gap(NamedTuple):
    """How one block lies over another. Each gap is a share of the lower block's amounts."""

    cells: int
    below: float
    """The share of cells in which it lies under the other."""
    young: float
    """The gap in the first development period."""
    old: float
    """The gap in the latest cells of the three oldest origins."""
    widest_old: float
    widening: float
    """The share of steps along a row in which the gap grows."""
    equal: float
    """The share of cells in which the two are the same, as paid and incurred are once every claim is settled."""

    @property
    def closes(self) -> bool:
        """It lies above and comes nearer, as incurred does, but also as a larger and quicker line does."""
        return (
            self.cells >= 3
            and self.below <= 0.15
            and self.young > 0.02
            and -0.02 < self.old < 0.7 * self.young
        )

    @property
    def nears(self) -> bool:
        """It also comes close enough that the two could be one line."""
        steady = self.cells >= FEWEST_CELLS and self.below <= 0.04 and self.widening <= 0.2
        return self.closes and steady and self.widest_old <= 0.3 and self.old <= 0.15 * self.young

    @property
    def meets(self) -> bool:
        """It also ends where the other does in each of the oldest origins, which two lines hardly ever do."""
        return self.nears and self.cells >= 10 and self.old <= 0.1 and self.widest_old <= 0.15

    @property
    def may_meet(self) -> bool:
        """It nears the other, or does so roughly, as the incurred claims of a small or a slow line do."""
        slow = not self.below and self.widening <= 0.1 and self.old <= min(0.4, 0.1 * self.young)
        rough = self.below <= 0.1 and self.old <= min(0.1, 0.15 * self.young)
        settled = self.below <= 0.15 and 0.1 < self.equal < 1 - 2 * self.below
        return self.nears or (self.cells >= 15 and (settled or (self.closes and (slow or rough))))


def gap_between(upper: Amounts2D, lower: Amounts2D) -> Gap:
    keys = sorted(key for key in upper.keys() & lower.keys() if upper[key] or lower[key])
    if not keys:
        return Gap(0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0)

    def gap(cells: list[tuple[str, Period, int]]) -> float:
        over, under = (sum(amounts[key] for key in cells) for amounts in (upper, lower))
        return over / under - 1 if under > 0 else math.inf

    latest = {key[:2]: key for key in keys}
    oldest = sorted(latest.values(), key=lambda key: -key[2])[: min(3, (len(latest) + 1) // 2)]
    youngest = min(key[2] for key in keys)
    steps = [(gap([a]), gap([b])) for a, b in pairwise(keys) if a[:2] == b[:2]]
    return Gap(
        len(keys),
        sum(upper[key] < 0.99 * lower[key] for key in keys) / len(keys),
        gap([key for key in keys if key[2] == youngest]),
        gap(oldest),
        max(gap([key]) for key in oldest),
        sum(later > earlier + 0.005 for earlier, later in steps) / max(len(steps), 1),
        sum(upper[key] == lower[key] for key in keys) / len(keys),
    )


def follows(block: Block, other: Block) -> bool:
    """Whether two blocks have the same chance ups and downs in their link ratios, as two lines never do."""
    links: dict[int, list[tuple[float, float]]] = defaultdict(list)
    one, two = block.to_date, other.to_date
    for before, after in pairwise(sorted(key for key in one if one[key] > 0 and two.get(key, 0) > 0)):
        if before[:2] == after[:2]:
            links[after[2]].append((math.log(one[after] / one[before]), math.log(two[after] / two[before])))
    scores = []
    for column in (np.array(pairs) for _, pairs in sorted(links.items())[:3] if len(pairs) > 2):
        if column.std(axis=0).min() > 1e-3:
            scores += [np.corrcoef(column.T)[0, 1]] * (len(column) - 2)
    return len(scores) >= 8 and float(np.mean(scores)) > 0.93


def runs_off(block: Block) -> bool:
    """Whether the older rows end far below their peak, as reserves and increments do and paid to date cannot."""
    rows = [[cell.amount or 0.0 for cell in row] for row in block.rows]
    longest = max(map(len, rows), default=0)
    mature = [row for row in rows if 2 * len(row) > longest and len(row) > 1]
    peak = sum(map(max, mature))
    falling = sum(row[-1] < max(row) for row in mature)
    return peak > 0 and sum(row[-1] for row in mature) <= 0.75 * peak and 2 * falling > len(mature)


def are_ratios(block: Block, money: Block) -> bool:
    """Whether a block holds small fractions beside another's money."""
    values = [abs(value) for value in block.given.values() if value]
    fractions = sum(not value.is_integer() for value in values)
    typical = sorted(values)[len(values) // 2] if values else 0
    return len(values) >= 3 and 2 * fractions > len(values) and typical < 3 and money.largest > 200 * typical


def are_counts(block: Block, money: Block) -> bool:
    """Whether a block holds small whole numbers beside another's money."""
    return all(value.is_integer() for value in block.given.values()) and 25 * block.largest < money.largest

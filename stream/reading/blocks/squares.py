"""Refuse a square whose lower triangle is a projection, where there is no triangle beside it to show that."""

import math
from collections import defaultdict
from itertools import pairwise

from filters.errors import InputError
from filters.triangle.periods import Period
from stream.reading.blocks.block import Block
from stream.reading.blocks.evidence import FEWEST_CELLS
from stream.reading.parse.dates import date_in, read_either_order
from stream.reading.parse.headers import role_of
from stream.reading.triangles.raw_cells import RawCell

Links = dict[tuple[str, int], list[tuple[float, float]]]
"""By portfolio and age, each origin's amounts to date before and after that step."""


def check_not_completed(block: Block, warnings: list[str]) -> None:
    ends = {row[-1].valuation for row in block.rows}
    if len(ends) < 3:
        return
    for title in block.table.all_titles:
        date = date_in(title) or ""
        moment = read_either_order(date)
        if moment and moment.day and moment.month >= block.rows[0][0].origin.end:
            month = moment.month + 1 + block.cells[0].source.lead
            if sum(end > month + 1 for end in ends) > 1:
                raise _projected(block, f"its title says {date!r}, and its rows go on after that", date)
    newest = max(row[0].origin for row in block.rows)
    cells = [cell for row in block.rows for cell in row]
    oldest = max(cell.age for cell in cells)
    known = max((cell.valuation for cell in cells if cell.age < oldest), default=max(ends))
    if sum(end > known for end in ends) > 2 and known <= newest.end:
        raise _projected(block, "every origin has an amount in the last column", str(newest))
    _note_flag(block, cells, newest, warnings)
    past: Links = defaultdict(list)
    future: Links = defaultdict(list)
    for before, after in pairwise(sorted(block.to_date)):
        portfolio, origin, age = after
        if before[:2] == after[:2] and block.to_date[before] > 0:
            links = future if origin.end - origin.months + age > newest.end else past
            links[portfolio, age].append((block.to_date[before], block.to_date[after]))
    if _share_factors(future) and not _share_factors(past):
        raise _projected(block, f"after {newest} every origin grows by the same factors", str(newest))


def _note_flag(block: Block, cells: list[RawCell], newest: Period, warnings: list[str]) -> None:
    """An unread column may mark the lower triangle: as a projection, or as the outcome for a test."""
    table = block.table
    free = [index for index, header in enumerate(table.headers) if header and not role_of(header)]
    for index, column in table.sample(() if cells[0].source.wide else free).items():
        rows = ((cell, cell.row - table.first_row) for cell in cells if len(column.texts) == 2)
        marks = {(cell.valuation > newest.end, column[row]) for cell, row in rows if row < len(column.codes)}
        if len(marks) == len(dict(marks)) == len({text for _, text in marks}) == 2:
            warnings.append(
                f"{table.place}: the rows after {newest}, whose {table.headers[index]!r} is {dict(marks)[True]!r}, are "
                f"read as paid. If they are a projection, give --valuation {str(newest)!r}."
            )


def _share_factors(links: Links) -> bool:
    """Whether all origins have the same link ratios, but for rounding, in enough steps that are large beside it."""
    telling = 0
    for pairs in links.values():
        factor = math.fsum(after for _, after in pairs) / math.fsum(before for before, _ in pairs)
        for before, after in pairs:
            rounding = (1 + factor) * (1 if after.is_integer() else 0.1)
            if abs(after - factor * before) > rounding:
                return False
            telling += len(pairs) > 1 and after - before > 20 * rounding
    return telling >= FEWEST_CELLS


def _projected(block: Block, why: str, valuation: str) -> InputError:
    return InputError(
        f"{block.place}: what lies below its latest diagonal seems to be a projection, as {why}. Leave that "
        f"out with --valuation {valuation!r}, or give a later valuation if those amounts were paid."
    )

"""Give each block its line: name the paid ones, and find the line that each of the others belongs to."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import replace

from filters import limits
from filters.errors import InputError
from stream.reading.blocks.block import Block, line_of
from stream.reading.blocks.evidence import gap_between
from stream.reading.blocks.measures import leave_out
from stream.reading.parse.vocabulary import are_line_words, line_named, meaning_of, words
from stream.reading.triangles.raw_cells import RawCell

_TOTAL = re.compile(r"((grand|sub) ?)?totals?( all)?( lines| classes)?")
_MAYBE_TOTAL = re.compile(
    r"\b(totals?|all|combined|summary|sum|overall|aggregate|consolidated|gesamt|summe)\b"
)


def _spelling(name: str) -> str:
    return re.sub(r"\s", "", unicodedata.normalize("NFKC", name)).rstrip(".").casefold()


def mend_spelling(cells: list[RawCell], role: str, warnings: list[str]) -> dict[str, str]:
    """`motor` or `Motor.` beside `Motor` is the same line or portfolio, under its commonest spelling."""
    usual: dict[str, str] = {}
    counts = Counter(getattr(cell, role) for cell in cells)
    mended = {
        name: first
        for name, _ in counts.most_common()
        if (first := usual.setdefault(_spelling(name), name)) != name
    }
    for cell in cells if mended else ():
        if (name := getattr(cell, role)) in mended:
            warnings.append(f"{cell.source.table.place}: {role} {name!r} is read as {mended[name]!r}.")
            setattr(cell, role, mended[name])
    return mended


def name_lines(blocks: list[Block], warnings: list[str]) -> None:
    used = [block for block in blocks if not block.left_out]
    leading = [block for block in used if block.measure == "paid"]
    leading = leading or [block for block in used if block.measure == "incurred"] or used
    tables = list({id(block.table): block.table for block in leading}.values())
    for block in leading:
        mixed = any(other.table is block.table and other.measure != block.measure for other in blocks)
        own = line_named(block.line) if mixed and not block.in_line_column else block.line
        _set_line(block, own or line_of(block.table, tables))
    _check_bases(leading, warnings)
    for block in used:
        if block not in leading:
            _join(block, leading, warnings)
    mended = mend_spelling(
        [cell for block in blocks if not block.left_out for cell in block.cells], "line", warnings
    )
    for block in blocks:
        block.line = mended.get(block.line, block.line)


def _set_line(block: Block, line: str) -> None:
    block.line = line[: limits.NAME_LENGTH].strip()
    for cell in block.cells:
        cell.line = block.line


def _name_words(block: Block) -> frozenset[str]:
    return meaning_of("" if block.line == "all" else block.line).rest


def _check_bases(paid: list[Block], warnings: list[str]) -> None:
    based = [block for block in paid if block.basis and not block.chosen]
    for block in based:
        for other in (other for other in paid if other.basis != block.basis):
            unsaid = not other.basis and block.basis != "gross" and not other.chosen
            together = {cell.portfolio for cell in block.cells} & {cell.portfolio for cell in other.cells}
            if (other in based or unsaid) and _name_words(block) == _name_words(other) and together:
                lesser, gross = (other, block) if block.basis == "gross" else (block, other)
                raise InputError(
                    f"{block.table.place}: {block.name!r} is {block.basis} and {other.name!r} is "
                    f"{other.basis or 'gross'}, so they cannot be added. Leave one out with "
                    f"{lesser.option('ignore')} or {gross.option('ignore')}."
                )
    if {"gross", "net"} <= {block.basis for block in based}:
        warnings.append(
            f"{based[0].table.place}: some lines are gross and others net, and the total adds them up."
        )


def _join(block: Block, paid: list[Block], warnings: list[str]) -> None:
    """By its column of lines, then by name, then by its place, and failing those by its numbers."""
    same = [
        other for other in paid if block.in_line_column and _spelling(other.line) == _spelling(block.line)
    ]
    inferred = not block.is_labelled
    if not same and ((inferred and not block.beside) or not block.in_line_column):
        same = [other for other in paid if _name_words(other) <= block.topic]
        longest = max(map(len, map(_name_words, same)), default=0)
        same = [other for other in same if len(_name_words(other)) == longest]
    beside = [
        other for other in paid if other.table is block.table and (other.line == block.line or not block.line)
    ]
    near = [other for other in paid if other.table.place == block.table.place] or paid
    own_name = meaning_of(line_of(block.table, [each.table for each in block.rivals])).rest
    unnamed = not block.line and not (own_name - frozenset().union(*(other.topic for other in near)))
    found = beside or same or (near if unnamed or (inferred and not block.in_line_column) else [])
    if not found and len({other.line for other in paid}) == 1 and not block.in_line_column:
        # Words in another language may be all that keeps the two names apart.
        found = [] if any(are_line_words(frozenset([word])) for word in own_name) else paid
        if found:
            warnings.append(
                f"{block.place}: this block is taken to go with the paid claims of {paid[0].name!r}. If it is "
                f"of other business, give {block.option('ignore')}."
            )
    found = [other for other in found if block.basis in ("", other.basis) or not other.basis] or found
    if len({other.line for other in found}) != 1 and block.measure == "incurred" and not block.in_line_column:
        gaps = [(gap_between(block.to_date, other.to_date), other) for other in found or paid]
        found = [other for gap, other in gaps if gap.nears] or [o for gap, o in gaps if gap.closes and found]
    if len({other.line for other in found}) != 1:
        dropped = any(o.left_out and o.table is block.table and o.line == block.line for o in block.rivals)
        if block.in_line_column and not (found or dropped) and block.table is paid[0].table:
            return
        leave_out(block, ", and it is not clear which paid claims it goes with", warnings)
    elif block.basis and found[0].basis and block.basis != found[0].basis:
        leave_out(block, f", and it is {block.basis} while the paid claims are {found[0].basis}", warnings)
    elif block.other_parts and not block.chosen:
        leave_out(block, ", and it covers other parts of the claims than the payments do", warnings)
    else:
        _set_line(block, found[0].line)


def drop_totals(blocks: list[Block], warnings: list[str]) -> None:
    """Leave out a line or portfolio that is named Total, or is named like it and is the sum of the others."""
    for role in ("line", "portfolio"):
        paid = [
            c
            for b in blocks
            if b.measure == "paid" and not b.left_out
            for c in b.cells
            if c.amount is not None
        ]
        names = {getattr(cell, role) for cell in paid}
        for name in sorted(name for name in names if _MAYBE_TOTAL.search(words(name))):
            own = [cell for cell in paid if getattr(cell, role) == name]
            scope = {cell.portfolio for cell in own}
            others = [
                c for c in paid if getattr(c, role) != name and (role != "line" or c.portfolio in scope)
            ]
            named_total = _TOTAL.fullmatch(words(name)) and role == "line" and others
            if named_total or (len(names) > 2 and _is_sum(own, others)):
                warnings.append(
                    f"{own[0].source.table.place}: {role} {name!r} is left out, as it is the total of the "
                    "others."
                )
                paid = [cell for cell in paid if getattr(cell, role) != name]
                for block in blocks:
                    if role == "line" and block.line == name:
                        block.left_out, block.reason = True, "it is the total of the other lines"
                    elif role == "portfolio":
                        block.cells = [cell for cell in block.cells if cell.portfolio != name]


def _is_sum(own: list[RawCell], others: list[RawCell]) -> bool:
    total, parts = (math.fsum(cell.amount or 0 for cell in cells) for cells in (own, others))
    return total != 0 and math.isclose(total, parts, rel_tol=1e-3)


def place_exposures(exposures: list[RawCell], blocks: list[Block], warnings: list[str]) -> list[RawCell]:
    """Give the exposures of a table of their own to the line that it names or shares a sheet with."""
    used = [block for block in blocks if not block.left_out]
    lines = {_spelling(block.line): block.line for block in used}
    sheets: dict[str, set[str]] = defaultdict(set)
    for block in used:
        sheets[block.table.place].add(block.line)
    placed = []
    for cell in exposures:
        near, line = sheets.get(cell.source.table.place) or {*lines.values()}, lines.get(_spelling(cell.line))
        if line is None and len(near) == 1 and cell.line == line_named(cell.source.table.sheet):
            (line,) = near
        if line is None:
            warnings.append(
                f"{cell.source.table.place}: exposures that name no line of the triangles are left out."
            )
        else:
            cell.line = line
            placed.append(cell)
    # The premium may stand beside the incurred triangle only.
    covered = {cell.line for cell in placed} | {
        block.line for block in used if block.measure == "paid" and any(cell.exposure for cell in block.cells)
    }
    for block in used:
        if block.line not in covered and (own := [cell for cell in block.cells if cell.exposure is not None]):
            placed += [replace(cell, amount=None, mark=0) for cell in own]
            covered.add(block.line)
    return placed

"""Bring a line's incurred amounts, case reserves and bulk reserves to one figure a cell."""

import math
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

from filters.triangle.periods import Period
from stream.events.sums import EXACT
from stream.reading.blocks.block import Amounts2D, Block
from stream.reading.blocks.measures import leave_out
from stream.reading.options import ReadOptions
from stream.reading.parse.dates import valuation_month
from stream.reading.parse.money import Mark
from stream.reading.parse.vocabulary import names_changes, words
from stream.reading.triangles.cumulative import OriginCells, rows_of, running_totals
from stream.reading.triangles.raw_cells import RawCell

Cells = dict[tuple[str, Period, int], RawCell]


def _less(cell: RawCell, other: RawCell) -> RawCell:
    return replace(
        cell, amount=float(EXACT.subtract(Decimal(repr(cell.amount)), Decimal(repr(other.amount))))
    )


def paid_from_incurred(blocks: list[Block], warnings: list[str]) -> list[RawCell]:
    """Where a line has incurred amounts and case reserves but no payments, those are the difference."""
    paid = []
    for line, own in _by_line(blocks).items():
        measures = {block.measure: block for block in own if block.largest}
        if "paid" not in measures and {"incurred", "case_reserve"} <= measures.keys():
            incurred, reserves = (_balances(measures[name], {}) for name in ("incurred", "case_reserve"))
            paid += [
                replace(_less(c, reserves[key]), kind="cumulative")
                for key, c in incurred.items()
                if key in reserves
            ]
            warnings.append(
                f"{measures['incurred'].table.place}: line {line!r} has no paid claims, so they are taken as "
                "incurred less case reserves."
            )
    return paid


def _by_line(blocks: list[Block]) -> dict[str, list[Block]]:
    lines: dict[str, list[Block]] = defaultdict(list)
    for block in blocks:
        if not block.left_out:
            lines[block.line].append(block)
    return lines


def case_cells(
    blocks: list[Block], paid: list[RawCell], options: ReadOptions, warnings: list[str]
) -> list[RawCell]:
    """For each cell, the case reserve if it is given, or else incurred to date without bulk reserves."""
    if all(block.left_out or block.measure == "paid" for block in blocks):
        return []
    to_date: dict[str, Amounts2D] = defaultdict(dict)
    for row in rows_of(paid):
        for cell in running_totals(row) if row[0].kind == "incremental" else row:
            to_date[cell.line][cell.key] = cell.amount or 0.0
    end = max((cell.valuation for cell in paid if cell.amount is not None), default=None)
    found = []
    for line, own in _by_line(blocks).items():
        cells = _line_cells([block for block in own if block.measure != "paid"], to_date[line], warnings)
        found += _known(cells, end, options, warnings)
    return found


def _line_cells(blocks: list[Block], paid: Amounts2D, warnings: list[str]) -> list[RawCell]:
    measures: dict[str | None, tuple[Block, Cells]] = {}
    for block in sorted(blocks, key=lambda block: (not block.chosen, not block.is_labelled)):
        cells = _balances(block, paid)
        first, known = measures.setdefault(block.measure, (block, cells))
        if any(known[key].amount != cell.amount for key, cell in cells.items() if key in known):
            leave_out(block, f", and so is {first.name!r}, which is used", warnings)
        else:
            known |= cells
    incurred = _without_bulk(measures, paid, warnings)
    shared = [key for key in incurred if key in paid]
    if math.fsum(incurred[key].amount or 0 for key in shared) < 0.5 * math.fsum(paid[key] for key in shared):
        leave_out(
            (measures.get("incurred") or measures["ultimate"])[0],
            ", but it is far below the payments",
            warnings,
        )
        incurred, shared = {}, []
    reserves = measures["case_reserve"][1] if "case_reserve" in measures else {}
    for key in (key for key in shared if key in reserves):
        if not math.isclose(
            incurred[key].amount or 0, paid[key] + (reserves[key].amount or 0), rel_tol=2e-3, abs_tol=1.5
        ):
            warnings.append(
                f"{incurred[key].place}: incurred is not paid plus the case reserve, here and perhaps elsewhere. "
                "The case reserves are used."
            )
            break
    return [
        *(
            replace(cell, measure="incurred", exposure=None)
            for key, cell in incurred.items()
            if key not in reserves
        ),
        *(replace(cell, measure="case_reserve", exposure=None) for cell in reserves.values()),
    ]


def _without_bulk(
    measures: dict[str | None, tuple[Block, Cells]], paid: Amounts2D, warnings: list[str]
) -> Cells:
    block, cells = measures.get("incurred") or measures.get("ultimate") or (None, {})
    if "ultimate" in measures and block is not measures["ultimate"][0]:
        leave_out(measures["ultimate"][0], "", warnings)
    if "bulk" not in measures:
        if block and block.measure == "ultimate":
            leave_out(block, ", and there are no bulk reserves to take out of it", warnings)
            return {}
        return cells
    bulk_block, bulk = measures["bulk"]
    net = {key: _less(cell, bulk[key]) for key, cell in cells.items() if key in bulk}
    if block and net and (block.measure == "ultimate" or _includes(block, cells, bulk_block, net, paid)):
        block.reason += f"; {bulk_block.name!r} is taken out of it"
        return net
    leave_out(bulk_block, ", which are no part of the case reserves", warnings)
    return cells


def _includes(incurred: Block, cells: Cells, bulk: Block, net: Cells, paid: Amounts2D) -> bool:
    """Whether incurred includes the bulk reserves. Schedule P's does. An ultimate is level along its rows."""
    if "case" in words(incurred.labels[0].text if incurred.labels else ""):
        return False
    if bulk.chosen or any("bulk" in words(label.text) for label in bulk.labels):
        return True
    if sum((cell.amount or 0) < 0.98 * paid.get(key, 0) for key, cell in net.items()) > 0.2 * len(net):
        return False
    steps = [(before, after) for before, after in pairwise(sorted(net)) if before[:2] == after[:2]]

    def movement(times_bulk: int) -> float:
        level = {
            key: (cells[key].amount or 0) * (1 + times_bulk) - (net[key].amount or 0) * times_bulk
            for key in net
        }
        return abs(sum(level[after] - level[before] for before, after in steps))

    return movement(0) < movement(1)


def _balances(block: Block, paid: Amounts2D) -> Cells:
    """A block's amounts to date. A dash under incurred, where something has been paid, is an empty cell."""
    rows = rows_of(block.cells)
    if rows and _are_changes(block, rows, paid):
        rows = [running_totals(row) for row in rows]
    cells = {cell.key: cell for row in rows for cell in row}
    if block.measure == "incurred":
        return {key: c for key, c in cells.items() if c.amount or c.mark != Mark.DASH or not paid.get(key)}
    return cells


def _are_changes(block: Block, rows: list[OriginCells], paid: Amounts2D) -> bool:
    """By its own label, or else by whether only their running totals make sense."""
    if rows[0][0].source.summed:
        return False
    if rows[0][0].kind:
        return rows[0][0].kind == "incremental"
    nearest = [label.text for label in block.labels if label.own][:1]
    if any(map(names_changes, nearest)):
        return True

    def too_low(rows: list[OriginCells]) -> float:
        floors = paid if block.measure in ("incurred", "ultimate") else {}
        later = [(cell.amount or 0) < 0.9 * floors.get(cell.key, 0) for row in rows for cell in row[1:]]
        return sum(later) / max(len(later), 1)

    if not paid and block.measure == "incurred":
        return (block.titled_kind or block.looks) == "incremental"
    # Amounts that grow along their rows are to date, even if they lie below the payments.
    if block.measure in ("incurred", "ultimate") and too_low(rows) > 0.3 and block.looks == "cumulative":
        return False
    return too_low(rows) > 0.3 and too_low([running_totals(row) for row in rows]) < 0.15


def _known(cells: list[RawCell], end: int | None, options: ReadOptions, warnings: list[str]) -> list[RawCell]:
    """Case reserves may be a diagonal ahead of the payments. Any more than that is padding or a projection."""
    if cells and options.valuation is not None:
        last = valuation_month(options.valuation, cells[0].source.lead, options.date_order)
        return [cell for cell in cells if cell.valuation <= last]
    ahead = [cell for cell in cells if end is not None and cell.valuation > end]
    if end is None or len({cell.valuation for cell in ahead if cell.amount}) == 1:
        newest = max((cell.valuation for cell in cells if cell.amount), default=None)
        return [cell for cell in cells if newest is None or cell.valuation <= newest]
    if any(cell.amount for cell in ahead):
        warnings.append(
            f"{ahead[0].place}: this cell and {len(ahead) - 1:,} more are left out, as they lie past the latest "
            "payments. If they are real, give --valuation."
        )
    return [cell for cell in cells if cell.valuation <= end]

"""From a source to its events: tables, then blocks of cells, then one event a portfolio."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
from msgspec import Struct
from msgspec.structs import replace

from filters.errors import InputError
from stream.events.cells import Event
from stream.reading.blocks.block import Block
from stream.reading.blocks.case_reserves import case_cells, paid_from_incurred
from stream.reading.blocks.gather import Gathering
from stream.reading.blocks.lines import drop_totals, mend_spelling, name_lines, place_exposures
from stream.reading.blocks.measures import decide_measures
from stream.reading.blocks.money import apply_scales, check_units, convert_ratios, unit_of
from stream.reading.blocks.squares import check_not_completed
from stream.reading.formats.detect import open_tables
from stream.reading.options import ReadOptions
from stream.reading.parse.headers import check_roles, listed
from stream.reading.parse.layout import check_cells
from stream.reading.parse.units import unit_name
from stream.reading.parse.vocabulary import Measure
from stream.reading.triangles.cumulative import drop_future, settle_kinds, verdict
from stream.reading.triangles.description import describe
from stream.reading.triangles.raw_cells import RawCell
from stream.reading.triangles.to_event import make_event


@dataclass(frozen=True)
class Reading:
    """One event a portfolio, sorted by name, and how the source was understood."""

    events: tuple[Event, ...]
    description: str
    warnings: tuple[str, ...] = ()


class BlockSummary(Struct, frozen=True):
    """`measure` is None if the reader could not tell. `total` is the sum of each origin's latest amount to date."""

    block: int
    place: str
    label: str
    measure: Measure | None
    used: bool | None
    """None if the source was refused before that was settled."""
    line: str | None
    reason: str
    basis: str | None
    unit: str | None
    cells: int
    total: float


@dataclass(frozen=True)
class Inspection:
    """The blocks of a source, with its reading or the reason why it is refused."""

    blocks: tuple[BlockSummary, ...]
    outcome: Reading | InputError


def read_table(source: object, options: ReadOptions = ReadOptions()) -> Reading:  # noqa: B008
    """Read a path, "-" for standard input, an open file, a table or array, or a `chainladder.Triangle`."""
    return _read(source, options, [])


def inspect_table(source: object, options: ReadOptions = ReadOptions()) -> Inspection:  # noqa: B008
    blocks: list[Block] = []
    outcome: Reading | InputError
    try:
        outcome = _read(source, options, blocks)
    except InputError as error:
        outcome = error
    return Inspection(tuple(_summary(block, isinstance(outcome, Reading)) for block in blocks), outcome)


def _summary(block: Block, was_read: bool) -> BlockSummary:
    used, (scale, currency) = was_read and not block.left_out, unit_of(block)
    return BlockSummary(
        block=block.number,
        place=block.table.at(block.cells[0].row) if block.cells else block.table.place,
        label=block.name,
        measure=block.measure if block.sure else None,
        used=used if was_read or block.left_out else None,
        line=block.line if used else None,
        reason=block.reason if block.sure or block.measure else "no label says what it holds",
        basis=block.basis or None,
        unit=" ".join(filter(None, (currency, unit_name(scale) if scale else None))) or None,
        cells=sum(cell.amount is not None for cell in block.cells),
        total=block.total,
    )


def _read(source: object, options: ReadOptions, blocks: list[Block]) -> Reading:
    """Fills `blocks` as soon as they are known, so that they can be shown beside a refusal."""
    check_roles(options.columns)
    warnings: list[str] = []
    place, tables = open_tables(source, options, warnings)
    gathering = Gathering(tables, options, warnings)
    gathering.read()
    blocks += gathering.blocks
    pa.default_memory_pool().release_unused()
    check_cells(sum(len(block.cells) for block in blocks if block.may_be_paid), place)
    exposures = _settle_blocks(blocks, gathering.exposures, Path(place).name, options, warnings)
    paid = [*_paid_cells(blocks, options, warnings), *paid_from_incurred(blocks, warnings)]
    drop_future(paid, options, warnings)
    inferred = settle_kinds(paid, warnings)
    cells = [*paid, *exposures, *case_cells(blocks, paid, options, warnings)]
    portfolios: dict[str, list[RawCell]] = defaultdict(list)
    for cell in cells:
        portfolios[cell.portfolio].append(cell)
    events = [
        make_event(own, options, warnings)
        for _, own in sorted(portfolios.items())
        if any(cell.amount is not None for cell in own)
    ]
    if not events:
        raise InputError(
            f"{place}: there is no amount under its header. Give at least one row with an amount."
        )
    if empty := sorted(portfolios.keys() - {event.portfolio for event in events}):
        warnings.append(f"{place}: there is no amount for portfolio {listed(empty)}.")
    sources = list({id(cell.source): cell.source for cell in cells}.values())
    # A result names the file and not its folder, so that it is the same wherever the file was kept.
    stored = tuple(dict.fromkeys(text.replace(place, Path(place).name) for text in warnings))
    return Reading(
        tuple(replace(event, warnings=stored) for event in events),
        describe(place, sources, events, inferred),
        stored,
    )


def _settle_blocks(
    blocks: list[Block], exposures: list[RawCell], file_name: str, options: ReadOptions, warnings: list[str]
) -> list[RawCell]:
    """Give each block its measure, its line and its money. Returns the exposures that no paid block holds."""
    mend_spelling([*(cell for block in blocks for cell in block.cells), *exposures], "portfolio", warnings)
    apply_scales(blocks, options, warnings)
    decide_measures(blocks, file_name, warnings)
    name_lines(blocks, warnings)
    drop_totals(blocks, warnings)
    check_units(blocks, options, warnings)
    exposures = place_exposures(exposures, blocks, warnings)
    convert_ratios(blocks, exposures, warnings)
    return exposures


def _paid_cells(blocks: list[Block], options: ReadOptions, warnings: list[str]) -> list[RawCell]:
    """The cells of paid claims, each marked as cumulative or incremental where that is said."""
    paid = [block for block in blocks if block.measure == "paid" and not block.left_out]
    for block in paid:
        if options.valuation is None:
            check_not_completed(block, warnings)
        named = {cell.kind for cell in block.cells if cell.amount is not None and not cell.source.summed}
        if options.amounts and len(named) == 1 and named.isdisjoint({None, options.amounts}):
            warnings.append(
                f"{block.table.place}: it says that the amounts are {named.pop()}, so --{options.amounts} is not used."
            )
        if None in named:
            if (
                not options.amounts
                and block.titled_kind == "cumulative"
                and verdict(block.rows) == "incremental"
            ):
                raise InputError(
                    f"{block.place}: a title seems to say that the amounts are cumulative, but the rows die away. "
                    "Give --incremental, or --cumulative if the title is right."
                )
            for cell in block.cells:
                cell.kind = cell.kind or options.amounts or block.titled_kind or block.usual_kind
    return [cell for block in paid for cell in block.cells]

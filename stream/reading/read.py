"""From a source to its events: tables, then records, then facts, then cells."""

import re
from collections import defaultdict
from dataclasses import dataclass

import pyarrow as pa
from msgspec.structs import asdict, replace

from filters.errors import InputError
from stream.events.cells import Event
from stream.reading.formats.detect import open_tables
from stream.reading.options import MONTHS, ReadOptions
from stream.reading.parse.headers import check_roles, line_named, listed, role_of, words
from stream.reading.parse.layout import Layout, Table, check_cells, holds_other_measure, layout_of
from stream.reading.triangles.case_reserves import settle_case_reserves
from stream.reading.triangles.cumulative import drop_future, settle_kinds
from stream.reading.triangles.description import describe
from stream.reading.triangles.raw_cells import Fact, triangle_facts
from stream.reading.triangles.records import read_records
from stream.reading.triangles.to_event import make_event, without_totals
from stream.reading.triangles.transactions import as_payments, payment_facts

_NO_NAME = re.compile(r"(sheet|tabelle|feuil|hoja|blad|foglio|planilha|table|export|input|loss|лист) ?\d*|")


@dataclass(frozen=True)
class Reading:
    """One event a portfolio, sorted by name, and how the source was understood."""

    events: tuple[Event, ...]
    description: str
    warnings: tuple[str, ...] = ()


def read_table(source: object, options: ReadOptions = ReadOptions()) -> Reading:  # noqa: B008
    """Read a path, "-" for standard input, an open file, a table or array, or a `chainladder.Triangle`."""
    check_roles(options.columns)
    warnings: list[str] = []
    place, tables = open_tables(source, options, warnings)
    facts = _facts(_paid_tables(tables, options, warnings), options, warnings)
    del tables
    pa.default_memory_pool().release_unused()
    check_cells(len(facts), place)
    facts = without_totals(facts, warnings)
    drop_future(facts, options, warnings)
    case = [fact for fact in facts if fact.measure != "paid"]
    facts = [fact for fact in facts if fact.measure == "paid"]
    inferred = settle_kinds(facts, warnings)
    facts += settle_case_reserves(case, facts, warnings)
    portfolios: dict[str, list[Fact]] = defaultdict(list)
    for fact in facts:
        portfolios[fact.portfolio].append(fact)
    events = tuple(
        make_event(own, options, warnings)
        for _, own in sorted(portfolios.items())
        if any(fact.amount is not None for fact in own)
    )
    if not events:
        raise InputError(
            f"{place}: there is no amount under its header. Give at least one row with an amount."
        )
    if {"gross", "net"} <= {word for name in {fact.line for fact in facts} for word in words(name).split()}:
        warnings.append(
            f"{place}: gross and net lines are both read, and the total adds them up. Keep one kind."
        )
    if empty := sorted(portfolios.keys() - {event.portfolio for event in events}):
        warnings.append(f"{place}: there is no amount for portfolio {listed(empty)}.")
    sources = list({id(fact.source): fact.source for fact in facts}.values())
    return Reading(events, describe(place, sources, events, inferred), tuple(dict.fromkeys(warnings)))


def _options_for(table: Table, options: ReadOptions) -> ReadOptions:
    return replace(
        options,
        **{name: value for name, value in asdict(table.declared).items() if value and name != "amounts"},
    )


def _paid_tables(
    tables: list[Table], options: ReadOptions, warnings: list[str]
) -> list[tuple[Table, Layout]]:
    """Leave out triangles of incurred claims, counts or factors that stand beside paid ones."""
    laid_out = [(table, layout_of(table, _options_for(table, options))) for table in tables]

    def is_other(table: Table, layout: Layout) -> bool:
        if layout.shape == "exposure" or "amount" in options.columns:
            return False
        match = role_of(table.headers[layout.roles["amount"][0]])
        return match == ("incurred", 0) or (not (match and match[1] < 3) and holds_other_measure(table))

    others = [table for table, layout in laid_out if is_other(table, layout)]
    if len(others) == sum(layout.shape != "exposure" for _, layout in laid_out) > 0:
        if len({words(f"{table.sheet} {table.titles[:1]}") for table in others}) > 1 and not options.sheets:
            raise InputError(
                f"{others[0].place}: no triangle is named as paid, and they may hold different measures. "
                "Choose with --sheet, or keep only the paid triangles."
            )
        warnings.append(
            f"{others[0].place}: its amounts seem not to be paid claims, and are read as if they were."
        )
        return laid_out
    for table in others:
        warnings.append(
            f"{table.at(table.first_row - 1)}: this table is left out, as it is not of paid claims."
        )
    return [(table, layout) for table, layout in laid_out if not any(table is other for other in others)]


def _line_of(table: Table, tables: list[Table]) -> str:
    """A table with no column of lines is named by its sheet, or by its title where it shares the sheet."""
    levels = zip(*(other.titles for other in tables if other.place == table.place), strict=False)
    telling = (level for level, titles in enumerate(levels) if len(set(map(line_named, titles))) > 1)
    name = next((line_named(table.titles[level]) for level in telling), "") or line_named(table.sheet)
    return "all" if not name or (_NO_NAME.fullmatch(words(name)) and len(tables) == 1) else name


def _facts(laid_out: list[tuple[Table, Layout]], options: ReadOptions, warnings: list[str]) -> list[Fact]:
    tables = [table for table, layout in laid_out if layout.shape != "exposure"]
    if not tables:
        raise InputError(
            f"{laid_out[0][0].place}: it has exposures but no development or amount among "
            f"{listed(laid_out[0][0].headers)}. Name them with --column development=HEADER and --column "
            "amount=HEADER."
        )
    facts: list[Fact] = []
    payments, exposures = [], []
    read = [read_records(table, layout, _options_for(table, options), warnings) for table, layout in laid_out]
    pa.default_memory_pool().release_unused()  # The parsed text, which Arrow's allocator would keep.
    for records in sorted(filter(len, read), key=len, reverse=True):
        table, own = records.table, _options_for(records.table, options)
        if facts and len(records.labels["origin"].texts) < 3:  # Too young a line to show its own grain.
            names = {months: name for name, months in MONTHS.items()}
            grain, step = (
                own.grain or names[facts[0].origin.months],
                own.development_grain or names[facts[0].step],
            )
            own = replace(own, grain=grain, development_grain=step)
        if records.layout.shape == "exposure":
            exposures += triangle_facts(records, line_named(table.sheet), own, warnings)
        elif listing := as_payments(records, own):
            payments.append((listing, _line_of(table, tables)))
        else:
            facts += triangle_facts(records, _line_of(table, tables), own, warnings)
    if payments and facts:
        raise InputError(
            f"{payments[0][0].table.place} lists payments and {facts[0].source.table.place} is a triangle. "
            "Choose one with --sheet."
        )
    facts = payment_facts(payments, options, warnings) if payments else facts
    return facts + _placed(exposures, facts, warnings)


def _placed(exposures: list[Fact], facts: list[Fact], warnings: list[str]) -> list[Fact]:
    """Give the exposures of a table of their own to the line that it names or shares a sheet with."""
    if not exposures:
        return []
    lines = {fact.line for fact in facts}
    sheets: dict[str, set[str]] = defaultdict(set)
    for fact in facts:
        sheets[fact.source.table.place].add(fact.line)
    for fact in exposures:
        near = sheets.get(fact.source.table.place) or lines
        if fact.line not in lines and len(near) == 1 and fact.line == line_named(fact.source.table.sheet):
            (fact.line,) = near
        if fact.line not in lines:
            warnings.append(
                f"{fact.source.table.place}: exposures that name no line of the triangles are left out."
            )
    return [fact for fact in exposures if fact.line in lines]

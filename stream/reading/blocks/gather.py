"""Read every table, and cut it into blocks."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace as changed

import pyarrow as pa
from msgspec.structs import asdict, replace

from filters.errors import InputError
from stream.reading.blocks.block import Block, Label, is_dated, line_of, read_labels_of, table_labels
from stream.reading.blocks.measures import leave_out
from stream.reading.lists.listings import is_listing, listing_of, valued_by_lag
from stream.reading.lists.transactions import listed_cells
from stream.reading.options import MONTHS, Chosen, ReadOptions
from stream.reading.parse.headers import CASE_ROLES, listed
from stream.reading.parse.layout import Layout, Table, layout_of
from stream.reading.parse.side_by_side import by_valuation
from stream.reading.parse.units import currency_named
from stream.reading.parse.vocabulary import line_named, meaning_of, squashed, words
from stream.reading.triangles.raw_cells import RawCell, Series, triangle_cells
from stream.reading.triangles.records import Records, read_records

_UNKNOWN = Layout("wide", {"amount": (0,)})
"""Stands in for a table's layout where only its titles matter."""


def _options_for(table: Table, options: ReadOptions) -> ReadOptions:
    return replace(
        options,
        **{name: value for name, value in asdict(table.declared).items() if value and name != "amounts"},
    )


class Gathering:
    """The blocks of a source, and the exposures that it gives in tables of their own."""

    def __init__(self, tables: list[Table], options: ReadOptions, warnings: list[str]) -> None:
        self.blocks: list[Block] = []
        self.exposures: list[RawCell] = []
        self._tables = [part for table in tables for part in by_valuation(table, options)]
        self._options, self._warnings = options, warnings
        self._on_sheet = Counter(table.place for table in self._tables if not table.valuation)
        self._grains: dict[str, object] = {}

    def read(self) -> None:
        read = [records for table in self._tables if (records := self._records(table)) is not None]
        if not self.blocks and all(records.layout.shape == "exposure" for records in read):
            raise InputError(
                f"{read[0].table.place}: it has exposures but no development or amount among "
                f"{listed(read[0].table.headers)}. Name them with --column development=HEADER and --column "
                "amount=HEADER."
            )
        pa.default_memory_pool().release_unused()  # The parsed text, which Arrow's allocator would keep.
        lists = []
        for records in sorted(filter(len, read), key=len, reverse=True):
            records = valued_by_lag(records)
            if is_listing(records, _options_for(records.table, self._options)):
                lists.append(records)
            else:
                self._add_triangles(records)
        if lists:
            self._add_lists(sorted(lists, key=lambda records: self._position(records.table)))
        self.blocks.sort(key=lambda block: self._position(block.table))
        for number, block in enumerate(self.blocks, 1):
            block.number, block.rivals, block.declared = number, self.blocks, self._options.amounts
            if not block.chosen:
                read_labels_of(block, self._options)
        known = {
            words(text)
            for b in self.blocks
            for text in (f"block {b.number}", *(each.text for each in b.labels))
        }
        if not lists and self._options.measures and not known & set(map(words, self._options.measures)):
            self._warnings.append(
                f"{self._tables[0].place}: --measure is not used, as it names none of "
                f"{listed([block.name for block in self.blocks])}."
            )

    def _position(self, table: Table) -> int:
        return next(index for index, other in enumerate(self._tables) if other is table)

    def _labels(self, table: Table, layout: Layout) -> list[Label]:
        return list(table_labels(table, layout, self._on_sheet[table.place] <= 1))

    def _whole(self, table: Table, layout: Layout) -> Block:
        """A table as one block with no cells, for what the labels over all of it say."""
        block = Block(0, table, self._labels(table, layout), [])
        if layout.shape == "long":
            block.labels.insert(0, Label("column", table.headers[layout.roles["amount"][0]]))
        read_labels_of(block, self._options)
        return block

    def _put_aside(self, table: Table, layout: Layout, error: InputError) -> None:
        """A fault in a table that is not of payments costs only that table."""
        block = self._whole(table, layout)
        if block.measure == "paid" or not (block.sure or block.ratio) or layout.shape == "exposure":
            raise error
        block.fault = str(error)
        self.blocks.append(block)

    def _records(self, table: Table) -> Records | None:
        options, layout = _options_for(table, self._options), _UNKNOWN
        try:
            layout = layout_of(table, options)
            return read_records(table, layout, options, self._notes(table, layout))
        except InputError as error:
            self._put_aside(table, layout, error)
            return None

    def _notes(self, table: Table, layout: Layout) -> list[str]:
        """Where a table's warnings go: nowhere, if it holds workings beside other tables."""
        block = self._whole(table, layout)
        unused = block.sure and block.measure in ("count", "projection", "other") and len(self._tables) > 1
        return [] if unused else self._warnings

    def _add_triangles(self, records: Records) -> None:
        table, layout, options = records.table, records.layout, _options_for(records.table, self._options)
        if len(records.labels["origin"].texts) < 3:  # Too young a line to show its own grain.
            options = replace(options, **{k: v for k, v in self._grains.items() if not getattr(options, k)})
        try:
            found = triangle_cells(records, options, self._notes(table, layout))
        except InputError as error:
            self._put_aside(table, layout, error)
            return
        cells = [cell for own in found.values() for cell in own]
        if layout.shape == "exposure":
            self.exposures += [changed(cell, line=cell.line or line_named(table.sheet)) for cell in cells]
            return
        names = {months: name for name, months in MONTHS.items()}
        self._grains = self._grains or {
            "grain": names[cells[0].origin.months],
            "development_grain": names[cells[0].step],
        }
        self.blocks += self._blocks_of(records, found)

    def _blocks_of(self, records: Records, found: dict[Series, list[RawCell]]) -> Iterator[Block]:
        table, layout = records.table, records.layout
        over, of_lines = self._labels(table, layout), _holds_lines(records)
        currencies = records.labels.get("currency")
        if currencies and len(currencies.texts) == 1:
            over.append(Label("currency", currencies.texts[0], False))
        elif len(self._tables) > 1:  # The amounts themselves may carry a sign such as €.
            (amounts,) = table.sample(layout.roles["amount"][:1]).values()
            over += [
                Label("currency", sign, False) for sign in {*map(currency_named, amounts.texts[:5])} if sign
            ]
        for series, cells in found.items():
            labels = [Label("measure", series.measure), Label("line", series.line)]
            if not layout.across:
                own = not series.measure and (of_lines or not series.line)
                header = Label("column", records.header(series.role), own)
                labels = [header, *labels] if own or series.role != "amount" else [*labels, header]
            # What stands over the whole table cannot tell its measures apart.
            shared = bool(series.measure or (series.line and not of_lines))
            labels += [label._replace(own=False) if shared else label for label in over]
            block = Block(0, table, [label for label in labels if label.text], cells, series.line)
            block.in_line_column, block.ratio = of_lines and bool(series.line), records.percent
            if series.role != "amount":
                block.beside, block.other_parts = True, not records.covers_payments(series.role)
                block.labels = [
                    label
                    for label in block.labels
                    if label.where != "measure" or not meaning_of(label.text).measure
                ]
                block.labels[0] = block.labels[0]._replace(own=True)
            named = self._options.columns.get(series.role)
            if named and series.role in CASE_ROLES:
                block.take_for(series.role, f"--column {series.role}={named} says so")  # type: ignore[arg-type]
                block.chosen = True
            yield block

    def _add_lists(self, lists: list[Records]) -> None:
        """Lists are added up together, since one claim may be on several sheets."""
        triangles = (block.table for block in self.blocks if block.cells)
        if triangle := next(
            (table for table in triangles if not self._whole(table, _UNKNOWN).left_out), None
        ):
            raise InputError(
                f"{lists[0].table.place} lists payments and {triangle.place} is a triangle. Choose one "
                "with --sheet."
            )
        wholes = {id(records): self._whole(records.table, records.layout) for records in lists}
        defaults: dict[int, Chosen] = {key: _default_measure(block) for key, block in wholes.items()}
        if "paid" not in defaults.values():  # They go on as what they are, to be projected or refused.
            defaults = {key: "ignore" if wholes[key].left_out else "paid" for key in defaults}
        paying = [records.table for records in lists if defaults[id(records)] == "paid"]
        sources = list({(table.load, table.titles): table for table in paying}.values())
        names = {id(table): line_of(table, sources) for table in paying}
        lines, parts = dict.fromkeys(names.values()), []
        for records in sorted(lists, key=lambda records: defaults[id(records)] != "paid"):
            whole, default = wholes[id(records)], defaults[id(records)]
            own = [name for name in lines if meaning_of(name).rest <= whole.topic or len(lines) == 1]
            if default == "ignore" or not (id(records.table) in names or own):
                whole.take_for(whole.measure or "other", whole.reason)
                if default != "ignore":
                    leave_out(whole, ", and it is not clear which paid claims it goes with", self._warnings)
                self.blocks.append(whole)
                continue
            listing = listing_of(records, default, self._options, self._warnings)
            name = names.get(id(records.table)) or max(own, key=len)
            parts.append((listing, "all" if listing.form == "loss run" and is_dated(name) else name))
        for records, series, cells in listed_cells(parts, self._options, self._warnings) if parts else ():
            labels = [Label("line", series.line), *self._whole(records.table, records.layout).labels]
            block = Block(
                0, records.table, labels, cells, series.line, "line" in records.labels or series.line == "all"
            )
            if series.role != "amount":
                block.labels, block.beside = [Label("column", "case reserves"), labels[0]], True
            elif "measure" in records.labels and not meaning_of(labels[1].text).measure:
                block.labels.append(Label("type", "payments"))
            self.blocks.append(block)


def _default_measure(table: Block) -> Chosen:
    if table.measure in (None, "paid") or not (table.sure or table.measure == "case_reserve"):
        return "paid"
    return table.measure if table.measure in ("incurred", "case_reserve") and not table.left_out else "ignore"


def _holds_lines(records: Records) -> bool:
    """Whether a column of lines holds only lines, and not measures too: `Paid`, or `Motor` and `Motor OS`."""
    lines = records.labels.get("line")
    if lines is None or squashed(records.header("line")).startswith("triangle"):
        return False
    measures: dict[frozenset[str], set[str | None]] = defaultdict(set)
    for text in lines.texts:
        meaning = meaning_of(re.sub(r"(?i)\bpd\b", "damage", text))
        if meaning.sure and meaning.measure in ("paid", "incurred", "case_reserve"):
            return False
        measures[meaning.rest].add(meaning.measure)
    return all(len(own) == 1 for own in measures.values())

"""Enter an event's cells in the ledger, and tell what is new from what is known or restated."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from filters.triangle.ledger import CaseEntry, Entry, Ledger, Row, entries

Place = tuple[str, int]  # Line and origin.
# Cells for which this is the same, given their origin and development, make one step; lowest first.
Grouping = Callable[[int, int], int]


class InputCells(NamedTuple):
    """An event in the model's own terms: amounts by place and development, and exposures by place."""

    amounts: dict[Place, dict[int, Entry]]
    exposures: dict[Place, float]
    case_amounts: dict[Place, dict[int, CaseEntry]]


class Changes(NamedTuple):
    ledger: Ledger
    new: list[tuple[str, int, Entry]]
    restated: list[tuple[str, int, int]]  # Line, origin and development.
    exposures: list[Place]  # Those that are new or changed.
    case_new: list[tuple[str, int, int]]
    case_restated: list[tuple[str, int, int]]
    exposures_restated: list[Place]

    def __bool__(self) -> bool:
        return bool(self.new or self.restated or self.exposures or self.case_new or self.case_restated)


def enter(ledger: Ledger, incoming: InputCells, steps: int, grouping: Grouping) -> Changes:
    """New cells are numbered from step `steps` + 1 on. A restated cell keeps its step."""
    ledger = {line: dict(rows) for line, rows in ledger.items()}
    fresh: dict[Place, dict[int, Entry]] = defaultdict(dict)
    restated, exposures, resized = [], [], []
    for (line, origin), exposure in incoming.exposures.items():
        row = ledger.setdefault(line, {}).get(origin, Row())
        if row.exposure != exposure:
            ledger[line][origin] = replace(row, exposure=exposure)
            exposures.append((line, origin))
            resized += [(line, origin)] * (row.exposure is not None)
    for (line, origin), amounts in incoming.amounts.items():
        row = ledger.setdefault(line, {}).get(origin, Row())
        for development, given in sorted(amounts.items()):
            position = next(
                (at for at, entry in enumerate(row.entries) if entry.development == development), None
            )
            if position is None:
                fresh[line, origin][development] = given
            elif not _agrees(row, position, given):
                entry = replace(given, step=row.entries[position].step)
                row = replace(row, entries=(*row.entries[:position], entry, *row.entries[position + 1 :]))
                restated.append((line, origin, development))
        ledger[line][origin] = row

    keys = sorted(
        {grouping(origin, development) for (_, origin), cells in fresh.items() for development in cells}
    )
    numbers = {key: number for number, key in enumerate(keys, steps + 1)}
    new = []
    for (line, origin), cells in fresh.items():
        added = [replace(given, step=numbers[grouping(origin, j)]) for j, given in cells.items()]
        ledger[line][origin] = ledger[line][origin].with_entries(added)
        new += [(line, origin, entry) for entry in added]
    case_changes = _enter_case_amounts(ledger, incoming)
    ledger = {line: dict(sorted(rows.items())) for line, rows in sorted(ledger.items())}
    return Changes(ledger, new, sorted(restated), sorted(exposures), *case_changes, sorted(resized))


def _enter_case_amounts(
    ledger: Ledger, incoming: InputCells
) -> tuple[list[tuple[str, int, int]], list[tuple[str, int, int]]]:
    """Changes the ledger's own dicts, and gives the new cells and the restated ones."""
    new, restated = [], []
    for (line, origin), amounts in incoming.case_amounts.items():
        row = ledger.setdefault(line, {}).get(origin, Row())
        known = {each.development: each for each in row.case_entries}
        given = replace(row, case_entries=tuple(amounts.values()))
        for j, entry in amounts.items():
            if j not in known:
                new.append((line, origin, j))
            elif entry == known[j] or given.case_reserves.get(j, math.nan) == row.case_reserves.get(j):
                continue  # The same, if perhaps in the other spelling.
            else:
                restated.append((line, origin, j))
            known[j] = entry
        ledger[line][origin] = row.with_case_entries(tuple(known[j] for j in sorted(known)))
    return sorted(new), sorted(restated)


def _agrees(row: Row, position: int, given: Entry) -> bool:
    """A cell that comes again in the other form is the same cell if it implies the same payments."""
    entry = row.entries[position]
    if entry.cumulative == given.cumulative:
        return entry.amount == given.amount
    increment = row.increments[position]
    if given.cumulative:
        return increment.paid == given.amount
    return increment.periods == 1 and increment.amount == given.amount


def renumbered(ledger: Ledger, grouping: Grouping) -> Ledger:
    """The ledger as if all of it had come in one event."""
    keys = sorted({grouping(origin, entry.development) for _, origin, entry in entries(ledger)})
    numbers = {key: number for number, key in enumerate(keys, 1)}
    return {
        line: {
            origin: replace(
                row,
                entries=tuple(
                    replace(each, step=numbers[grouping(origin, each.development)]) for each in row.entries
                ),
            )
            for origin, row in rows.items()
        }
        for line, rows in ledger.items()
    }

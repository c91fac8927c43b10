"""How often the guards stop or doubt real data, and how often they stop a wrong unit. Nothing is fitted.

    python -m benchmarks.guards DATA [--every N]

DATA holds the CAS's `cas/*_pos.csv` and `quarterly/squares.csv`. Each square is fed whole, by diagonals.
"""

import argparse
import csv
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from msgspec import structs

from filters.fit import changes_in
from filters.model.settings import Settings
from filters.smc.state import State
from filters.triangle.ledger import Row
from stream.events.cells import Cell, Event
from stream.events.diagonals import split
from stream.guards import ENOUGH_PAYMENTS, doubts, mistake_in
from stream.validation import validate

AMOUNTS = ("cumulative", "incremental", "incurred", "exposure")


def cas(data: Path, with_exposure: bool) -> Iterator[Event]:
    for path in sorted(data.glob("cas/*_pos.csv")):
        groups = defaultdict(list)
        with path.open(encoding="utf-8") as file:
            for row in csv.DictReader(file):
                row = {key.partition("_")[0]: value for key, value in row.items()}
                cell = Cell(
                    origin=row["AccidentYear"],
                    development=int(row["DevelopmentLag"]),
                    cumulative=float(row["CumPaidLoss"]),
                    incurred=float(row["IncurLoss"]) - float(row["BulkLoss"]),
                    exposure=float(row["EarnedPremNet"]) if with_exposure else None,
                )
                groups[f"{path.stem}-{row['GRCODE']}"].append(cell)
        yield from (Event(id=name, cells=tuple(cells)) for name, cells in groups.items())


def quarterly(data: Path) -> Iterator[Event]:
    groups = defaultdict(list)
    with (data / "quarterly/squares.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            cell = Cell(
                origin=row["origin"],
                development=int(row["development"]),
                incremental=float(row["incremental"]),
            )
            groups[row["portfolio"]].append(cell)
    return (Event(id=name, cells=tuple(cells)) for name, cells in groups.items())


def scaled(event: Event, factor: float) -> Event:
    cells = (
        structs.replace(cell, **{name: value * factor for name in AMOUNTS if (value := getattr(cell, name))})
        for cell in event.cells
    )
    return structs.replace(event, cells=tuple(cells))


def tripled(event: Event, state: State) -> Event:
    """A real shock: three times the period's payments."""
    cells = []
    for cell in event.cells:
        if cell.cumulative is None:
            cells.append(structs.replace(cell, incremental=3 * cell.incremental))
        else:
            before = state.ledger[cell.line].get(int(cell.origin), Row()).paid
            cells.append(structs.replace(cell, cumulative=3 * cell.cumulative - 2 * before))
    return structs.replace(event, cells=tuple(cells))


def measure(name: str, squares: list[Event]) -> None:
    """Wrong units, a shock and a gap are tried at the upper triangle's last diagonal, if it holds a payment."""
    counts = Counter[str]()
    for square in squares:
        state, events = State("default", Settings(particles=2, scenarios=2)), split(square, "diagonal")
        for number, event in enumerate(events):
            if number == len(events) // 2 and any(cell.amount for cell in event.cells):
                known = (each for row in state.ledger["all"].values() for each in row.increments)
                thin = "thin, " * (sum(each.amount > 0 for each in known) < ENOUGH_PAYMENTS)
                counts[f"{thin}tried"] += 1
                trials = {
                    "×1000": scaled(event, 1000),
                    "×0.001": scaled(event, 0.001),
                    "tripled": tripled(event, state),
                    "after a gap": events[number + 1],
                }
                for trial, other in trials.items():
                    basis, incoming = validate(state, other)
                    cause = mistake_in(basis, changes_in(basis, incoming))
                    counts[f"{thin}refused {trial}"] += cause is not None
            basis, incoming = validate(state, event)
            changes = changes_in(basis, incoming)
            if cause := mistake_in(basis, changes):
                print(f"  {square.id}, {event.id}: {cause}")
            counts.update(diagonals=1, refused=cause is not None, doubted=bool(doubts(basis, changes)))
            state = replace(basis, ledger=changes.ledger)
    print(f"{name}: {len(squares)} squares, {dict(counts)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--every", type=int, default=1, help="Take only every Nth square.")
    given = parser.parse_args()
    measure("CAS with premium", list(cas(given.data, True))[:: given.every])
    measure("CAS without premium", list(cas(given.data, False))[:: given.every])
    measure("Quarterly", list(quarterly(given.data))[:: given.every])

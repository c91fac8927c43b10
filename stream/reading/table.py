"""From a source to its events."""

import csv
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from filters.errors import InputError
from filters.timeline import parse_period
from stream.events import Cell, Event
from stream.reading.options import ReadOptions


@dataclass(frozen=True)
class Reading:
    """One event a portfolio, sorted by name, and how the source was understood."""

    events: tuple[Event, ...]
    description: str
    warnings: tuple[str, ...] = ()


def read_table(source: object, options: ReadOptions = ReadOptions()) -> Reading:  # noqa: B008
    """Read a path, or "-" for standard input."""
    try:
        text = sys.stdin.read() if source == "-" else Path(str(source)).read_text("utf-8-sig")
        portfolios = defaultdict(list)
        for row in csv.DictReader(text.splitlines()):
            numbers = {
                key: float(row[key]) for key in ("cumulative", "incremental", "exposure") if row.get(key)
            }
            cell = Cell(
                line=row.get("line", "all"),
                origin=row["origin"],
                development=int(row["development"]),
                **numbers,
            )
            portfolios[row.get("portfolio", "default")].append(cell)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{source}: cannot be read ({error}).") from None
    if not portfolios:
        raise InputError(f"{source}: the file is empty.")
    events = tuple(
        Event(
            id="table",
            portfolio=name,
            cells=tuple(sorted(cells, key=lambda c: (c.line, parse_period(c.origin), c.development))),
        )
        for name, cells in sorted(portfolios.items())
    )
    return Reading(events, f"Read {source}: a long table, {events[0].timeline}.")

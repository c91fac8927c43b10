"""Turn a portfolio's whole table into the events in which it would have arrived."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

from msgspec.structs import replace

from filters.triangle.periods import Timeline, parse_period
from stream.events.cells import Cell, Event

Order = Literal["diagonal", "row"]


def calendar_of(cell: Cell, timeline: Timeline) -> int:
    return timeline.calendar(parse_period(cell.origin).number, cell.development)


def largest_development(events: Iterable[Event]) -> int:
    """The default horizon of a file."""
    return max(cell.development for event in events for cell in event.cells if cell.is_observed)


def known_at(event: Event, as_of: str | int | None) -> Event | None:
    """The event without the cells valued after the period `as_of`; None if that leaves no amount."""
    if as_of is None:
        return event
    timeline = event.timeline
    end = timeline.end_of(parse_period(as_of))
    cells = tuple(cell for cell in event.cells if timeline.calendar_end(calendar_of(cell, timeline)) <= end)
    return replace(event, cells=cells) if any(cell.is_observed for cell in cells) else None


def split(event: Event, by: Order) -> list[Event]:
    """One event a diagonal, or a row, oldest first, each named for its period."""
    timeline = event.timeline
    label = timeline.calendar_label if by == "diagonal" else timeline.origin_label
    exposures = {(cell.line, cell.origin): cell.exposure for cell in event.cells if cell.exposure is not None}
    groups: dict[int, list[Cell]] = defaultdict(list)
    for cell in event.cells:
        if cell.is_observed:
            period = calendar_of(cell, timeline) if by == "diagonal" else parse_period(cell.origin).number
            groups[period].append(replace(cell, exposure=exposures.get((cell.line, cell.origin))))
    return [
        replace(event, id=f"{by}-{label(period)}", cells=tuple(cells))
        for period, cells in sorted(groups.items())
    ]

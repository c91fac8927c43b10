"""Say how a source was understood, in two lines that a person can check at a glance."""

import math
from collections.abc import Iterable, Sequence

from filters.triangle.periods import parse_period
from stream.events.cells import Event
from stream.events.diagonals import calendar_of
from stream.reading.options import Amounts
from stream.reading.parse.headers import listed
from stream.reading.triangles.raw_cells import Provenance


def paid_to_date(event: Event) -> float:
    """Of an event whose cells are in order of development within each origin."""
    rows: dict[tuple[str, str | int], list[float]] = {}
    for cell in event.cells:
        if cell.cumulative is not None:
            rows[cell.line, cell.origin] = [cell.cumulative]
        elif cell.incremental is not None:
            rows.setdefault((cell.line, cell.origin), []).append(cell.incremental)
    return math.fsum(amount for row in rows.values() for amount in row)


def _either(texts: Iterable[str]) -> str:
    return " and ".join(dict.fromkeys(filter(None, texts)))


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def describe(
    place: str, sources: Sequence[Provenance], events: Sequence[Event], inferred: Amounts | None
) -> str:
    timelines = [event.timeline for event in events]
    cells = [cell for event in events for cell in event.cells if cell.is_observed]
    paying = [cell for cell in cells if cell.amount is not None]
    kinds = _either(sorted({"incremental" if cell.cumulative is None else "cumulative" for cell in paying}))
    kinds = kinds or "no paid"
    why = {
        None: "",
        "cumulative": " (inferred: the rows do not fall)",
        "incremental": " (inferred: the rows die away)",
    }
    exposures = (s.table.headers[s.exposure_column] for s in sources if s.exposure_column is not None)
    exposure = _either(map(repr, exposures)) or "none"
    origins = sorted(
        {parse_period(origin) for origin in {cell.origin for cell in cells}}, key=lambda period: period.end
    )
    latest = (
        (timeline, max(calendar_of(cell, timeline) for cell in event.cells if cell.is_observed))
        for event, timeline in zip(events, timelines, strict=True)
    )
    timeline, calendar = max(latest, key=lambda pair: pair[0].calendar_end(pair[1]))
    lines = _counted(sum(len({cell.line for cell in event.cells}) for event in events), "line")
    if len(events) > 1:
        lines += f" in {len(events):,} portfolios"
    elif (names := sorted({cell.line for cell in cells})) != ["all"]:
        lines += f" ({listed(names, 6)})"
    paid = math.fsum(map(paid_to_date, events))
    case = len(cells) - sum(cell.case_amount is None for cell in cells)
    reserves = f" Case reserves are given for {case:,} of {_counted(len(cells), 'cell')}." if case else ""
    return (
        f"Read {place} as {_either(source.form for source in sources)}; {kinds} amounts{why[inferred]}; "
        f"exposure: {exposure}.\n"
        f"{lines}; "
        f"{_either(map(str, timelines))}; origins {origins[0]} to {origins[-1]}; valued at "
        f"{timeline.calendar_label(calendar)}; paid to date {paid:,.{0 if abs(paid) >= 1000 else 2}f}.{reserves}"
    )

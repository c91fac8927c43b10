"""Valuations that fall between a portfolio's own, such as a quarter-end on an annual triangle.

Both are put on the longest development periods that hold them, as the reader does with one table of both.
"""

import math
from dataclasses import replace
from decimal import Decimal
from typing import Any

from msgspec import structs

from filters import limits
from filters.errors import InputError
from filters.model.settings import Settings
from filters.smc.state import Fit, State
from filters.triangle.ledger import Entry, Ledger, Row
from filters.triangle.periods import GRAINS, Timeline, parse_period
from stream.events.cells import Cell, Event


def common_timeline(one: Timeline, other: Timeline) -> Timeline | None:
    """None if their origins differ."""
    if (one.origin_months, one.year_end) != (other.origin_months, other.year_end):
        return None
    shared = math.gcd(one.development_months, other.development_months, one.first_age - other.first_age)
    months = max(each for each in GRAINS if shared % each == 0)
    return Timeline(one.origin_months, months, (one.first_age - 1) % months + 1, one.year_end)


def development_on(new: Timeline, old: Timeline, development: int) -> int:
    """The development period that ends at the same age."""
    age = old.first_age + (development - 1) * old.development_months
    return (age - new.first_age) // new.development_months + 1


def state_on(timeline: Timeline, state: State) -> State:
    """The state with shorter development periods. If they are others than its own, it must be fitted again."""
    old = state.timeline
    if timeline == old:
        return state
    horizon = development_on(timeline, old, state.horizon)
    if horizon > limits.DEVELOPMENTS:
        raise InputError(
            f"with {timeline}, the horizon is over {limits.DEVELOPMENTS:,} periods. Shorten it first."
        )
    ledger = {
        line: {origin: _row_on(timeline, old, row, line, origin) for origin, row in rows.items()}
        for line, rows in state.ledger.items()
    }
    settings = _settings_on(timeline, old, state.settings)
    return replace(state, timeline=timeline, horizon=horizon, ledger=ledger, settings=settings, fit=Fit())


def _settings_on(new: Timeline, old: Timeline, settings: Settings) -> Settings:
    if settings.pattern:
        raise InputError(
            f"it needs {new}, but the portfolio's `pattern` is for {old}. Rebuild the store without it."
        )
    exclude = tuple(
        structs.replace(each, development=development_on(new, old, each.development))
        for each in settings.judgement.exclude
    )
    return structs.replace(
        settings,
        horizon=settings.horizon and development_on(new, old, settings.horizon),
        judgement=structs.replace(settings.judgement, exclude=exclude),
    )


def _row_on(new: Timeline, old: Timeline, row: Row, line: str, origin: int) -> Row:
    """An increment spans several of the new periods, which only a cumulative amount can say."""
    entries = []
    for each in row.entries:
        if each.development not in row.paid_to_date:
            raise InputError(
                f"it needs {new}, but line {line!r}, origin {old.origin_label(origin)} lacks an increment before "
                f"development {each.development}. Send that first."
            )
        paid = float(row.paid_to_date[each.development])
        entries.append(Entry(development_on(new, old, each.development), paid, True, each.step))
    case = (structs.replace(e, development=development_on(new, old, e.development)) for e in row.case_entries)
    return structs.replace(row, entries=tuple(entries), case_entries=tuple(case))


def event_on(timeline: Timeline, event: Event, ledger: Ledger | None) -> Event:
    """The event with shorter development periods. Without a `ledger` on them, only its places are right."""
    old = event.timeline
    if timeline == old:
        return event
    cells: list[Cell] = []
    paid: dict[tuple[str, int, int], Decimal] = {}
    for cell in sorted(event.cells, key=lambda each: each.development):
        origin, j = parse_period(cell.origin).number, development_on(timeline, old, cell.development)
        if j > limits.DEVELOPMENTS:
            raise InputError(
                f"with {timeline}, origin {cell.origin} has over {limits.DEVELOPMENTS:,} periods."
            )
        if cell.incremental is not None and ledger is not None:
            start = development_on(timeline, old, cell.development - 1)
            stored = ledger.get(cell.line, {}).get(origin, Row()).paid_to_date.get(start)
            before = Decimal(0) if cell.development == 1 else paid.get((cell.line, origin, start), stored)
            if before is None:
                raise InputError(
                    f"line {cell.line!r}, origin {cell.origin} has an increment over {old.development_months} "
                    "months, and what was paid before them is not known. Give cumulative amounts."
                )
            total = float(before + Decimal(repr(cell.incremental)))
            cell = structs.replace(cell, cumulative=total, incremental=None)
        if cell.cumulative is not None:
            paid[cell.line, origin, j] = Decimal(repr(cell.cumulative))
        cells.append(structs.replace(cell, development=j))
    periods: dict[str, Any] = {
        "development_months": timeline.development_months,
        "first_age": timeline.first_age,
    }
    reach = event.reach and min(limits.DEVELOPMENTS, development_on(timeline, old, event.reach))
    return structs.replace(event, cells=tuple(cells), reach=reach, **periods)

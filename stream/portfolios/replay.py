"""Feed whole tables into a store as the events in which they would have arrived."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from msgspec.structs import replace

from stream.events.audit import attribution
from stream.events.cells import Event
from stream.events.diagonals import Order, split
from stream.events.messages import by_portfolio
from stream.portfolios.cache import Portfolios


class CheckedFeed(NamedTuple):
    """The events to take, what the user should be told, and how many of those given held nothing new."""

    events: list[Event]
    notes: list[str]
    known: int


class _Step(NamedTuple):
    event: Event
    has_changes: bool
    has_new_payments: bool


def stamped(
    tables: Iterable[Event], reach: int | None, confirm: bool, by: str | None, reason: str | None
) -> list[Event]:
    """The time is added only with a name or a reason, so that otherwise the same file gives the same store."""
    keys: dict[str, Any] = attribution(by, reason) if by or reason else {}
    return [replace(table, reach=reach, confirm=confirm, **keys) for table in tables]


def feed_of(tables: Iterable[Event], by: Order) -> list[Event]:
    """The events of each portfolio in turn."""
    return [event for table in tables for event in split(table, by)]


def check_feed(portfolios: Portfolios, events: Sequence[Event]) -> CheckedFeed:
    """Refuse the whole feed if any event of it would be refused, and tell of a chosen horizon that it passes."""
    kept: set[tuple[int, int]] = set()
    feed, known = [], 0
    for given, own in by_portfolio(events).items():
        with portfolios.using(name := portfolios.spelling_of(given)) as portfolio:
            steps = []
            for event, taken in zip(own, portfolio.rehearsed(own, "content"), strict=True):
                steps.append(_Step(event, taken.has_changes, taken.has_new_payments))
            if len(joined := [*_with_revisions_joined(steps)]) < len(own):
                portfolio.rehearse(joined, "content")
        portfolios.tidy(name)
        feed += joined
        known += sum(not step.has_changes for step in steps)
        last, state = own[-1], taken.unfitted
        if last.reach and last.timeline == state.timeline and state.horizon < last.reach:
            kept.add((state.horizon, last.reach))
    notes = [
        f"The store forecasts to development {horizon} and keeps to that, though the file reaches {reach}. "
        f"To change it: evoreserve judge --horizon {reach} --store {portfolios.store.location} --reason TEXT"
        for horizon, reach in sorted(kept)
    ]
    return CheckedFeed(feed, notes, known)


def _with_revisions_joined(steps: Iterable[_Step]) -> Iterator[Event]:
    """Events in a row that only revise known cells become one, so that no result rests on half of a correction."""
    for is_new, group in groupby(steps, lambda step: step.has_new_payments):
        run = list(group)
        revisions = [step.event for step in run if step.has_changes]
        if is_new or len(revisions) < 2:
            yield from (step.event for step in run)
        else:
            first, last = revisions[0], revisions[-1]
            cells = tuple(cell for event in revisions for cell in event.cells)
            yield replace(first, id=f"{first.id}-to-{last.id.partition('-')[2]}", cells=cells)


def process_changes(portfolios: Portfolios, events: Iterable[Event]) -> Iterator[bytes]:
    """The result of each event that holds a new or changed cell, once it is durable."""
    return filter(None, (portfolios.take(event, "content").result for event in events))

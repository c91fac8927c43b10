"""Feed whole tables into a store as the events in which they would have arrived."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from msgspec.structs import replace

from stream.events.audit import attribution
from stream.events.cells import Event
from stream.events.diagonals import Order, split
from stream.events.messages import by_portfolio
from stream.portfolios.cache import Portfolios


def stamped(
    tables: Iterable[Event], reach: int | None, confirm: bool, by: str | None, reason: str | None
) -> list[Event]:
    """The time is added only with a name or a reason, so that otherwise the same file gives the same store."""
    keys: dict[str, Any] = attribution(by, reason) if by or reason else {}
    return [replace(table, reach=reach, confirm=confirm, **keys) for table in tables]


def feed_of(tables: Iterable[Event], by: Order) -> list[Event]:
    """The events of each portfolio in turn."""
    return [event for table in tables for event in split(table, by)]


def check_feed(portfolios: Portfolios, events: Sequence[Event]) -> list[str]:
    """Refuse the whole feed if any event of it would be refused, and tell of a chosen horizon that it passes."""
    kept: set[tuple[int, int]] = set()
    for given, own in by_portfolio(events).items():
        with portfolios.using(name := portfolios.spelling_of(given)) as portfolio:
            state = portfolio.rehearse(own, "content")
        portfolios.tidy(name)
        last = own[-1]
        if last.reach and last.timeline == state.timeline and state.horizon < last.reach:
            kept.add((state.horizon, last.reach))
    return [
        f"The store forecasts to development {horizon} and keeps to that, though the file reaches {reach}. "
        f"To change it: evoreserve judge --horizon {reach} --store {portfolios.store.location} --reason TEXT"
        for horizon, reach in sorted(kept)
    ]


def process_changes(portfolios: Portfolios, events: Iterable[Event]) -> Iterator[bytes]:
    """The result of each event that holds a new or changed cell, once it is durable."""
    return filter(None, (portfolios.take(event, "content").result for event in events))

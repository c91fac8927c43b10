"""Feed whole tables into a store as the events in which they would have arrived."""

from collections.abc import Iterable, Iterator

from stream.events.cells import Event
from stream.events.diagonals import Order, split
from stream.portfolios.cache import Portfolios
from stream.portfolios.commit_fields import horizon_of


def feed_of(tables: Iterable[Event], by: Order) -> list[Event]:
    """The events of each portfolio in turn."""
    return [event for table in tables for event in split(table, by)]


def check_store(portfolios: Portfolios, tables: Iterable[Event]) -> list[str]:
    """Refuse a store with other settings before anything is taken, and tell of a horizon that is kept.

    The policy's horizon, unless the user gave it, is the file's, and holds only for new portfolios.
    """
    reach, location = portfolios.policy.settings.horizon or 0, portfolios.store.location
    commits = filter(None, (portfolios.check_settings(table.portfolio) for table in tables))
    return [
        f"The store forecasts to development {horizon} and keeps to that, though the file reaches {reach}. "
        f"To change it: evoreserve rebuild --store {location} --to NEW --horizon {reach}"
        for horizon in sorted({horizon_of(commit) for commit in commits})
        if horizon < reach
    ]


def process_changes(portfolios: Portfolios, events: Iterable[Event]) -> Iterator[bytes]:
    """The result of each event that holds a new or changed cell, once it is durable."""
    return filter(None, (portfolios.take(event, "content").result for event in events))

"""`replay` as a pipeline: each portfolio goes through the embedded loop on some worker."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from filters.errors import InputError
from state_store.errors import DamagedStore
from state_store.store import Store
from stream.beam.batch import map_tables
from stream.beam.runners import Runner
from stream.beam.staging import absolute
from stream.events.cells import Event
from stream.events.diagonals import Order
from stream.portfolios.cache import Portfolios
from stream.portfolios.listing import listed
from stream.portfolios.replay import check_feed, feed_of, process_changes
from stream.portfolios.settings_policy import SettingsPolicy


class _Report(NamedTuple):
    """`reason` is what stopped a portfolio and no retry can mend, if anything did."""

    reason: str = ""
    damage: bool = False
    notes: tuple[str, ...] = ()
    known: int = 0


def take_news_on(
    runner: Runner,
    store: Store,
    policy: SettingsPolicy,
    tables: Sequence[Event],
    by: Order,
    tell: Callable[[list[str], int], None],
) -> Iterator[bytes]:
    """The new results, in the embedded loop's order. A fault stops only its own portfolio.

    They are read from the store, since a worker that died may have made some of them. `tell` is given
    the workers' notes, and the number of events that held nothing new.
    """
    store = listed(store)
    logs = [store.log(store.spelling_of(table.portfolio)) for table in tables]
    lengths = [max(log.numbers(), default=0) for log in logs]
    work = partial(_replay, absolute(store.location), replace(policy, threads=policy.threads or 1), by)
    reports = list(map_tables(work, _Report, tables, runner, store.location))
    tell(sorted({text for each in reports for text in each.notes}), sum(each.known for each in reports))
    for log, length in zip(logs, lengths, strict=True):
        yield from log.results(length + 1, max(log.numbers(), default=0))
    if faults := [each for each in reports if each.reason]:
        error = DamagedStore if any(each.damage for each in faults) else InputError
        raise error("\n".join(each.reason for each in faults))


def _replay(location: str, policy: SettingsPolicy, by: Order, table: Event) -> _Report:
    """Done again, it finds no news and writes nothing."""
    try:
        with Portfolios(Store(location), policy) as portfolios:
            feed = check_feed(portfolios, feed_of([table], by))
            list(process_changes(portfolios, feed.events))
            portfolios.recover(portfolios.spelling_of(table.portfolio))
    except (InputError, DamagedStore) as error:
        return _Report(str(error), isinstance(error, DamagedStore))
    return _Report(notes=tuple(feed.notes), known=feed.known)

"""`replay` as a pipeline: each portfolio goes through the embedded loop on some worker."""

from collections.abc import Iterator, Sequence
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
from stream.portfolios.replay import feed_of, process_changes
from stream.portfolios.settings_policy import SettingsPolicy


class _Fault(NamedTuple):
    """What stopped a portfolio and no retry can mend, if anything did."""

    reason: str = ""
    damage: bool = False


def take_news_on(
    runner: Runner, store: Store, policy: SettingsPolicy, tables: Sequence[Event], by: Order
) -> Iterator[bytes]:
    """The new results, in the embedded loop's order. A fault stops only its own portfolio.

    They are read from the store, since a worker that died may have made some of them.
    """
    store = listed(store)
    logs = [store.log(store.spelling_of(table.portfolio)) for table in tables]
    lengths = [max(log.numbers(), default=0) for log in logs]
    work = partial(_replay, absolute(store.location), replace(policy, threads=policy.threads or 1), by)
    faults = [each for each in map_tables(work, _Fault, tables, runner, store.location) if each.reason]
    for log, length in zip(logs, lengths, strict=True):
        yield from log.results(length + 1, max(log.numbers(), default=0))
    if faults:
        error = DamagedStore if any(each.damage for each in faults) else InputError
        raise error("\n".join(each.reason for each in faults))


def _replay(location: str, policy: SettingsPolicy, by: Order, table: Event) -> _Fault:
    """Done again, it finds no news and writes nothing."""
    try:
        with Portfolios(Store(location), policy) as portfolios:
            list(process_changes(portfolios, feed_of([table], by)))
            portfolios.recover(portfolios.spelling_of(table.portfolio))
    except (InputError, DamagedStore) as error:
        return _Fault(str(error), isinstance(error, DamagedStore))
    return _Fault()

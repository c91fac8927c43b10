"""Go through the stored portfolios after a start, while the daemon is already taking events.

A portfolio is also recovered by its own next event, so nothing has to wait for this. It fills the metrics,
finds damaged logs, and brings forward the checkpoints that a crash left behind.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from itertools import islice

from filters.model.settings import Settings
from state_store.commit_log import Log
from state_store.errors import DamagedStore, UnusableStore
from state_store.storage import read_ahead
from stream.daemon.metrics import Metrics
from stream.portfolios.cache import Portfolios
from stream.portfolios.commit_fields import settings_of
from stream.update import warm_up

# A start waits for this many portfolios, however many the store has.
FIRST_PORTFOLIOS = 16


def check_first(portfolios: Portfolios) -> list[Log]:
    """The store's logs. UnusableStore if one of the first has other settings, or a newer format."""
    store = portfolios.store

    def check(log: Log) -> None:
        with suppress(DamagedStore):  # Only its own events will fail.
            if (name := store.name_in(log)) is not None:
                portfolios.check_settings(name)

    logs = store.logs()
    list(read_ahead(store.storage, check, logs[:FIRST_PORTFOLIOS]))
    return logs


class Recovery:
    def __init__(
        self, portfolios: Portfolios, metrics: Metrics, note_broken: Callable[[str, Exception], None]
    ) -> None:
        self.logs = check_first(portfolios)
        self._portfolios = portfolios
        self._metrics = metrics
        self._note_broken = note_broken
        self._loaded_filters: set[str] = set()
        metrics.unrecovered.set(len(self.logs))

    def load_kernels(self, settings: Settings) -> None:
        if settings.filter not in self._loaded_filters:
            warm_up(settings)
            self._loaded_filters.add(settings.filter)

    def batches(self, logs: list[Log], size: int) -> Iterator[list[str]]:
        """The names of the portfolios in some logs, a few at a time."""
        names = filter(None, read_ahead(self._portfolios.store.storage, self._name_in, logs))
        return iter(lambda: list(islice(names, size)), [])

    def recover(self, name: str, done: Future[None]) -> None:
        """`done` fails, and so stops the daemon, if the portfolio has other settings than those given."""
        is_checked = False
        try:
            if (commit := self._portfolios.check_settings(name)) is not None:
                self.load_kernels(settings_of(commit))
                self._metrics.note_result(bytes(commit.result))
            is_checked = True
            self._portfolios.recover(name)
        except (DamagedStore, UnusableStore, OSError) as error:
            if isinstance(error, UnusableStore) and not is_checked:
                done.set_exception(error)
            else:
                self._note_broken(name, error)
        finally:
            self._metrics.unrecovered.dec()
            if not done.done():
                done.set_result(None)

    def _name_in(self, log: Log) -> str | None:
        name = None
        try:
            name = self._portfolios.store.name_in(log)
        except (DamagedStore, OSError) as error:
            self._note_broken(log.folder, error)
        if name is None:
            self._metrics.unrecovered.dec()
        return name

"""The portfolios of a store, for many threads, with a bounded cache of their states."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Self

from filters.errors import InputError
from filters.smc.state import State
from state_store.commit import Commit
from state_store.errors import DamagedStore
from state_store.store import Store
from stream.events.messages import Message
from stream.events.spelling import folded
from stream.logs import log
from stream.portfolios.listing import listed
from stream.portfolios.portfolio import Identity, Outcome, Portfolio
from stream.portfolios.settings_policy import SettingsPolicy

CACHE_BYTES = 2**30
CHECKPOINT_LAG = 16


@dataclass
class _Slot:
    portfolio: Portfolio
    lock: threading.Lock = field(default_factory=threading.Lock)
    users: int = 0
    last_event: int = 0  # Its place among all the events that have come, or 0.
    event_before: int = 0


class Portfolios:
    """Every way in calls `take`. Leaving the `with` block brings the checkpoints up to date."""

    def __init__(self, store: Store, policy: SettingsPolicy, cache_bytes: int = CACHE_BYTES) -> None:
        self.store = listed(store)
        self.policy = policy
        self.cached_bytes = 0
        self.checkpoint_failed: Callable[[], None] = lambda: None
        self._cache_bytes = cache_bytes
        self._events = count(1)
        self._slots: dict[str, _Slot] = {}
        self._cached: OrderedDict[str, int] = OrderedDict()  # Sizes, least recently used first.
        self._spellings: dict[str, str] = {}  # The names in use here, by their folded form.
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def take(self, message: Message, identity: Identity = "id") -> Outcome:
        """Take an event durably. InputError refuses it; after OSError or DamagedStore, send it again."""
        try:
            return self.commit(message, identity)
        finally:
            self.tidy(message.portfolio)

    def commit(self, message: Message, identity: Identity = "id") -> Outcome:
        """The half of `take` that must come before an acknowledgement."""
        with self.using(self.spelling_of(message.portfolio)) as portfolio:
            slot = self._slots[portfolio.name]
            slot.event_before, slot.last_event = slot.last_event, next(self._events)
            return portfolio.take(message, identity)

    def spelling_of(self, name: str) -> str:
        """The portfolio that takes the events for a name, which may respell its own. Call `using` with it next."""
        if self._is_in_use(name):
            return name
        found = self.store.spelling_of(name)
        if found != name or self.store.log(name).numbers():
            return found
        with self._lock:  # Two spellings of a new name may come at once.
            claimed = self._spellings.setdefault(folded(name), name)
        return name if claimed != name and self.store.is_emptied(claimed) else claimed

    def _is_in_use(self, name: str) -> bool:
        slot = self._slots.get(name)
        return slot is not None and not slot.portfolio.is_empty and not slot.portfolio.summary.is_emptied

    def tidy(self, name: str) -> None:
        """The half that can come after: bound the lags of the checkpoint and the index, and the cache."""
        if name not in self._slots:
            name = self._spellings.get(folded(name), name)
        slot = self._slots.get(name)
        if slot is not None and (slot.portfolio.unsaved >= CHECKPOINT_LAG or slot.portfolio.index_lags):
            self.checkpoint(name)
        while victim := self._claim_victim():
            with self.using(victim) as portfolio:
                self._try_checkpoint(portfolio)
                portfolio.forget_state()

    def state(self, name: str) -> State:
        """A portfolio's latest state. It writes nothing; a writer calls `tidy` afterwards."""
        with self.using(name) as portfolio:
            portfolio.refresh()
            if portfolio.settings is None:
                raise InputError(
                    f"{self.store.location} has no result for portfolio {name!r}. Check the name."
                )
            return portfolio.state()

    def check_settings(self, name: str) -> Commit | None:
        """The commit of a portfolio's latest result, if any. UnusableStore if it has other settings."""
        commit = (commits := self.store.log(name)).latest()
        if commit is not None:
            self.policy.check(commit, commits)
        return commit

    def recover(self, name: str) -> None:
        """Check a portfolio's log, and bring forward a checkpoint that a crash left behind."""
        with self.using(name) as portfolio:
            portfolio.refresh()
            self._try_checkpoint(portfolio)
        self.tidy(name)

    def lagging(self) -> list[str]:
        """The cached portfolios whose checkpoint is behind their log."""
        with self._lock:
            return [name for name in self._cached if self._slots[name].portfolio.checkpoint_lags]

    def checkpoint(self, name: str) -> None:
        with self.using(name) as portfolio:
            self._try_checkpoint(portfolio)

    def close(self) -> None:
        for name in self.lagging():
            self.checkpoint(name)

    @contextmanager
    def using(self, name: str) -> Iterator[Portfolio]:
        """Have a portfolio to oneself."""
        with self._lock:
            if name not in self._slots:
                self._slots[name] = _Slot(Portfolio(self.store, name, self.policy))
                self._spellings.setdefault(folded(name), name)
            slot = self._slots[name]
            slot.users += 1
        with slot.lock:
            try:
                yield slot.portfolio
            finally:
                self._account(name, slot, slot.portfolio.nbytes)

    def _account(self, name: str, slot: _Slot, size: int) -> None:
        with self._lock:
            slot.users -= 1
            self.cached_bytes += size - self._cached.pop(name, 0)
            if size:
                self._cached[name] = size
            elif slot.portfolio.is_empty and not slot.users:
                del self._slots[name]  # Refused events leave nothing behind, whatever names they bear.
                if self._spellings.get(folded(name)) == name:
                    del self._spellings[folded(name)]

    def _claim_victim(self) -> str | None:
        """A state that nobody is using, if the cache is too full. The most recent stays, however large.

        It is the least recently used, unless one just used had waited even longer for its event. At a close each
        portfolio gets one event in turn, and dropping the oldest would lose every state just before it is needed.
        """
        with self._lock:
            if self.cached_bytes <= self._cache_bytes:
                return None
            newest = next(reversed(self._cached))

            def first_free(names: Iterable[str]) -> str | None:
                return next((name for name in names if name != newest and not self._slots[name].users), None)

            oldest, recent = first_free(self._cached), first_free(reversed(self._cached))
            if oldest is None or recent is None:
                return None
            comes_seldom = self._slots[recent].event_before < self._slots[oldest].last_event
            victim = recent if comes_seldom else oldest
            self.cached_bytes -= self._cached.pop(victim)
            return victim

    def _try_checkpoint(self, portfolio: Portfolio) -> None:
        """The log holds everything, so a checkpoint that cannot be written costs only time later."""
        try:
            portfolio.checkpoint()
        except (OSError, MemoryError, DamagedStore) as error:
            self.checkpoint_failed()
            log.warning("checkpoint not written", portfolio=portfolio.name, reason=str(error))

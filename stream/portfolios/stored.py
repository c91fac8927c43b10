"""A portfolio as its store holds it: the log, and the state that a checkpoint and the later commits give."""

import dataclasses
from collections.abc import Iterator

import msgspec
from msgspec import Struct

from filters.errors import InputError
from filters.fit import refitted
from filters.model.settings import Settings
from filters.results import Result
from filters.smc.state import State
from state_store.checkpoint_format import DamagedCheckpoint
from state_store.checkpoints import Checkpoints
from state_store.commit import FORMAT, Commit
from state_store.commit_log import LogWriter
from state_store.errors import DamagedStore
from state_store.log_index import LogIndex
from state_store.store import Store
from stream.events.aggregation import Aggregator
from stream.events.messages import Message
from stream.events.payments import Payments
from stream.logs import log
from stream.portfolios.commit_fields import Note, horizon_of, message_of, note_of, result_of
from stream.portfolios.feed import Feed, caught_up, event_of, logged, with_horizon
from stream.portfolios.log_summary import LogSummary
from stream.portfolios.settings_policy import SettingsPolicy
from stream.update import absorbed, update, valued


class _Indexed(Struct):
    """The notes of an index."""

    summary: bytes  # As JSON, which holds a seed of any size.
    aggregator: Aggregator | None


class StoredPortfolio:
    """For one thread at a time. Memory only ever trails the log, so any failure leaves this usable."""

    def __init__(self, store: Store, name: str, policy: SettingsPolicy) -> None:
        self.name = name
        self.summary = LogSummary()
        self.unsaved = 0  # Updates since the state was last read from a checkpoint or written to one.
        self._policy = policy
        self._writer = LogWriter(store.storage, name)
        self._log = self._writer.log
        self._checkpoints = Checkpoints(self._log)
        self._index = LogIndex(self._writer)
        self._aggregator: Aggregator | None = None
        self._aggregator_at = 0  # The number of the last commit that it has taken in.
        self._state: State | None = None
        self._state_at = 0
        self._saved_at: int | None = None
        self._damaged: set[str] = set()
        self._is_checked = False

    @property
    def settings(self) -> Settings | None:
        """Those that it started with; None before its first result."""
        return self.summary.settings

    @property
    def is_empty(self) -> bool:
        return self._writer.length == 0

    @property
    def nbytes(self) -> int:
        return 0 if self._state is None else self._state.nbytes

    @property
    def checkpoint_lags(self) -> bool:
        return (self._saved_at or 0) < self._writer.result_in

    @property
    def index_lags(self) -> bool:
        return self._index.is_due

    def number_of(self, id: str) -> int:
        """The number of the commit that holds an event which was taken."""
        return self._writer.ids[id]

    def refresh(self) -> None:
        """Read the commits that are new to this process."""
        if self.is_empty:
            self._index.resume(self._take_notes)
        for commit in self._writer.catch_up():
            self.summary.add(commit)
        if self.settings is not None and not self._is_checked:
            self._policy.check(self._read(self._writer.result_in), self._log)
            self._is_checked = True
        if self._saved_at is None:
            newest = self._checkpoints.listing()[:1]
            for number, name in newest:
                self._checkpoints.check_not_ahead(number, name)
            self._log.storage.settle(self._checkpoints.folder)
            self._saved_at = newest[0][0] if newest else 0

    def state(self) -> State:
        """The state after the commits seen: the newest sound checkpoint, and the log from there on."""
        if self.settings is None:
            return State(self.name, self._policy.settings)
        if self._state is None:
            self._state_at, self._state = self._restore(self.settings)
        if self._state_at < (number := self.summary.last_withdrawal):
            self._advance(self._retraced(self.settings, number), number)
        for number in range(self._state_at + 1, self._writer.result_in + 1):
            commit = self._read(number)
            if commit.has_result:
                self._advance(self._redo(self._state, commit), number)
        return self._state

    def published(self) -> Result | None:
        """The latest result, if an earlier model made it, so that the state's own reserve differs."""
        return result_of(self._read(self._writer.result_in)) if self.summary.result_format < FORMAT else None

    def checkpoint(self) -> None:
        if self.checkpoint_lags:
            state = self.state()
            while self._damaged:
                self._checkpoints.discard(name := next(iter(self._damaged)))
                self._damaged.remove(name)
            if self.checkpoint_lags:
                self._writer.settle()
                self._checkpoints.write(self._state_at, state)
                self._saved_at, self.unsaved = self._state_at, 0
        if self.index_lags:
            notes = _Indexed(msgspec.json.encode(self.summary), self._aggregator_for(None))
            self._index.write(msgspec.msgpack.encode(notes))

    def repair(self) -> None:
        """Leave one sound checkpoint, of the latest result."""
        self.refresh()
        self.state()
        self.checkpoint()
        for number, name in self._checkpoints.listing():
            if name in self._damaged or number < self._state_at:
                self._checkpoints.discard(name)

    def forget_state(self) -> None:
        self._state, self.unsaved = None, 0

    def _take_notes(self, number: int, data: bytes) -> None:
        notes = msgspec.msgpack.decode(data, type=_Indexed)
        self.summary = msgspec.json.decode(notes.summary, type=LogSummary)
        self._aggregator, self._aggregator_at = notes.aggregator, number

    def _aggregator_for(self, message: Message | None) -> Aggregator | None:
        """None where neither the log nor the message holds payments."""
        known, length = self._aggregator, self._writer.length
        if self._aggregator_at != length:
            if known is not None and known.sums and self.summary.last_withdrawal <= self._aggregator_at:
                known = caught_up(known, logged(self._commits(first=self._aggregator_at + 1)))
            else:
                known = None
        if known is None and (self.summary.has_payments or isinstance(message, Payments)):
            feed = Feed(logged(self._commits()), self.summary.withdrawn())
            for _ in feed.events():
                pass
            known = feed.aggregator()
        self._aggregator, self._aggregator_at = known, length
        return known

    def _advance(self, state: State, number: int) -> None:
        self._state, self._state_at = state, number
        self.unsaved += 1

    def _read(self, number: int) -> Commit:
        return self._log.read(number)[0]

    def _commits(self, last: int | None = None, first: int = 1) -> Iterator[Commit]:
        return (commit for commit, _ in self._log.span(first, last or self._writer.length))

    def _redo(self, state: State, commit: Commit) -> State:
        """The result is not compared with the stored one: its last bits may differ on another processor."""
        note, threads = note_of(commit), self._policy.threads
        event = event_of(message_of(commit), note)
        try:
            if commit.format == FORMAT:
                return update(with_horizon(state, note), event, threads)[0]
            # In format 1 the first event fixed the horizon.
            after = absorbed(with_horizon(state, Note(horizon=horizon_of(commit))), event, threads)
            return valued(
                dataclasses.replace(after, settings=state.settings, sequence=commit.sequence), threads
            )
        except InputError as error:
            raise self._not_taken(commit.number, error) from None

    def _retraced(self, settings: Settings, number: int) -> State:
        """The state after the last withdrawal, which is in the commit of that number."""
        feed, threads = Feed(logged(self._commits(number)), self.summary.withdrawn()), self._policy.threads
        try:
            state = feed.state(self.name, settings, threads)
        except InputError as error:
            raise self._not_taken(number, error) from None
        return valued(dataclasses.replace(state, sequence=self._read(number).sequence), threads)

    def _not_taken(self, number: int, error: InputError) -> DamagedStore:
        return DamagedStore(f"{self._log.place(self._log.key(number))} cannot be taken again: {error}")

    def _restore(self, settings: Settings) -> tuple[int, State]:
        for number, name in self._checkpoints.listing():
            try:
                if number <= self._writer.length:
                    state = self._checkpoints.read(number, name)
                    self._saved_at = number
                    if self._read(number).format < FORMAT:  # An earlier model fitted it.
                        state = valued(refitted(state, self._policy.threads).state, self._policy.threads)
                    return number, state
            except FileNotFoundError:
                continue
            except DamagedCheckpoint as error:
                self._damaged.add(name)
                log.warning(
                    "damaged checkpoint; rebuilding from the log",
                    portfolio=self.name,
                    file=self._checkpoints.place(name),
                    reason=str(error),
                )
        self._saved_at = 0
        return 0, State(self.name, settings)

"""One stored portfolio: an event may arrive many times, changes the state once, and is then never lost."""

from dataclasses import dataclass
from itertools import count
from typing import Literal

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from filters import limits
from filters.errors import InputError
from filters.model.settings import Settings
from filters.smc.state import State
from state_store.checkpoint_format import DamagedCheckpoint
from state_store.checkpoints import Checkpoints
from state_store.commit import NULL, Commit
from state_store.commit_log import LogWriter
from state_store.errors import DamagedStore, Fenced
from state_store.store import Store
from stream.events.aggregation import Aggregator
from stream.events.cells import Event
from stream.events.messages import Message, same_content
from stream.events.payments import Payments
from stream.logs import log
from stream.portfolios.commit_fields import closing_of, event_of, message_of, settings_of
from stream.portfolios.settings_policy import SettingsPolicy
from stream.update import has_changes, update

# How a repeat is known. The last two are for tables, which have a name but no id; they take the first free
# id of `name`, `name#2`, `name#3`, …
#   id       It has an id that was seen before.
#   name     It equals the last table of that name. One with no news is logged, but gets no result.
#   content  It holds no new or changed cell.
Identity = Literal["id", "name", "content"]
Status = Literal["taken", "gathered", "unchanged", "repeat"]

FENCED_ATTEMPTS = 8


class Conflict(InputError):
    """The id is taken by an event with other content."""


@dataclass(frozen=True)
class Outcome:
    """What came of an event. `result` is its JSON line as published, if it has one."""

    status: Status
    portfolio: str
    id: str
    result: bytes | None = None


class Portfolio:
    """For one thread at a time. Memory only ever trails the log, so any failure leaves this usable."""

    def __init__(self, store: Store, name: str, policy: SettingsPolicy) -> None:
        self.name = name
        self.settings: Settings | None = None
        self.unsaved = 0  # Updates since the state was last read from a checkpoint or written to one.
        self._policy = policy
        self._writer = LogWriter(store.storage, name)
        self._log = self._writer.log
        self._checkpoints = Checkpoints(self._log)
        self._state: State | None = None
        self._state_at = 0
        self._saved_at: int | None = None
        self._damaged: set[str] = set()
        self._has_payments = False
        self._aggregator: Aggregator | None = None

    @property
    def is_empty(self) -> bool:
        return self._writer.length == 0

    @property
    def nbytes(self) -> int:
        return 0 if self._state is None else self._state.nbytes

    @property
    def checkpoint_lags(self) -> bool:
        return (self._saved_at or 0) < self._writer.result_in

    def number_of(self, id: str) -> int:
        """The number of the commit that holds an event which was taken."""
        return self._writer.ids[id]

    def take(self, message: Message, identity: Identity = "id") -> Outcome:
        """Commit an event. If another writer gets there first, read what it wrote and start again."""
        for _ in range(FENCED_ATTEMPTS - 1):
            try:
                return self._take(message, identity)
            except Fenced:
                log.warning("fenced by another writer; catching up", portfolio=self.name, event_id=message.id)
        return self._take(message, identity)

    def refresh(self) -> None:
        """Read the commits that are new to this process."""
        for commit in self._writer.catch_up():
            if commit.has_result and self.settings is None:
                self._policy.check(commit, self._log.storage.location)
                self.settings = settings_of(commit)
            self._has_payments |= commit.derived != NULL
            self._aggregator = None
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
        for number in range(self._state_at + 1, self._writer.result_in + 1):
            commit, _ = self._log.read(number)
            if commit.has_result:
                self._advance(self._redo(self._state, commit), number)
        return self._state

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

    def _take(self, message: Message, identity: Identity) -> Outcome:
        self.refresh()
        earlier, id = self._earlier(message.id, identity)
        if earlier is not None and same_content(message_of(earlier), message):
            self._writer.settle()
            result = bytes(earlier.result) if earlier.has_result else None
            return Outcome("repeat", self.name, earlier.id, result)
        if earlier is not None and identity == "id":
            raise Conflict(
                f"portfolio {self.name!r} already has an event {id!r} with other content. "
                "Give a correction a new id."
            )
        message = replace(message, id=id) if id != message.id else message
        if isinstance(message, Payments):
            aggregated = self._aggregated().with_payments(message)
            return self._close(message, aggregated, aggregated.closed_by(message, self._policy.lateness_days))
        if identity != "id" and not has_changes(self.state(), message):
            if identity == "name":
                self._writer.append(id, msgspec.json.encode(message), result=None)
            self._writer.settle()
            return Outcome("unchanged", self.name, id)
        aggregator = self._aggregated().with_cells(message) if self._has_payments else None
        outcome = self._commit(message, message, NULL)
        self._aggregator = aggregator
        return outcome

    def retake(self, commit: Commit) -> None:
        """Take a commit of another store as it was taken there, unless this log already has it."""
        self.refresh()
        message, closing = message_of(commit), closing_of(commit)
        if commit.number <= self._writer.length:
            if message_of(self._log.read(commit.number)[0]) != message:
                raise InputError(
                    f"{self._log.storage.location} holds another history of {self.name!r}. Give a new folder."
                )
        elif isinstance(message, Payments) and closing is not None:
            self._close(message, self._aggregated().with_payments(message), closing.closed)
        elif commit.has_result:
            self._take(message, "id")
        else:
            self._writer.append(message.id, bytes(commit.message), result=None)

    def _earlier(self, id: str, identity: Identity) -> tuple[Commit | None, str]:
        """The commit that an event may be a repeat of, and the id that it gets if it is not."""
        ids = self._writer.ids
        number = ids.get(id)
        if identity != "id":
            stem, copies = id[: limits.NAME_LENGTH - 12], count(2)
            while id in ids:
                number, id = ids[id], f"{stem}#{next(copies)}"
        return None if number is None or identity == "content" else self._log.read(number)[0], id

    def _close(self, message: Payments, aggregator: Aggregator, closed: int | None) -> Outcome:
        closing = aggregator.release(message, closed)
        outcome = self._commit(message, closing.event, Raw(msgspec.json.encode(closing)))
        self._has_payments, self._aggregator = True, aggregator.after(closing)
        return outcome

    def _commit(self, message: Message, event: Event | None, derived: Raw) -> Outcome:
        received = msgspec.json.encode(message)
        if event is None:
            self._writer.append(message.id, received, derived=derived, result=None)
            return Outcome("gathered", self.name, message.id)
        state, result = update(self.state(), event, self._policy.threads)
        line, settings = msgspec.json.encode(result), Raw(msgspec.json.encode(state.settings))
        commit = self._writer.append(message.id, received, derived=derived, settings=settings, result=line)
        self.settings = state.settings
        self._advance(state, commit.number)
        return Outcome("taken", self.name, message.id, line)

    def _advance(self, state: State, number: int) -> None:
        self._state, self._state_at = state, number
        self.unsaved += 1

    def _redo(self, state: State, commit: Commit) -> State:
        """The result is not compared with the stored one: its last bits may differ on another processor."""
        try:
            return update(state, event_of(commit), self._policy.threads)[0]
        except InputError as error:
            place = self._log.place(self._log.key(commit.number))
            raise DamagedStore(f"{place} cannot be taken again: {error}") from None

    def _restore(self, settings: Settings) -> tuple[int, State]:
        for number, name in self._checkpoints.listing():
            try:
                if number <= self._writer.length:
                    state = self._checkpoints.read(number, name)
                    self._saved_at = number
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

    def _aggregated(self) -> Aggregator:
        if self._aggregator is None:
            aggregator = Aggregator()
            for number in range(1, self._writer.length + 1):
                commit, _ = self._log.read(number)
                message, closing = message_of(commit), closing_of(commit)
                if isinstance(message, Payments) and closing is not None:
                    aggregator = aggregator.with_payments(message).after(closing)
                elif isinstance(message, Event) and commit.has_result:
                    aggregator = aggregator.with_cells(message)
            self._aggregator = aggregator
        return self._aggregator

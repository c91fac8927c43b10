"""One stored portfolio: an event may arrive many times, changes the state once, and is then never lost."""

import dataclasses
import difflib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Literal

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from filters import limits
from filters.errors import InputError
from filters.fit import refitted
from filters.model.settings import Settings
from filters.results import Result
from filters.smc.state import State
from state_store.checkpoint_format import DamagedCheckpoint
from state_store.checkpoints import Checkpoints
from state_store.commit import FORMAT, Commit
from state_store.commit_log import LogWriter
from state_store.errors import DamagedStore, Fenced
from state_store.store import Store
from stream.events.aggregation import Aggregator
from stream.events.cells import Event
from stream.events.decisions import Assumptions, Signature, Withdrawal
from stream.events.messages import Message, Rehearsal, parse_message, same_content
from stream.events.payments import Payments
from stream.events.spelling import respelt
from stream.guards import Implausible
from stream.logs import log
from stream.portfolios.commit_fields import Note, derived, horizon_of, message_of, note_of, result_of
from stream.portfolios.feed import Feed, Logged, logged, with_horizon
from stream.portfolios.intake import Intake, intake
from stream.portfolios.log_summary import LogSummary
from stream.portfolios.settings_policy import SettingsPolicy
from stream.update import absorbed, update, valued, withdrawn
from stream.validation import naming

# How a repeat is known. The last two are for tables, which have a name but no id; they take the first free
# id of `name`, `name#2`, `name#3`, …
#   id       It has an id that was seen before. That of a withdrawn event may be given to another.
#   name     It equals the last table of that name. One with no news is logged, but gets no result.
#   content  It holds no new or changed cell.
Identity = Literal["id", "name", "content"]
Status = Literal["taken", "gathered", "signed", "checked", "unchanged", "repeat"]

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
        self.summary = LogSummary()
        self.unsaved = 0  # Updates since the state was last read from a checkpoint or written to one.
        self._policy = policy
        self._writer = LogWriter(store.storage, name)
        self._log = self._writer.log
        self._checkpoints = Checkpoints(self._log)
        self._state: State | None = None
        self._state_at = 0
        self._saved_at: int | None = None
        self._damaged: set[str] = set()
        self._is_checked = False
        self._aggregator: Aggregator | None = None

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
            self.summary.add(commit)
            self._aggregator = None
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

    def rehearse(self, messages: Iterable[Message], identity: Identity, guards_only: bool = False) -> State:
        """Raise what `take` would for any of some events, with nothing fitted or stored. Gives the unfitted state.

        What follows a withdrawal is checked only when it is taken, since that needs the log to be taken again.
        """
        self.refresh()
        state, aggregator, seen = self.state(), self._aggregator_for(None), set()
        for message in messages:
            try:
                if self._identified(message, identity)[0] or (identity == "id" and message.id in seen):
                    continue
                if isinstance(message, Withdrawal):
                    break
                if isinstance(message, Event | Payments | Assumptions):
                    if isinstance(message, Payments) and aggregator is None:
                        aggregator = self._aggregator_for(message)
                    taken = self._intake(state, aggregator, message)
                    state, aggregator = taken.unfitted, taken.aggregator
                    seen.add(message.id)
            except InputError as error:
                if isinstance(error, Implausible) or not guards_only:
                    raise
        return state

    def without(self, message: Withdrawal, pending: Sequence[Logged] = ()) -> tuple[State, Note, list[str]]:
        """The fitted state without a withdrawal's events, its commit's note, and warnings.

        `pending` are events that a what-if has put after the log.
        """
        more = {each.id: each.withdraw for each, _ in pending if isinstance(each, Withdrawal)}
        ids, gone = [*self._writer.ids, *(each.id for each, _ in pending)], self.summary.withdrawn(more)
        with naming(message):
            for id in message.withdraw:
                if id in gone:
                    raise InputError(
                        f"{id!r} is already withdrawn, by {gone[id]!r}. `evoreserve log` lists the ids."
                    )
                if id not in ids:
                    near = "".join(
                        f" Did you mean {each!r}?" for each in difflib.get_close_matches(id, ids, 1)
                    )
                    raise InputError(
                        f"there is no event {id!r} to withdraw.{near} `evoreserve log` lists the ids."
                    )
            # No event has an empty id, so this one cannot be taken for another.
            feed = Feed(
                [*logged(self._commits()), *pending], self.summary.withdrawn(more | {"": message.withdraw})
            )
            try:
                state = feed.state(self.name, self.settings or self._policy.settings, self._policy.threads)
            except InputError as error:
                raise InputError(f"what is left could not be taken, so withdraw that too. {error}") from None
        note = Note(
            closed=feed.aggregator().closed if feed.has_payments else None,
            left=None if state.ledger else "payments" if feed.has_payments else "nothing",
        )
        return state, note, [f"The close {id!r} no longer has payments to close." for id in feed.passed_over]

    def retake(self, commit: Commit) -> None:
        """Take a commit of another store as it was taken there, unless this log already has it. No guard is asked."""
        self.refresh()
        message, note = message_of(commit), note_of(commit)
        if "horizon" in self._policy.given:
            note = replace(note, horizon=None)
        if commit.number <= self._writer.length:
            if message_of(self._read(commit.number)) != message:
                raise InputError(
                    f"{self._log.storage.location} holds another history of {self.name!r}. Give a new folder."
                )
        elif isinstance(message, Withdrawal):
            self._withdraw(message, recomputed=True)
        else:
            self._aggregator = None
            self._commit(
                message, note, _event_of(message, note) if commit.has_result else None, recomputed=True
            )

    def _take(self, message: Message, identity: Identity) -> Outcome:
        self.refresh()
        if isinstance(message, Rehearsal):
            self.rehearse(map(parse_message, message.rehearse), identity, message.guards_only)
            return Outcome("checked", self.name, message.id)
        earlier, id = self._identified(message, identity)
        if earlier is not None:
            self._writer.settle()
            holder = self._read(earlier.result_in) if isinstance(message, Signature) else earlier
            return Outcome(
                "repeat", self.name, earlier.id, bytes(holder.result) if holder.has_result else None
            )
        message = replace(message, id=id) if id != message.id else message
        if isinstance(message, Withdrawal):
            return self._withdraw(message)
        if isinstance(message, Signature):
            return self._sign(message)
        # Payments that wait need no fit, but the ledger tells whether they are plausible.
        taken = self._intake(self.state(), self._aggregator_for(message), message)
        if identity != "id" and not taken.has_changes:
            if identity == "name":
                self._commit(message, Note(lines=taken.note.lines), None)
                self._aggregator = taken.aggregator
            self._writer.settle()
            return Outcome("unchanged", self.name, id)
        outcome = self._commit(message, taken.note, taken.event)
        self._aggregator = taken.aggregator
        return outcome

    def _identified(self, message: Message, identity: Identity) -> tuple[Commit | None, str]:
        """The commit that an event repeats, if any, and otherwise the id that it gets."""
        ids, id, copies, namesakes = self._writer.ids, message.id, count(2), []
        gone = self.summary.withdrawn() if identity == "id" and id in ids else {}
        while id in ids:
            namesakes.append(id)
            if identity == "id" and id not in gone:
                break
            id = f"{message.id[: limits.NAME_LENGTH - 12]}#{next(copies)}"
        for each in {"id": namesakes, "name": namesakes[-1:], "content": []}[identity]:
            if same_content(message_of(earlier := self._read(ids[each])), message):
                return earlier, each
        if id in ids:
            raise Conflict(
                f"portfolio {self.name!r} already has an event {id!r} with other content. "
                "Give a correction a new id, or withdraw that event first."
            )
        return None, id

    def _intake(
        self, state: State, aggregator: Aggregator | None, message: Event | Payments | Assumptions
    ) -> Intake:
        return intake(state, aggregator, message, self._policy, self.summary.horizon_is_from_a_file)

    def _withdraw(self, message: Withdrawal, recomputed: bool = False) -> Outcome:
        remaining, note, warnings = self.without(message)
        state, result = withdrawn(self.state(), remaining, message.id, self._policy.threads, self.published())
        self._aggregator = None
        result = replace(result, warnings=(*warnings, *result.warnings), recomputed=recomputed)
        return self._publish(message, note, state, result)

    def _sign(self, message: Signature) -> Outcome:
        latest = self._read(self._writer.result_in) if self._writer.result_in else None
        gone = self.summary.withdrawn()
        with naming(message):
            if latest is None or note_of(latest).left:
                raise InputError(
                    "the portfolio has no result to sign. Check its name, or send its cells first."
                )
            if message.sequence not in (None, latest.sequence):
                raise InputError(
                    f"the latest result is number {latest.sequence}, not {message.sequence}. Review it."
                )
            for id, label in self.summary.signatures.items():
                if label == message.sign and id not in gone:
                    raise InputError(
                        f"{label!r} is signed already. Give another label, or withdraw {id!r} first."
                    )
        self._commit(message, Note(), None)
        return Outcome("signed", self.name, message.id, bytes(latest.result))

    def _commit(
        self, message: Message, note: Note, event: Event | Assumptions | None, recomputed: bool = False
    ) -> Outcome:
        if event is None:
            received = msgspec.json.encode(message)
            self.summary.add(self._writer.append(message.id, received, derived=derived(note), result=None))
            return Outcome("gathered", self.name, message.id)
        state, result = update(
            with_horizon(self.state(), note), event, self._policy.threads, self.published()
        )
        return self._publish(message, note, state, replace(result, recomputed=recomputed))

    def _publish(self, message: Message, note: Note, state: State, result: Result) -> Outcome:
        received, line = msgspec.json.encode(message), msgspec.json.encode(result)
        settings = Raw(msgspec.json.encode(state.settings))
        commit = self._writer.append(
            message.id, received, derived=derived(note), settings=settings, result=line
        )
        self.summary.add(commit)
        self._is_checked = True
        self._advance(state, commit.number)
        return Outcome("taken", self.name, message.id, line)

    def _advance(self, state: State, number: int) -> None:
        self._state, self._state_at = state, number
        self.unsaved += 1

    def _read(self, number: int) -> Commit:
        return self._log.read(number)[0]

    def _commits(self, last: int | None = None) -> Iterator[Commit]:
        return map(self._read, range(1, (last or self._writer.length) + 1))

    def _redo(self, state: State, commit: Commit) -> State:
        """The result is not compared with the stored one: its last bits may differ on another processor."""
        note, threads = note_of(commit), self._policy.threads
        event = _event_of(message_of(commit), note)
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

    def _aggregator_for(self, message: Message | None) -> Aggregator | None:
        """None where neither the log nor the message holds payments."""
        if self._aggregator is None and (self.summary.has_payments or isinstance(message, Payments)):
            feed = Feed(logged(self._commits()), self.summary.withdrawn())
            for _ in feed.events():
                pass
            self._aggregator = feed.aggregator()
        return self._aggregator


def _event_of(message: Message, note: Note) -> Event | Assumptions:
    """What `update` was given to make a commit's result."""
    event = note.event or respelt(message, note.lines)
    assert isinstance(event, Event | Assumptions)
    return event

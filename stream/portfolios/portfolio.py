"""Take an event into a portfolio: it may arrive many times, changes the state once, and is then never lost."""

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
from filters.results import Result
from filters.smc.state import State
from state_store.commit import Commit
from state_store.errors import Fenced
from stream.events.aggregation import Aggregator
from stream.events.cells import Event
from stream.events.decisions import Assumptions, Signature, Withdrawal
from stream.events.messages import Message, Rehearsal, parse_message, same_content
from stream.events.payments import Payments
from stream.guards import Implausible
from stream.logs import log
from stream.portfolios.commit_fields import Note, derived, message_of, note_of
from stream.portfolios.feed import Feed, Logged, event_of, logged, with_horizon
from stream.portfolios.intake import Intake, intake
from stream.portfolios.stored import StoredPortfolio
from stream.update import update, withdrawn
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


class Portfolio(StoredPortfolio):
    """An event is checked and fitted first. Only a durable commit then moves what is in memory."""

    def take(self, message: Message, identity: Identity = "id") -> Outcome:
        """Commit an event. If another writer gets there first, read what it wrote and start again."""
        for _ in range(FENCED_ATTEMPTS - 1):
            try:
                return self._take(message, identity)
            except Fenced:
                log.warning("fenced by another writer; catching up", portfolio=self.name, event_id=message.id)
        return self._take(message, identity)

    def rehearsed(
        self, messages: Iterable[Message], identity: Identity, guards_only: bool = False
    ) -> Iterator[Intake]:
        """What each of some events would do, with nothing fitted or stored. Raises what `take` would.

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
                    yield taken
            except InputError as error:
                if isinstance(error, Implausible) or not guards_only:
                    raise

    def rehearse(self, messages: Iterable[Message], identity: Identity, guards_only: bool = False) -> None:
        """Only raise what `take` would."""
        for _ in self.rehearsed(messages, identity, guards_only):
            pass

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
            self._commit(
                message, note, event_of(message, note) if commit.has_result else None, recomputed=True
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
                self._aggregator, self._aggregator_at = taken.aggregator, self._writer.length
            self._writer.settle()
            return Outcome("unchanged", self.name, id)
        outcome = self._commit(message, taken.note, taken.event)
        self._aggregator, self._aggregator_at = taken.aggregator, self._writer.length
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

"""What the filter is given for each message, and the state of a log without its withdrawn events."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace

from msgspec import structs

from filters.errors import InputError
from filters.model.settings import Settings
from filters.smc.state import State
from filters.triangle.periods import Timeline
from state_store.commit import Commit
from stream.events.aggregation import Aggregator, Closing
from stream.events.cells import Event
from stream.events.decisions import Assumptions, Withdrawal
from stream.events.diagonals import largest_development
from stream.events.messages import Message
from stream.events.payments import Payments
from stream.events.spelling import known_spellings, lines_in, respelt
from stream.grain import common_timeline, event_on
from stream.portfolios.commit_fields import Note, message_of, note_of
from stream.update import absorbed

Logged = tuple[Message, Note]


def logged(commits: Iterable[Commit]) -> list[Logged]:
    return [(message_of(commit), note_of(commit)) for commit in commits]


def event_of(message: Message, note: Note) -> Event | Assumptions:
    """What `update` was given to make a commit's result."""
    event = note.event or respelt(message, note.lines)
    assert isinstance(event, Event | Assumptions)
    return event


def with_horizon(state: State, note: Note) -> State:
    """The state with the choice of horizon that a commit's writer made, if any."""
    if note.horizon is None:
        return state
    horizon = None if note.horizon == "auto" else note.horizon
    return replace(state, settings=structs.replace(state.settings, horizon=horizon))


def with_cells(aggregator: Aggregator, event: Event) -> Aggregator:
    """Payments fix a portfolio's periods, so cells may have longer ones than those, and not shorter."""
    timeline = aggregator.timeline
    if timeline is not None and common_timeline(timeline, event.timeline) == timeline:
        event = event_on(timeline, event, None)
    return aggregator.with_cells(event)


def caught_up(aggregator: Aggregator, messages: Iterable[Logged]) -> Aggregator:
    """An aggregator that holds payments, after later messages as they were taken. None may be a withdrawal."""
    for given, note in messages:
        message = respelt(given, note.lines)
        if isinstance(message, Event):
            aggregator = with_cells(aggregator, message)
        elif isinstance(message, Payments):
            aggregator = aggregator.with_payments(message).after(Closing(note.closed, note.event))
    return aggregator


@dataclass
class Feed:
    """A log's messages as they would have been taken if the `withdrawn` ones had never come."""

    messages: list[Logged]
    withdrawn: Collection[str]
    passed_over: list[str] = field(default_factory=list)  # Closes that have no payments left to close.
    _aggregator: Aggregator | None = None
    _tables: list[Event] = field(default_factory=list)
    _lines: set[str] = field(default_factory=set)

    @property
    def has_payments(self) -> bool:
        return self._aggregator is not None and bool(self._aggregator.sums)

    def state(self, name: str, settings: Settings, threads: int | None) -> State:
        """Fitted, with no forecast. No guard is asked, since each of these events was taken once."""
        state = State(name, settings)
        for event, note in self.events():
            state = with_horizon(state, note)
            state = state if event is None else absorbed(state, event, threads)
        return state

    def aggregator(self) -> Aggregator:
        """The payments so far, once `events` has been gone through."""
        if self._aggregator is None:
            timeline: Timeline | None = None
            for event in self._tables:
                timeline = common_timeline(timeline or event.timeline, event.timeline)
            self._aggregator = Aggregator(timeline)
            for event in self._tables:
                self._aggregator = with_cells(self._aggregator, event)
        return self._aggregator

    def events(self) -> Iterator[tuple[Event | Assumptions | None, Note]]:
        """Where a withdrawn event let the horizon follow the data, its note stays: later events relied on it."""
        reaches, closed = self._reaches(), None
        as_logged = (
            not any(isinstance(message, Withdrawal) for message, _ in self.messages) and not self.withdrawn
        )
        for message, note in self.messages:
            has_closed = isinstance(message, Payments) and note.closed != closed
            closed = note.closed if isinstance(message, Payments | Withdrawal) else closed
            if message.id in self.withdrawn:
                if note.horizon == "auto":
                    yield None, note
                continue
            message = respelt(message, known_spellings(note.lines, self._lines))
            if isinstance(message, Assumptions):
                yield message, note
                continue
            self._lines |= lines_in(message)
            if isinstance(message, Event):
                if self._aggregator is None:
                    self._tables.append(message)
                else:
                    self._aggregator = with_cells(self._aggregator, message)
                yield structs.replace(message, reach=reaches.get(message.reach, message.reach)), note
            elif isinstance(message, Payments) and (
                event := self._released(message, note, as_logged, has_closed)
            ):
                yield event, note

    def _released(self, message: Payments, note: Note, as_logged: bool, has_closed: bool) -> Event | None:
        try:
            earlier = self.aggregator() if message.payments else self._aggregator or Aggregator()
            aggregator = earlier.with_payments(message)
            if as_logged:
                closing = Closing(note.closed, note.event)
            else:
                closed = aggregator.closed_by(message, note.lateness_days)
                if has_closed and note.closed is not None:  # Format 1 did not keep the days of lateness.
                    closed = max(note.closed, note.closed if closed is None else closed)
                closing = aggregator.release(message, closed)
        except InputError as error:
            if message.payments:
                raise InputError(f"event {message.id!r}: {error}") from None
            self.passed_over.append(message.id)
            return None
        self._aggregator = aggregator.after(closing)
        return closing.event

    def _reaches(self) -> dict[int | None, int]:
        """Where a withdrawn cell set the reach of its table, the reach of what is left of that table."""
        events = [each for each, _ in self.messages if isinstance(each, Event) and each.reach]
        lost = {e.reach for e in events if e.id in self.withdrawn and largest_development([e]) == e.reach}
        left = {
            reach: [e for e in events if e.reach == reach and e.id not in self.withdrawn] for reach in lost
        }
        return {reach: largest_development(each) for reach, each in left.items() if each}

"""Take each portfolio's events in the order of their event time, through the daemon's own `Portfolios`.

The particles stay in the store. Beam's state holds the number of the last commit whose result was put out,
and the events that still wait for the watermark.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import apache_beam as beam
import msgspec
from apache_beam.coders import BytesCoder, VarIntCoder
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.utils.shared import Shared
from apache_beam.utils.timestamp import Timestamp
from msgspec import Struct

from filters.errors import InputError
from state_store.errors import DamagedStore, Fenced
from state_store.store import Store
from stream.beam.staging import absolute
from stream.daemon.service import TRANSIENT
from stream.events.cells import Event
from stream.events.decisions import Signature, Withdrawal
from stream.events.diagonals import calendar_of
from stream.events.messages import Message, Rehearsal, parse_message
from stream.events.payments import Payments
from stream.logs import log
from stream.portfolios.cache import CACHE_BYTES, Portfolios
from stream.portfolios.portfolio import Identity, Outcome
from stream.portfolios.settings_policy import SettingsPolicy


class Job(Struct, frozen=True):
    """An event on its way to its portfolio. `receipt` names the note that its source waits for.

    A table has no id to know a stale copy by, so its job holds only while the log is `length` commits long.
    """

    message: bytes
    identity: Identity = "id"
    receipt: str | None = None
    length: int | None = None

    def keyed(self, portfolio: str) -> tuple[str, bytes]:
        return portfolio, msgspec.msgpack.encode(self)


class Refusal(Struct, frozen=True):
    """An element that changed nothing, and why."""

    event: object
    reason: str


class Delivery(Struct, frozen=True):
    """With no outcome, the event was `refused` for good, or `failed` through no fault of its own."""

    outcome: Outcome | None = None
    refused: str | None = None
    failed: str | None = None


class _Waiting(Struct, frozen=True, array_like=True):
    micros: int
    job: bytes

    @property
    def due(self) -> int:
        """A timer keeps only milliseconds, so one set for the exact time would fire just too soon, for ever."""
        return self.micros - self.micros % 1000


_POINTER = userstate.ReadModifyWriteStateSpec("pointer", VarIntCoder())
_WAITING = userstate.BagStateSpec("waiting", BytesCoder())
_EARLIEST = userstate.ReadModifyWriteStateSpec("earliest", VarIntCoder())
_DUE = userstate.TimerSpec("due", TimeDomain.WATERMARK)
POINTER, WAITING, EARLIEST = map(beam.DoFn.StateParam, (_POINTER, _WAITING, _EARLIEST))
DUE = beam.DoFn.TimerParam(_DUE)


class TakeInOrder(beam.DoFn):  # type: ignore[misc]
    """From `Job.keyed` to results as JSON, with the further outputs `refused` and `receipts`."""

    def __init__(self, location: str, policy: SettingsPolicy, cache_bytes: int = CACHE_BYTES) -> None:
        self._location = absolute(location)
        self._policy = policy
        self._cache_bytes = cache_bytes
        self._shared = Shared()  # One cache for all of a process's threads.

    def setup(self) -> None:
        self._portfolios: Portfolios = self._shared.acquire(
            lambda: Portfolios(Store(self._location), self._policy, self._cache_bytes)
        )

    def teardown(self) -> None:
        self._portfolios.close()

    def process(
        self,
        element: tuple[str, bytes],
        timestamp: Timestamp = beam.DoFn.TimestampParam,
        waiting: Any = WAITING,
        earliest: Any = EARLIEST,
        due: Any = DUE,
    ) -> Any:
        """A late event's timer is already due, so it is taken next, like any that the daemon gets."""
        waiting.add(msgspec.msgpack.encode(new := _Waiting(timestamp.micros, element[1])))
        if (first := earliest.read()) is None or new.due < first:
            earliest.write(first := new.due)
        due.set(Timestamp(micros=first))

    @userstate.on_timer(_DUE)  # type: ignore[untyped-decorator]
    def take_due(
        self,
        timestamp: Timestamp = beam.DoFn.TimestampParam,
        pointer: Any = POINTER,
        waiting: Any = WAITING,
        earliest: Any = EARLIEST,
        due: Any = DUE,
    ) -> Iterator[object]:
        held = [msgspec.msgpack.decode(each, type=_Waiting) for each in waiting.read()]
        later = [each for each in held if each.due > timestamp.micros]
        waiting.clear()
        earliest.clear()
        for each in later:
            waiting.add(msgspec.msgpack.encode(each))
        if later:
            earliest.write(first := min(each.due for each in later))
            due.set(Timestamp(micros=first))
        for job, message in _in_order([each for each in held if each.due <= timestamp.micros]):
            receipt = yield from self._take(job, message, pointer)
            if job.receipt is not None:
                yield beam.TaggedOutput("receipts", (job.receipt, msgspec.msgpack.encode(receipt)))

    def _take(self, job: Job, message: Message, pointer: Any) -> Any:
        """A fault of the store fails the bundle, unless the job's source will send it again."""
        try:
            outcome, results = self._commit(job, message, pointer)
        except TRANSIENT as error:
            if job.receipt is None:
                raise
            return Delivery(failed=str(error))
        except Exception as error:
            if not isinstance(error, InputError):
                log.exception("event failed", portfolio=message.portfolio, event_id=message.id)
            reason = str(error) if isinstance(error, InputError) else f"internal error: {error!r}"
            yield beam.TaggedOutput("refused", Refusal(job.message, reason))
            return Delivery(refused=reason)
        yield from results
        return Delivery(outcome)

    def _commit(self, job: Job, message: Message, pointer: Any) -> tuple[Outcome, list[bytes]]:
        """The results are those after the pointer, which a failed bundle does not move.

        So a retry puts out what its first attempt committed, and a duplicate puts out nothing.
        """
        name, store = self._portfolios.spelling_of(message.portfolio), self._portfolios.store
        commits, seen = store.log(name), pointer.read()
        if seen is not None:
            try:
                commits.read(seen)
            except DamagedStore as error:
                raise DamagedStore(f"The store is behind this pipeline's state. {error}") from None
        try:
            with self._portfolios.using(name) as portfolio:
                if job.length is not None and store.log(message.portfolio).find(job.length + 1) is not None:
                    raise Fenced(f"{message.portfolio!r} has moved on since {message.id!r} was read.")
                outcome = portfolio.take(message, job.identity)
                if outcome.status == "checked":
                    return outcome, []
                number = portfolio.number_of(outcome.id)
        finally:
            self._portfolios.tidy(name)
        results = list(commits.results(number if seen is None else seen + 1, number))
        pointer.write(max(number, seen or 0))
        return outcome, results


def _in_order(ripe: list[_Waiting]) -> list[tuple[Job, Message]]:
    """No runner keeps the order of arrival, so events of one timestamp go by their content."""
    jobs = [msgspec.msgpack.decode(each.job, type=Job) for each in ripe]
    messages = [_message_in(job) for job in jobs]
    order = sorted(range(len(ripe)), key=lambda n: (ripe[n].micros, *_rank(messages[n]), jobs[n].message))
    return [(jobs[n], messages[n]) for n in order]


def _message_in(job: Job) -> Message:
    """Only a source of ours makes a rehearsal, so it is no event that `parse_message` knows."""
    with suppress(msgspec.ValidationError):
        return msgspec.json.decode(job.message, type=Rehearsal)
    return parse_message(job.message)


def _rank(message: Message) -> tuple[int, int, str]:
    """Cells by their latest calendar period, then payments, closes, judgement, withdrawals, signatures."""
    if isinstance(message, Event):
        timeline = message.timeline
        return 0, max(calendar_of(cell, timeline) for cell in message.cells), ""
    if not isinstance(message, Payments):
        return (
            4 if isinstance(message, Signature) else 3 if isinstance(message, Withdrawal) else 2,
            0,
            message.at or "",
        )
    closes = message.watermark if message.close is None else message.close
    return 1, 0, "" if closes is None else str(closes).zfill(4)

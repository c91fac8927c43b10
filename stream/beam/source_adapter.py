"""Stand in for the daemon towards the inbox and Kafka, with a pipeline doing the work.

The sources hand their events over as they do to the daemon. The pipeline fetches them as jobs, and the
worker that takes one leaves a receipt in the scratch folder. So a file is moved, or an offset committed,
only once the store has the event, and nothing rests on how durable the runner's own state is.
"""

import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import count

import msgspec

from filters.errors import InputError
from state_store.store import Store
from stream.beam.staging import Staging
from stream.beam.stateful_update import Delivery, Job
from stream.daemon.backlog import Taker
from stream.daemon.metrics import Metrics
from stream.daemon.service import Source, Stopping
from stream.events.messages import Message
from stream.logs import log
from stream.portfolios.portfolio import Identity, Outcome

STOP = "orders/stop"
IN_FLIGHT = 256
BUSY_SECONDS = 0.05
STOP_CHECK_SECONDS = 1.0
# With no receipt for this long, a job was in a bundle that failed.
RESEND_SECONDS = 60.0
DRAIN_SECONDS = 30.0
# With no call for this long, the runner has moved the reader to another worker.
DESERTED_SECONDS = 120.0


@dataclass
class _Errand:
    message: Message
    identity: Identity
    future: Future[Outcome]
    job: Job | None = None
    sent_at: float = 0.0


class Relay:
    def __init__(self, staging: Staging, sources: Callable[[Taker], Sequence[Source]]) -> None:
        self.metrics = Metrics()
        self.stopping = threading.Event()
        self.ended = False
        self.deserted = False
        self._staging = staging
        self._store = Store(staging.location)
        self._folder, self._numbers = f"receipts-{secrets.token_hex(8)}", count()
        self._queue: deque[_Errand] = deque()
        self._sent: dict[str, _Errand] = {}
        self._changed = threading.Condition()
        self._wanted_at = time.monotonic()
        self._failure: BaseException | None = None
        self._threads = [self._start(source.name, source.run) for source in sources(self)]
        self._start("receipts", self._watch)
        log.info("ready", store=self._store.location)

    def submit(self, message: Message, source: str, identity: Identity) -> Future[Outcome]:
        errand = _Errand(message, identity, Future())
        with self._changed:
            if self.stopping.is_set():
                raise Stopping("The service is stopping.")
            self._queue.append(errand)
            self._changed.notify_all()
        return errand.future

    def refuse(self, source: str, reason: str, **place: object) -> None:
        log.warning("input refused", source=source, reason=reason, **place)

    def jobs(self, idle_seconds: float) -> list[tuple[str, bytes]]:
        """The jobs to put into the pipeline. While some are in it, the wait is short, so that timers fire."""
        with self._changed:
            if not self._queue or len(self._sent) >= IN_FLIGHT:
                self._changed.wait(0 if self.ended else BUSY_SECONDS if self._sent else idle_seconds)
            if self._failure is not None and self.ended:
                raise self._failure
            self._wanted_at = now = time.monotonic()
            while self._queue and len(self._sent) < IN_FLIGHT:
                self._sent[f"{self._folder}/{next(self._numbers)}"] = self._queue.popleft()
            due = {
                name: errand
                for name, errand in self._sent.items()
                if errand.job is None or now - errand.sent_at > RESEND_SECONDS
            }
        return [job for name, errand in due.items() if (job := self._job(name, errand, now))]

    def _job(self, name: str, errand: _Errand, now: float) -> tuple[str, bytes] | None:
        portfolio = errand.message.portfolio
        if errand.job is None:
            try:
                length = None if errand.identity == "id" else len(self._store.log(portfolio).numbers())
            except OSError as error:
                self._settle(name, Delivery(failed=str(error)))
                return None
            errand.job = Job(msgspec.json.encode(errand.message), errand.identity, name, length)
        errand.sent_at = now
        return errand.job.keyed(portfolio)

    def _start(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def run() -> None:
            try:
                work()
            except BaseException as error:  # `jobs` raises it, which fails the bundle.
                self._failure = self._failure or error
                self.stopping.set()

        (thread := threading.Thread(target=run, name=name, daemon=True)).start()
        return thread

    def _watch(self) -> None:
        try:
            self._collect_until_stopped()
            with self._changed:
                queued, self._queue = self._queue, deque()
            _turn_away(queued)
            deadline = time.monotonic() + DRAIN_SECONDS
            while self._sent and time.monotonic() < deadline:
                self._collect()
        finally:
            with self._changed:
                self.stopping.set()
                left, self._queue, self._sent = [*self._queue, *self._sent.values()], deque(), {}
            _turn_away(left)
            for thread in self._threads:
                thread.join()
            with self._changed:
                self.ended = True
                self._changed.notify_all()

    def _collect_until_stopped(self) -> None:
        check_at = 0.0
        while not self.stopping.is_set():
            self._collect()
            if (now := time.monotonic()) >= check_at:
                check_at, self.deserted = now + STOP_CHECK_SECONDS, now - self._wanted_at > DESERTED_SECONDS
                try:
                    if self.deserted or self._staging.read(STOP) is not None:
                        self.stopping.set()
                except OSError as error:
                    log.error("store not reached; trying again", reason=str(error))

    def _collect(self) -> None:
        time.sleep(BUSY_SECONDS)
        try:
            for name in self._staging.names(self._folder) if self._sent else ():
                if (note := self._staging.read(name)) is not None:
                    self._settle(name, msgspec.msgpack.decode(note, type=Delivery))
                    self._staging.delete(name)
                    self._wanted_at = time.monotonic()
        except OSError as error:
            log.error("receipts not read; trying again", reason=str(error))
            time.sleep(STOP_CHECK_SECONDS)

    def _settle(self, name: str, receipt: Delivery) -> None:
        with self._changed:
            errand = self._sent.pop(name, None)
        if errand is None:
            return  # Its job ran twice.
        line = log.bind(portfolio=errand.message.portfolio, event_id=errand.message.id)
        if (outcome := receipt.outcome) is not None:
            line.info(f"event {'repeated' if outcome.status == 'repeat' else outcome.status}")
            errand.future.set_result(outcome)
        elif receipt.refused is not None:
            line.warning("event refused", reason=receipt.refused)
            errand.future.set_exception(InputError(receipt.refused))
        else:
            line.error("event failed", reason=receipt.failed)
            errand.future.set_exception(OSError(receipt.failed))


def _turn_away(errands: Sequence[_Errand]) -> None:
    for errand in errands:
        errand.future.set_exception(Stopping("The service stopped before it had this event's receipt."))

"""The daemon: sources hand it events, and workers take them durably, each portfolio's in order."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Protocol

from structlog.contextvars import bound_contextvars

from filters.errors import InputError
from filters.kernels.runtime.threads import cores
from state_store.commit_log import Log
from state_store.errors import DamagedStore, UnusableStore
from stream.daemon.memory import give_back
from stream.daemon.metrics import Metrics
from stream.daemon.recovery import FIRST_PORTFOLIOS, Recovery
from stream.daemon.worker_pool import WorkerPool
from stream.events.messages import Message, rows_of
from stream.logs import log
from stream.portfolios.cache import Portfolios
from stream.portfolios.portfolio import Identity, Outcome

QUEUE_LIMIT = 1024
PORTFOLIO_SHARE = 4  # One portfolio may fill a quarter of the queue.
ROWS_A_PLACE = 1000  # A large event takes several places in it, which bounds the queue's memory.
TICK_SECONDS = 0.1
TICKS_A_TRIM = 50
IDLE_SECONDS = 0.5

Listener = Callable[[Outcome], None]


class Busy(Exception):
    """The queue is full."""


class Stopping(Exception):
    """The daemon stopped before it reached the event."""


# These say nothing against the event, so its source keeps it and tries again.
TRANSIENT = (OSError, MemoryError, DamagedStore, UnusableStore, Busy, Stopping)


class Source(Protocol):
    name: str

    def run(self) -> None:
        """Deliver events until the daemon's `stopping` is set."""


class Daemon:
    def __init__(
        self,
        portfolios: Portfolios,
        *,
        workers: int | None = None,
        queue_limit: int = QUEUE_LIMIT,
        stopping: threading.Event | None = None,
    ) -> None:
        """UnusableStore if the store is of a newer format, or was made with other settings.

        Only its first portfolios are checked here. `run` raises the same for a later one.
        """
        self.portfolios = portfolios
        self.store = portfolios.store
        self.metrics = Metrics()
        self.ready = threading.Event()
        self.stopping = stopping or threading.Event()
        self._workers = workers or max(4, 2 * cores())
        self._queue_limit = queue_limit
        self._queued: Counter[str] = Counter()
        self.waiting = 0
        self._lock = threading.Lock()
        self._listeners: tuple[Listener, ...] = ()
        self._broken: set[str] = set()
        self._in_doubt: set[str] = set()  # Their last write failed, and may have landed all the same.
        self._last_work = time.monotonic()
        self._failure: BaseException | None = None
        self.metrics.ready.set_function(self.ready.is_set)
        self.metrics.cache.set_function(lambda: portfolios.cached_bytes)
        portfolios.checkpoint_failed = self.metrics.checkpoint_failures.inc
        self.metrics.broken.set_function(lambda: len(self._broken))
        self._recovery = Recovery(portfolios, self.metrics, self._note_broken)
        self._pool = WorkerPool(self._workers)

    def submit(
        self, message: Message, source: str, identity: Identity = "id", *, bounded: bool = False
    ) -> Future[Outcome]:
        """Queue an event; its future is done once it is durable. A `bounded` one is refused with Busy.

        A source that holds its own backlog, and submits one event a portfolio, needs no bound.
        """
        name, future = message.portfolio, Future[Outcome]()
        with self._lock:
            if self.stopping.is_set():
                raise Stopping("The service is stopping.")
            if bounded:
                share = max(1, self._queue_limit // PORTFOLIO_SHARE)
                if self._queued.total() >= self._queue_limit or self._queued[name] >= share:
                    self.metrics.events.labels(source, "throttled").inc()
                    raise Busy("Too many events are waiting. Send this one again shortly.")
                places = 1 + len(rows_of(message)) // ROWS_A_PLACE
                self._queued[name] += places
                self.waiting += 1
                future.add_done_callback(lambda _: self._unqueue(name, places))
            self._pool.submit(name, partial(self._take, message, identity, source, future, time.monotonic()))
        return future

    def refuse(self, source: str, reason: str, **place: object) -> None:
        """Count and log input that never became an event."""
        self.metrics.events.labels(source, "refused").inc()
        log.warning("input refused", source=source, reason=reason, **place)

    def listen(self, listener: Listener) -> Callable[[], None]:
        """Call `listener` on a worker's thread with each new result. Returns the way to stop."""

        def leave() -> None:
            with self._lock:
                self._listeners = tuple(other for other in self._listeners if other is not listener)

        with self._lock:
            self._listeners = (*self._listeners, listener)
        return leave

    def run(self, sources: Sequence[Source]) -> None:
        """Serve until `stopping` is set, then finish the events in hand and write the checkpoints."""
        for source in sources:
            self.metrics.add_source(source.name)
        threads = [self._start(source.name, source.run) for source in sources]
        self._start("recovery", self._recover)
        try:
            for tick in count():
                if self.stopping.is_set():
                    break
                time.sleep(TICK_SECONDS)  # Not `wait`: a signal handler on this thread sets the event.
                self._checkpoint_if_idle()
                if tick % TICKS_A_TRIM == 0:
                    give_back()
        finally:
            with self._lock:
                self.stopping.set()
            self.ready.clear()
            log.info("stopping")
            self._pool.close()
            for thread in threads:
                thread.join()
            self.portfolios.close()
            log.info("stopped")
        if self._failure is not None:
            raise self._failure

    def _start(self, name: str, work: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                work()
            except BaseException as error:  # A daemon that has lost a source must not look healthy.
                self._failure = self._failure or error
                self.stopping.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    def _recover(self) -> None:
        logs = self._recovery.logs
        log.info("loading the kernels")
        self._recovery.load_kernels(self.portfolios.policy.settings)
        if self._recover_each(logs[:FIRST_PORTFOLIOS]):
            self.ready.set()
            log.info("ready", store=self.store.location, portfolios=len(logs))
            if self._recover_each(logs[FIRST_PORTFOLIOS:]):
                log.info("recovered", portfolios=len(logs))

    def _recover_each(self, logs: list[Log]) -> bool:
        """On half of the workers, so that a new event finds a free one. False if the daemon is stopping."""
        for names in self._recovery.batches(logs, max(1, self._workers // 2)):
            futures = {name: Future[None]() for name in names}
            with self._lock:
                if self.stopping.is_set():
                    return False
                for name, done in futures.items():
                    self._pool.submit(name, partial(self._recovery.recover, name, done))
            for done in futures.values():
                done.result()
        return not self.stopping.is_set()

    def _note_broken(self, name: str, error: Exception) -> None:
        self._broken.add(name)
        log.error("portfolio cannot be used; the others go on", portfolio=name, reason=str(error))

    def _unqueue(self, name: str, places: int) -> None:
        with self._lock:
            self.waiting -= 1
            self._queued[name] -= places
            if not self._queued[name]:
                del self._queued[name]

    def _take(
        self, message: Message, identity: Identity, source: str, future: Future[Outcome], queued_at: float
    ) -> None:
        if not future.set_running_or_notify_cancel():
            return
        if self.stopping.is_set():
            future.set_exception(Stopping("The service stopped before it reached this event."))
            return
        with bound_contextvars(portfolio=message.portfolio, event_id=message.id, source=source):
            try:
                outcome = self.portfolios.commit(message, identity)
            except Exception as error:
                self._note_error(error, message.portfolio, source)
                future.set_exception(error)
            else:
                try:
                    self._note_outcome(outcome, source, time.monotonic() - queued_at)
                finally:
                    future.set_result(outcome)
        self.portfolios.tidy(message.portfolio)
        self._last_work = time.monotonic()

    def _note_error(self, error: Exception, name: str, source: str) -> None:
        refused = isinstance(error, InputError) and not isinstance(error, TRANSIENT)
        self.metrics.events.labels(source, "refused" if refused else "failed").inc()
        if isinstance(error, DamagedStore | UnusableStore):
            self._broken.add(name)
        elif isinstance(error, OSError):
            self._in_doubt.add(name)
        if refused:
            log.warning("event refused", reason=str(error))
        else:
            log.error("event failed", reason=str(error), exc_info=not isinstance(error, TRANSIENT))

    def _note_outcome(self, outcome: Outcome, source: str, seconds: float) -> None:
        self._broken -= {outcome.portfolio, self.store.log(outcome.portfolio).folder}
        self.metrics.events.labels(source, outcome.status).inc()
        self.metrics.latency.labels(source).observe(seconds)
        line = log.bind(event_id=outcome.id, seconds=round(seconds, 4))
        if outcome.result is None or not self._is_news(outcome, outcome.result):
            line.info(f"event {'repeated' if outcome.status == 'repeat' else outcome.status}")
            return
        headline = self.metrics.note_result(outcome.result)
        line.info(
            "event taken",
            sequence=headline.sequence,
            valuation=headline.valuation,
            reserve=headline.total.mean,
        )
        for listener in self._listeners:
            with suppress(RuntimeError):  # Its event loop has closed.
                listener(outcome)

    def _is_news(self, outcome: Outcome, result: bytes) -> bool:
        """A repeat's result is news if an attempt that seemed to fail made it, since nobody has heard of it."""
        if outcome.status == "taken" or (
            outcome.portfolio in self._in_doubt and self.metrics.is_newer(result)
        ):
            self._in_doubt.discard(outcome.portfolio)
            return True
        return False

    def _checkpoint_if_idle(self) -> None:
        """On this thread, so that an event that comes meanwhile finds a free worker."""
        started = time.monotonic()
        if self._pool.idle and started - self._last_work > IDLE_SECONDS:
            for name in (lagging := self.portfolios.lagging()):
                if not self._pool.idle or self.stopping.is_set():
                    return
                self.portfolios.checkpoint(name)
            if set(lagging) & set(self.portfolios.lagging()):
                self._last_work = started + 30  # The disk may be full: do not hammer it.

"""Events that a source has read and the daemon has not finished, in order for each portfolio.

A portfolio's next event is submitted only when the one before is durable or refused. After a failure that
is not the event's fault, such as a full disk, it waits and is tried again, and so the order always holds.
"""

import threading
import time
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, Protocol, TypeVar

from filters.errors import InputError
from stream.daemon.metrics import Metrics
from stream.daemon.service import TRANSIENT, Stopping
from stream.events.messages import Message
from stream.portfolios.portfolio import Identity, Outcome

FIRST_RETRY_SECONDS = 0.1
LAST_RETRY_SECONDS = 30.0

Origin = TypeVar("Origin")


class Taker(Protocol):
    """What a source needs of the daemon, or of a pipeline in its place."""

    metrics: Metrics
    stopping: threading.Event

    def submit(self, message: Message, source: str, identity: Identity) -> Future[Outcome]: ...

    def refuse(self, source: str, reason: str, **place: object) -> None: ...


@dataclass(eq=False)
class Ticket(Generic[Origin]):
    """An event and where it came from. Finished, it has an outcome or the reason for its refusal."""

    message: Message
    origin: Origin
    identity: Identity = "id"
    outcome: Outcome | None = None
    reason: str | None = None
    withdrawn: bool = False
    delay: float = FIRST_RETRY_SECONDS
    read_at: float = field(default_factory=time.monotonic)


class Backlog(Generic[Origin]):
    def __init__(self, daemon: Taker, source: str) -> None:
        self.changed = threading.Event()
        self._daemon = daemon
        self._source = source
        self._queues: dict[str, deque[Ticket[Origin]]] = {}
        self._retries: dict[str, float] = {}
        self._finished: list[Ticket[Origin]] = []
        self._lock = threading.RLock()
        daemon.metrics.lag_seconds.labels(source).set_function(self._age)

    def __len__(self) -> int:
        with self._lock:
            return sum(map(len, self._queues.values()))

    @property
    def running(self) -> int:
        """Portfolios with an event in the daemon's hands."""
        with self._lock:
            return len(self._queues) - len(self._retries)

    @property
    def moving(self) -> int:
        """Events that are not waiting behind a failure."""
        with self._lock:
            return sum(len(queue) for name, queue in self._queues.items() if name not in self._retries)

    def add(self, ticket: Ticket[Origin]) -> None:
        name = ticket.message.portfolio
        with self._lock:
            queue = self._queues.setdefault(name, deque())
            queue.append(ticket)
            if len(queue) == 1:
                self._submit(name)

    def collect(self) -> list[Ticket[Origin]]:
        """The tickets finished since the last call, each portfolio's in order. Also starts due retries."""
        with self._lock:
            self.changed.clear()
            for name in [name for name, due in self._retries.items() if due <= time.monotonic()]:
                del self._retries[name]
                self._submit(name)
            finished, self._finished = self._finished, []
        return finished

    def wait_until_still(self) -> None:
        """Wait for the events in the daemon's hands. Call it when stopping."""
        while self.running:
            time.sleep(0.01)

    def _submit(self, name: str) -> None:
        queue = self._queues[name]
        while queue and queue[0].withdrawn:
            queue.popleft()
        if not queue:
            del self._queues[name]
            return
        try:
            future = self._daemon.submit(queue[0].message, self._source, queue[0].identity)
        except Stopping:
            self._retries[name] = float("inf")
        else:
            future.add_done_callback(partial(self._on_done, name))

    def _on_done(self, name: str, future: Future[Outcome]) -> None:
        with self._lock:
            ticket, error = self._queues[name][0], future.exception()
            if isinstance(error, TRANSIENT):
                self._retries[name] = time.monotonic() + ticket.delay
                ticket.delay = min(2 * ticket.delay, LAST_RETRY_SECONDS)
                return
            if error is None:
                ticket.outcome = future.result()
            else:
                ticket.reason = str(error) if isinstance(error, InputError) else f"internal error: {error!r}"
            self._finished.append(self._queues[name].popleft())
            self._submit(name)
            self.changed.set()

    def _age(self) -> float:
        now = time.monotonic()
        with self._lock:
            return max((now - queue[0].read_at for queue in self._queues.values()), default=0.0)

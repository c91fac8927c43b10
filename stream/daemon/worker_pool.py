"""A thread pool that runs each key's jobs in order, and lets the keys take turns."""

import threading
from collections import deque
from collections.abc import Callable

from stream.logs import log

Job = Callable[[], None]


class WorkerPool:
    """A key occupies one worker at most, and after each job goes to the back of the line."""

    def __init__(self, workers: int) -> None:
        self._jobs: dict[str, deque[Job]] = {}
        self._line: deque[str] = deque()
        self._changed = threading.Condition()
        self._closed = False
        self._threads = [
            threading.Thread(target=self._work, name=f"worker-{index}", daemon=True)
            for index in range(workers)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def idle(self) -> bool:
        return not self._jobs

    def submit(self, key: str, job: Job) -> None:
        with self._changed:
            if key not in self._jobs:
                self._jobs[key] = deque()
                self._line.append(key)
                self._changed.notify()
            self._jobs[key].append(job)

    def close(self) -> None:
        """Run the jobs that were submitted, then end the threads."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _work(self) -> None:
        while self._run_one():
            pass

    def _run_one(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._line or self._closed)
            if not self._line:
                return False
            key = self._line.popleft()
            job = self._jobs[key].popleft()
        try:
            job()
        except Exception:
            log.exception("unexpected error", portfolio=key)
        with self._changed:
            if self._jobs[key]:
                self._line.append(key)
                self._changed.notify()
            else:
                del self._jobs[key]
        return True

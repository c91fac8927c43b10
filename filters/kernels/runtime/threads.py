"""Run a kernel on several cores. Kernels release the interpreter's lock, so plain threads do.

Numba's own thread layers are avoided: one breaks on fork, and the other on concurrent callers.
"""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Concatenate, ParamSpec, Protocol, TypeVar

import numpy as np

from filters.kernels.runtime.work_queue import WorkQueue

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Done = TypeVar("Done")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process id, since a forked child has none of its parent's threads. The caller takes a core."""
    return ThreadPoolExecutor(max(cores() - 1, 1), thread_name_prefix="kernel")


@contextmanager
def running_in_chunks(
    kernel: Callable[Concatenate[WorkQueue, Arguments], None],
    count: int,
    threads: int | None,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> Iterator[None]:
    """Other threads start on `count` chunks of a kernel's work, and this one joins them after the `with` block."""
    queue = np.array([0, count], dtype=np.int64)
    work = partial(kernel, queue, *arguments, **keywords)
    others = [_pool(os.getpid()).submit(work) for _ in range(min(threads or cores(), count) - 1)]
    try:
        yield
        work()
    except BaseException:
        queue[1] = 0  # Only on failure, since it also drops a chunk that another thread has just claimed.
        raise
    finally:
        for other in others:
            if not other.cancel():  # It never started if the pool is busy with another portfolio.
                other.result()


def run_in_chunks(
    kernel: Callable[Concatenate[WorkQueue, Arguments], None],
    count: int,
    threads: int | None,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> None:
    with running_in_chunks(kernel, count, threads, *arguments, **keywords):
        pass


class KernelRunner(Protocol):
    def __call__(self, kernel: Callable[..., None], chunks: int, *arguments: object) -> None: ...


def runner(threads: int | None) -> KernelRunner:
    """`run_in_chunks` on some threads, for a caller that need not know of them."""
    return lambda kernel, chunks, *arguments: run_in_chunks(kernel, chunks, threads, *arguments)


@contextmanager
def runner_beside(work: Callable[[], None] | None, threads: int | None) -> Iterator[KernelRunner]:
    """A `runner` whose first kernel starts some Python work on another thread.

    Any sooner, and the two threads would only take turns at the interpreter's lock. If no thread is free, this one
    does the work after the `with` block.
    """
    started: list[Future[None]] = []

    def run(kernel: Callable[..., None], chunks: int, *arguments: object) -> None:
        if work and not started and (threads or cores()) > 1:
            started.append(_pool(os.getpid()).submit(work))
        run_in_chunks(kernel, chunks, threads, *arguments)

    try:
        yield run
    finally:
        if is_taken := bool(started) and not started[0].cancel():
            started[0].result()
    if work and not is_taken:
        work()


def for_each(work: Callable[[int], None], count: int, threads: int | None) -> None:
    """Call a Python function, which spends its time outside the interpreter, on each number under `count`."""
    numbers = itertools.count()

    def claiming(queue: WorkQueue) -> None:
        try:
            while (chunk := next(numbers)) < queue[1]:
                work(chunk)
        except BaseException:
            queue[1] = 0
            raise

    run_in_chunks(claiming, count, threads)


def each_in_parallel(
    work: Callable[[Item, int], Done], items: Sequence[Item], threads: int | None
) -> Iterator[Done]:
    """`work(item, its share of the threads)` for each item, in order, with several at a time."""
    threads = threads or cores()
    workers = max(1, min(threads, len(items)))
    pool = ThreadPoolExecutor(workers, thread_name_prefix="portfolio")
    try:
        yield from pool.map(work, items, itertools.repeat(threads // workers))
    finally:
        pool.shutdown(cancel_futures=True)

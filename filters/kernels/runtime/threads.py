"""Run a kernel on several cores. Kernels release the interpreter's lock, so plain threads do.

Numba's own thread layers are avoided: one breaks on fork, and the other on concurrent callers.
"""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from filters.kernels.runtime.work_queue import Pieces

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Done = TypeVar("Done")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process id, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(cores(), thread_name_prefix="kernel")


@contextmanager
def spreading(
    kernel: Callable[Concatenate[Pieces, Arguments], None],
    count: int,
    threads: int | None,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> Iterator[None]:
    """Other threads start on `count` pieces of a kernel's work, and this one joins them after the `with` block."""
    pieces = np.array([0, count], dtype=np.int64)
    work = partial(kernel, pieces, *arguments, **keywords)
    others = [_pool(os.getpid()).submit(work) for _ in range(min(threads or cores(), count) - 1)]
    try:
        yield
        work()
    except BaseException:
        pieces[1] = 0  # Only on failure, since it also drops a piece that another thread has just claimed.
        raise
    finally:
        for other in others:
            if not other.cancel():  # It never started if the pool is busy with another portfolio.
                other.result()


def spread(
    kernel: Callable[Concatenate[Pieces, Arguments], None],
    count: int,
    threads: int | None,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> None:
    with spreading(kernel, count, threads, *arguments, **keywords):
        pass


def for_each(work: Callable[[int], None], count: int, threads: int | None) -> None:
    """Call a Python function, which spends its time outside the interpreter, on each number under `count`."""
    numbers = itertools.count()

    def claiming(pieces: Pieces) -> None:
        try:
            while (piece := next(numbers)) < pieces[1]:
                work(piece)
        except BaseException:
            pieces[1] = 0
            raise

    spread(claiming, count, threads)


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

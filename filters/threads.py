"""Run a kernel on several cores. Kernels release the interpreter's lock, so plain threads do.

Numba's own thread layers are avoided: one breaks on fork, and the other on concurrent callers.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import repeat
from typing import Concatenate, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Done = TypeVar("Done")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process id, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(cores(), thread_name_prefix="kernel")


def spread(
    kernel: Callable[Concatenate[int, int, Arguments], None],
    count: int,
    threads: int | None,
    *arguments: Arguments.args,
    **keywords: Arguments.kwargs,
) -> None:
    """Call `kernel(start, stop, *arguments)` on ranges that cover 0 to `count`."""
    shares = max(1, min(threads or cores(), count))
    ranges = [(count * share // shares, count * (share + 1) // shares) for share in range(shares)]
    others = [(_pool(os.getpid()).submit(kernel, *each, *arguments, **keywords), each) for each in ranges[1:]]
    kernel(*ranges[0], *arguments, **keywords)
    for other, each in others:
        # If the pool is busy with another portfolio, do the work here and do not wait behind it.
        if other.cancel():
            kernel(*each, *arguments, **keywords)
        else:
            other.result()


def each_in_parallel(
    work: Callable[[Item, int], Done], items: Sequence[Item], threads: int | None
) -> Iterator[Done]:
    """`work(item, its share of the threads)` for each item, in order, with several at a time."""
    threads = threads or cores()
    workers = max(1, min(threads, len(items)))
    pool = ThreadPoolExecutor(workers, thread_name_prefix="portfolio")
    try:
        yield from pool.map(work, items, repeat(threads // workers))
    finally:
        pool.shutdown(cancel_futures=True)

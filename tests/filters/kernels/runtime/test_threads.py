import threading

import numba
import numpy as np
import pytest

from filters.kernels.runtime.threads import for_each, run_in_chunks, running_in_chunks
from filters.kernels.runtime.work_queue import claimed


@numba.njit(nogil=True)
def tally(queue, counts):
    for chunk in claimed(queue):
        counts[chunk] += 1


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 300_000])
def test_every_chunk_is_done_once(count, threads):
    counts = np.zeros(count + 1, dtype=int)
    run_in_chunks(tally, count, threads, counts)
    assert counts.tolist() == [1] * count + [0]


def test_other_threads_work_during_the_block():
    begun = threading.Event()
    with running_in_chunks(lambda queue: begun.set(), 2, 2):
        assert begun.wait(30)


def test_a_failure_on_any_thread_stops_the_work_and_is_raised():
    done = []

    def work(number):
        done.append(1 / (number - 5))

    with pytest.raises(ZeroDivisionError):
        for_each(work, 10**7, 2)
    assert len(done) < 10**6

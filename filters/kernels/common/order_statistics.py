"""A few order statistics of many scenarios, at a fraction of the cost of sorting them."""

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.runtime.jit import inlined, kernel


@inlined
def partition(values: Floats, start: int, stop: int, pivot: float, with_ties: bool) -> int:
    """Move the values under the pivot to the front, and give their end. There is no branch to mispredict."""
    end = start
    for at in range(start, stop):
        value = values[np.uint64(at)]
        values[np.uint64(at)] = values[np.uint64(end)]
        values[np.uint64(end)] = value
        end += (not value > pivot) if with_ties else value < pivot
    return end


@kernel
def ranked(values: Floats, ranks: Integers) -> Floats:
    """A copy that is as if sorted at `ranks`, with no larger value before any of them and no smaller one after.

    This is a quicksort that leaves alone each stretch without a rank in it.
    """
    values, start, stops = values.copy(), 0, [len(values)]
    while stops:
        stop, is_wanted = stops[-1], False
        for rank in ranks:
            is_wanted |= start <= rank < stop
        if not is_wanted or stop - start < 2:
            start = stops.pop()
            continue
        a, b, c = values[start], values[(start + stop) >> 1], values[stop - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        middle = partition(values, start, stop, pivot, False)
        if start < middle:
            stops.append(middle)
        else:  # The pivot is the least, so all that equal it are now in their places.
            start = partition(values, start, stop, pivot, True)
    return values

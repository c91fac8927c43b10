"""Sums over the scenarios of many reserves at once."""

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.runtime.jit import kernel, summing


@summing
def squares_about(values: Floats, centre: float) -> float:
    result = 0.0
    for at in range(len(values)):
        result += (values[at] - centre) ** 2
    return result


@summing
def total(values: Floats) -> float:
    result = 0.0
    for at in range(len(values)):
        result += values[at]
    return result


@kernel
def sd_and_tail_means(ordered: Floats, starts: Integers) -> Floats:
    """The SD of some ascending scenarios, and then their mean from each of some ranks on."""
    count, result = len(ordered), np.empty(1 + len(starts))
    result[0] = (squares_about(ordered, total(ordered) / count) / (count - 1)) ** 0.5
    for k in range(len(starts)):
        result[1 + k] = total(ordered[starts[k] :]) / (count - starts[k])
    return result


@kernel
def standard_error(values: Floats, ancestor_groups: Integers, group_count: int) -> float:
    """Of a mean over scenarios whose errors are alike within a group: √(Σ (a group's Σ deviations)²) / n."""
    sums, mean = np.zeros(group_count), total(values) / len(values)
    for at in range(len(values)):
        sums[np.uint64(ancestor_groups[at])] += values[at] - mean
    return float(squares_about(sums, 0.0) ** 0.5 / len(values))

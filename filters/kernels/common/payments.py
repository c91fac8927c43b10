"""What a run of cells pays, given its means. For `WIDTH` scenarios at once.

A sum of independent Tweedie payments with one power is drawn as one Tweedie amount with their mean and variance,
so the cost of the random draws grows with the origins and not with the cells.
"""

from typing import NamedTuple

from filters.arrays import Floats
from filters.kernels.common.arguments import ErrorLanes
from filters.kernels.common.forecast_arguments import Future, Runs
from filters.kernels.runtime import simd_random
from filters.kernels.runtime.jit import inlined
from filters.kernels.runtime.simd import Lanes, anywhere, get, put, same, sqrt, where
from filters.kernels.runtime.simd_math import add, exp, larger, log
from filters.kernels.runtime.splitmix import Counter

TINY = 1e-150


class Amount(NamedTuple):
    paid: Lanes
    precision: Lanes  # The inverse of its squared coefficient of variation.
    recovered: Lanes


@inlined
def draw_payment(
    mean: Lanes, precision: Lanes, outlier_chance: Lanes, errors: ErrorLanes, counter: Counter
) -> tuple[Lanes, Lanes, Counter]:
    """The amount, and the precision that it was drawn with. `precision` is the run's without an outlier.

    A run holds an outlier more often than a cell does, and is moved less by it, so its variance stays theirs.
    """
    level, counter = simd_random.uniform(counter)
    wider = 1.0 + (errors.outlier_size - 1.0) * errors.outlier_share / larger(outlier_chance, TINY)
    precision = where(level < outlier_chance, precision / wider, precision)
    if errors.lognormal:
        z, counter = simd_random.normal(counter)
        variance = log(1.0 + 1.0 / precision)
        return mean * exp(z * sqrt(variance) - 0.5 * variance), precision, counter
    ratio, counter = simd_random.tweedie(precision, errors.power, counter)
    return mean * ratio, precision, counter


@inlined
def draw_recovery(mean: float, variance: float, counter: Counter) -> tuple[Lanes, Counter]:
    """With this mean and variance: an exponential amount that may not come, or if many are due, a fixed part too."""
    if mean <= 0.0:
        return same(0.0), counter
    chance = min(2.0 * mean * mean / (variance + mean * mean), 1.0)
    size = mean / chance if chance < 1.0 else variance**0.5
    level, counter = simd_random.uniform(counter)
    amount = same(mean - chance * size)
    if anywhere(level < chance):
        amount -= where(level < chance, size * log(level / chance), 0.0)
    return amount, counter


@inlined
def add_to_group(
    future: Future, row: int, cell: int, side: int, paid: Lanes, expected: Lanes, sums: Floats
) -> None:
    """`sums` has four rows a group: the payments of the pair's two sides, and then their means."""
    if future.groups[row, cell] >= 0:
        add(sums, 4 * future.groups[row, cell] + side, future.worth[row, cell] * paid)
        add(sums, 4 * future.groups[row, cell] + 2 + side, future.worth[row, cell] * expected)


@inlined
def share_out(
    future: Future,
    runs: Runs,
    run: int,
    side: int,
    amount: Amount,
    recovery: float,
    paid_share: float,
    means: Floats,
    parts: Floats,
    sums: Floats,
    counter: Counter,
) -> None:
    """Share a run's amount among its cells by a Dirichlet draw about their means, and add them to their groups.

    `means` has two rows a cell. The run's mean `recovery` is `paid_share` of its cells' by the paid view.
    """
    first, last, mean, total = runs.starts[run], runs.starts[run + 1], same(TINY), same(0.0)
    for cell in range(first, last):
        mean += get(means, 2 * (cell - first) + side)
    for cell in range(first, last):
        share = get(means, 2 * (cell - first) + side) / mean
        part, counter = simd_random.gamma(larger(amount.precision * share, 1e-12), counter)
        put(parts, cell - first, part + TINY * share)
        total += get(parts, cell - first)
    for cell in range(first, last):
        back = paid_share * future.recovery[cell]
        paid = amount.paid * get(parts, cell - first) / total - amount.recovered * (
            back / max(recovery, TINY)
        )
        for row in range(len(future.groups)):
            if runs.split[run, row]:
                add_to_group(
                    future, row, cell, side, paid, get(means, 2 * (cell - first) + side) - back, sums
                )

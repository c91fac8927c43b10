"""Negative increments, which no Tweedie payment can be.

The filter reads one as no payment. Beside it, a line counts how often and how large they are against its
paid to date, and the forecast takes recoveries of that frequency and size off its payments.
"""

import numpy as np
from msgspec import Struct

from filters.arrays import Floats

# What is usual in paid triangles: the chance of a recovery grows with age, and its size against paid fades.
CHANCE_A_YEAR, LAST_AGE = 0.011, 9.0
SIZE_AT_FIVE, FADE = 0.075, 0.37
# No one recovery counts for more than this share of paid, or this many times the usual size.
LARGEST_SHARE, MOST_TIMES_USUAL = 0.5, 10.0
# What is usual counts for this many recoveries expected, in the frequency, and this many seen, in the size.
FREQUENCY_WEIGHT, SIZE_WEIGHT = 0.6, 2.0
USUAL_SIZE = 0.7


class Recoveries(Struct, frozen=True, array_like=True):
    """Running totals over the cells that could have been negative."""

    expected: float = 0.0
    count: int = 0
    size: float = 0.0


def _usual_chance(ages: Floats) -> Floats:
    return CHANCE_A_YEAR * np.clip(ages - 1, 0.1, LAST_AGE - 1)


def _usual_size(ages: Floats, period: float) -> Floats:
    """As a share of paid to date, for a development period of `period` years."""
    return SIZE_AT_FIVE * period * np.exp(-FADE * (ages - 5))


def record(tally: Recoveries, ages: Floats, period: float, shares: Floats) -> Recoveries:
    """Add some cells. `shares` is what each took back of its origin's paid to date."""
    sizes = np.minimum(shares, LARGEST_SHARE) / _usual_size(np.minimum(ages, 2 * LAST_AGE), period)
    return Recoveries(
        tally.expected + float(_usual_chance(ages).sum()),
        tally.count + int(np.count_nonzero(shares)),
        tally.size + float(np.minimum(sizes, MOST_TIMES_USUAL).sum()),
    )


def outlook(
    tally: Recoveries, ages: Floats, period: float, paid: Floats, central: Floats
) -> tuple[Floats, Floats]:
    """The chance and the mean size of a recovery in cells that follow `paid` and would pay about `central`.

    Recoveries that are only usual, and not this line's own, never take back more than half of a cell.
    """
    times_usual = (tally.size + SIZE_WEIGHT * USUAL_SIZE) / (tally.count + SIZE_WEIGHT)
    size = paid * np.minimum(times_usual * _usual_size(ages, period), LARGEST_SHARE)
    each = _usual_chance(ages) / (tally.expected + FREQUENCY_WEIGHT)
    usual = np.minimum(FREQUENCY_WEIGHT * each, central / np.maximum(2 * size, central + 1e-300))
    return np.minimum(tally.count * each + usual, 0.9), size

"""Negative increments, which no Tweedie payment can be.

The filter reads one as no payment. Beside it, a line counts how often and how large they are against its
paid to date, and the forecast takes recoveries of that frequency and size off its payments.
"""

import numpy as np

from filters.arrays import Floats
from filters.cloud import Recoveries

K = {"chance": 0.06, "worth": 0.7, "size": 0.02, "sw": 1.0, "fade": 0.2, "cap": 0.5}


def _usual_chance(ages: Floats, period: float) -> Floats:
    return K["chance"] * np.clip((ages - 1) / 4, 0.02, 1.0)


def _usual_size(ages: Floats, period: float) -> Floats:
    """As a share of paid to date."""
    return K["size"] * period * np.exp(-K["fade"] * (ages - 5))


def record(tally: Recoveries, ages: Floats, period: float, shares: Floats) -> Recoveries:
    """Add some cells. `shares` is what each took back of its origin's paid to date."""
    sizes = np.minimum(shares, K["cap"]) / _usual_size(ages, period)
    return Recoveries(
        tally.expected + float(_usual_chance(ages, period).sum()),
        tally.count + int(np.count_nonzero(shares)),
        tally.size + float(sizes.sum()),
    )


def outlook(tally: Recoveries, ages: Floats, period: float) -> tuple[Floats, Floats]:
    """The chance of a recovery at each age, and its mean share of paid to date."""
    frequency = (tally.count + K["worth"] * K.get("base", 0.0)) / (tally.expected + K["worth"])
    size = (tally.size + K["sw"] * K.get("sb", 0.5)) / (tally.count + K["sw"])
    return np.minimum(frequency * _usual_chance(ages, period), 0.9), np.minimum(
        size * _usual_size(ages, period), K["cap"]
    )

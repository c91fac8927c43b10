"""Present values at the valuation date, of payments that fall in the middle of their periods."""

from collections.abc import Sequence

import numpy as np

from filters.arrays import Floats, Integers


def discount_factors(rates: Sequence[float], periods_ahead: Integers, periods_per_year: int) -> Floats:
    """`rates` are yearly spot rates for terms of 1, 2, … years: straight between those, and flat outside.

    The period that starts at the valuation is 0 ahead.
    """
    years = (periods_ahead + 0.5) / periods_per_year
    factors: Floats = (1 + np.interp(years, np.arange(1, len(rates) + 1), rates)) ** -years
    return factors

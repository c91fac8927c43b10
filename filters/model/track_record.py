"""How far a view's forecasts of each next diagonal's payments have been out.

It sets the views' weights, and the size of the line's systemic risk.
"""

import numpy as np
from msgspec import Struct

from filters.arrays import Floats

KEPT = 0.8  # Of the record, a year later.
USUAL_ERROR = 0.3  # Every record starts from this, which counts as one year's.
LONGEST_SPAN = 2  # Years. Over more, what happened between two diagonals is too much of a guess.


class TrackRecord(Struct, frozen=True, array_like=True):
    """Fading sums of each diagonal's relative error, and of their number."""

    errors: float = 0.0
    count: float = 0.0

    @property
    def error(self) -> float:
        return (self.errors + USUAL_ERROR) / (self.count + 1)

    def after(self, actual: Floats, expected: Floats, period: float, span: int = 1) -> "TrackRecord":
        """A diagonal's error is from 0 to 2, so that no one diagonal decides the record.

        Cells that span several periods are steadier than those of one, by about the fourth root of their number.
        """
        size = float(np.abs(actual).sum() + expected.sum()) / 2
        if not size > 0:
            return self
        years, error = period * span, float(np.abs(actual - expected).sum()) / size * span**0.25
        return TrackRecord(KEPT**years * self.errors + years * error, KEPT**years * self.count + years)

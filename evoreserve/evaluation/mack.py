"""Mack's (1993) chain ladder, as the baseline of a backtest."""

from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers

USABLE = 0.75


class Mack(NamedTuple):
    """The sum over origins of cumulative paid at the end, and its standard error."""

    ultimate: float
    standard_error: float


def mack(cumulative: Floats, targets: Integers | None = None) -> Mack | None:
    """`cumulative` is origins by developments, NaN where unknown. Each origin has an amount.

    Each is projected to its development in `targets`, by default the last. There is no tail factor.
    A link ratio from or to an amount that is not positive is left out, and an origin that has not a positive
    paid to date stays as it is. None if that goes for over a quarter of the origins or of the ratios.
    """
    known = ~np.isnan(cumulative)
    pairs = (cumulative[:, :-1] > 0) & (cumulative[:, 1:] > 0)
    latest = known.shape[1] - 1 - known[:, ::-1].argmax(axis=1)
    values, variances = cumulative[np.arange(len(latest)), latest], list[float]()
    errors = np.zeros((len(values), len(values)))
    if np.mean(values > 0) < USABLE or pairs.sum() < max(USABLE * np.sum(known[:, :-1] & known[:, 1:]), 2):
        return None
    for j in np.flatnonzero(pairs.any(axis=0)):
        before, after = cumulative[pairs[:, j], j], cumulative[pairs[:, j], j + 1]
        factor = after.sum() / before.sum()
        if len(before) > 1:
            variances.append(float(np.sum((after - factor * before) ** 2 / before)) / (len(before) - 1))
        elif variances:
            last, earlier = variances[-1], variances[-2:][0]
            variances.append(min(last**2 / earlier, last, earlier) if earlier else 0.0)
        else:
            return None
        # Mack's (1999) recursion, on the covariances of the origins' errors.
        projected = (latest <= j) & (values > 0) & (True if targets is None else j + 1 < targets)
        growth = np.where(projected, factor, 1.0)
        errors *= np.outer(growth, growth)
        moving = values * projected
        errors += variances[-1] * (np.diag(moving) + np.outer(moving, moving) / before.sum())
        values = values * growth
    return Mack(float(values.sum()), float(errors.sum()) ** 0.5)

"""Mack's (1993) chain ladder: volume-weighted age-to-age factors, with their standard errors."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers

USABLE = 0.75


class Mack(NamedTuple):
    """A standard error is NaN where too few ratios were seen to measure it."""

    factors: Floats  # (developments − 1,): NaN where no origin gives a ratio
    ultimates: Floats  # (origins,)
    covariance: Floats  # (origins, origins): of the ultimates' errors
    is_sound: (
        bool  # It has a standard error, and leaves out at most a quarter of the origins and of the ratios.
    )

    @property
    def ultimate(self) -> float:
        return float(self.ultimates.sum())

    @property
    def standard_error(self) -> float:
        return math.sqrt(self.covariance.sum())


def latest_columns(cumulative: Floats) -> Integers:
    columns: Integers = cumulative.shape[1] - 1 - np.isfinite(cumulative)[:, ::-1].argmax(axis=1)
    return columns


def mack(cumulative: Floats, targets: Integers | None = None) -> Mack:
    """`cumulative` is origins by developments, NaN where unknown.

    Each origin is projected to its development in `targets`, by default the last. There is no tail factor.
    A ratio from or to an amount that is not positive is left out, and an origin whose latest amount is not
    positive stays as it is. The variance of a single ratio is extrapolated by Mack's rule.
    """
    known = np.isfinite(cumulative)
    pairs = (cumulative[:, :-1] > 0) & (cumulative[:, 1:] > 0)
    latest = latest_columns(cumulative)
    values, variances = cumulative[np.arange(len(latest)), latest], list[float]()
    factors, errors = np.full(pairs.shape[1], np.nan), np.zeros((len(values), len(values)))
    is_usable = np.mean(values > 0) >= USABLE and pairs.sum() >= max(
        USABLE * np.sum(known[:, :-1] & known[:, 1:]), 2
    )
    for j in np.flatnonzero(pairs.any(axis=0)):
        before, after = cumulative[pairs[:, j], j], cumulative[pairs[:, j], j + 1]
        factors[j] = after.sum() / before.sum()
        variances.append(_variance(before, after, factors[j], variances))
        # Mack's (1999) recursion, on the covariances of the origins' errors.
        projected = (latest <= j) & (values > 0) & (True if targets is None else j + 1 < targets)
        growth = np.where(projected, factors[j], 1.0)
        errors *= np.outer(growth, growth)
        moving = values[projected]
        errors[np.ix_(projected, projected)] += variances[-1] * (
            np.diag(moving) + np.outer(moving, moving) / before.sum()
        )
        values = values * growth
    return Mack(factors, values, errors, bool(is_usable and np.isfinite(variances).all()))


def _variance(before: Floats, after: Floats, factor: float, earlier: list[float]) -> float:
    if len(before) > 1:
        return float(np.sum((after - factor * before) ** 2 / before)) / (len(before) - 1)
    if not earlier or math.isnan(earlier[-1]):
        return math.nan
    last, previous = earlier[-1], earlier[-2:][0]
    return min(last**2 / previous, last, previous) if previous > 0 else 0.0

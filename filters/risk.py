"""Risk measures of outstanding claims."""

from collections.abc import Iterable, Sequence

import numpy as np

from filters.arrays import Floats, Integers
from filters.results import Interval, Summary


def level_key(level: float) -> str:
    return np.format_float_positional(level)


def risk_margin(mean: float, sd: float, quantile: float) -> float:
    """The Australian regulator's rule, as in the paper: the quantile less the mean, or half the SD if more."""
    return max(quantile - mean, sd / 2)


def diversification_benefit(line_margins: Iterable[float], total_margin: float) -> float:
    """The share of the lines' margins that holding them together saves."""
    apart = sum(line_margins)
    return (apart - total_margin) / apart if apart > 0 else 0.0


def summarise(
    paid: float, mean: float, error: float, payments: Floats | None, levels: Sequence[float]
) -> Summary:
    """Without `payments`, nothing is outstanding."""
    sd, values = 0.0, [0.0] * len(levels)
    if payments is not None:
        ordered = np.sort(payments)
        positions = np.array(levels) * (len(ordered) - 1)
        below = positions.astype(np.int64)
        values = (ordered[below] + (positions - below) * (ordered[below + 1] - ordered[below])).tolist()
        sd = float(ordered.std(ddof=1))
    quantiles = {level_key(level): value for level, value in zip(levels, values, strict=True)}
    margins = {key: risk_margin(mean, sd, value) for key, value in quantiles.items()}
    return Summary(
        paid=paid, mean=mean, sd=sd, simulation_error=error, quantiles=quantiles, risk_margin=margins
    )


def standard_error(values: Floats, families: Integers) -> float:
    """The standard error of a mean over scenarios whose errors are alike within a family."""
    sums = np.bincount(families, values - values.mean())
    return float(np.sqrt(np.sum(sums**2))) / len(values)


def interval(values: Floats, weights: Floats) -> Interval:
    """The weighted mean, and the 5% and 95% points."""
    order = np.argsort(values)
    low, high = values[order[np.searchsorted(np.cumsum(weights[order]), [0.05, 0.95])]].tolist()
    return Interval(float(np.sum(values * weights)), low, high)

"""Risk measures of outstanding claims."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common import summaries
from filters.results import Distribution, Interval, RiskAdjustment, Summary, VarianceShares

# One year in two hundred, at which Solvency II sets capital.
SOLVENCY_LEVEL = 0.995


@lru_cache(maxsize=4096)
def level_key(level: float) -> str:
    return np.format_float_positional(level)


def risk_margin(mean: float, sd: float, quantile: float) -> float:
    """The Australian regulator's rule, as in the paper: the quantile less the mean, or half the SD if more."""
    return max(quantile - mean, sd / 2)


def diversification_benefit(line_margins: Iterable[float], total_margin: float) -> float:
    """The share of the lines' margins that holding them together saves."""
    apart = sum(line_margins)
    return (apart - total_margin) / apart if apart > 0 else 0.0


def _tail_start(level: float, count: int) -> int:
    """The rank from which scenarios lie above a level's quantile."""
    return min(int(level * (count - 1)) + 1, count - 1)


def distribution(mean: float, payments: Floats | None, levels: Sequence[float]) -> Distribution:
    """Without `payments`, nothing is outstanding. TVaR is the mean of the scenarios above the quantile."""
    keys = [level_key(level) for level in levels]
    if payments is None:
        zeros = dict.fromkeys(keys, 0.0)
        return Distribution(mean=mean, sd=0.0, low=0.0, high=0.0, quantiles=zeros, tvar=zeros)
    ordered = np.sort(payments)
    starts = np.array([_tail_start(level, len(ordered)) for level in levels])
    sd, *tails = summaries.sd_and_tail_means(ordered, starts).tolist()
    return Distribution(
        mean=mean,
        sd=sd,
        low=_quantile(ordered, 0.05),
        high=_quantile(ordered, 0.95),
        quantiles={key: _quantile(ordered, level) for key, level in zip(keys, levels, strict=True)},
        tvar=dict(zip(keys, tails, strict=True)),
    )


def _quantile(ordered: Floats, level: float) -> float:
    start = _tail_start(level, len(ordered))
    below, above = float(ordered[start - 1]), float(ordered[start])
    return below + (level * (len(ordered) - 1) - (start - 1)) * (above - below)


def summarise(
    paid: float,
    outstanding: Distribution,
    error: float,
    exposure: float | None = None,
    present_value: float | None = None,
) -> Summary:
    mean, sd = outstanding.mean, outstanding.sd
    ratio = (paid + mean) / exposure if exposure is not None and exposure > 0 else math.inf
    return Summary(
        paid=paid,
        mean=mean,
        sd=sd,
        simulation_error=error,
        low=outstanding.low,
        high=outstanding.high,
        quantiles=outstanding.quantiles,
        risk_margin={key: risk_margin(mean, sd, value) for key, value in outstanding.quantiles.items()},
        tvar=outstanding.tvar,
        ultimate=paid + mean,
        exposure=exposure,
        loss_ratio=ratio if math.isfinite(ratio) else None,
        present_value=present_value,
    )


def tail_shares(
    lines: Mapping[str, Floats], total: Floats, levels: Sequence[float]
) -> dict[str, list[float]]:
    """Each line's share, at each level, of the amount by which the total's TVaR exceeds its mean.

    This is Euler's allocation of TVaR: a line bears what it costs, above its mean, when the total is bad.
    """
    if len(lines) < 2:
        return {line: [1.0] * len(levels) for line in lines}
    order, starts = np.argsort(total, kind="stable"), [_tail_start(level, len(total)) for level in levels]
    excess = {}
    for line, payments in lines.items():
        ranked = payments[order] - payments.mean()
        excess[line] = [float(ranked[start:].mean()) for start in starts]
    wholes = [math.fsum(column) for column in zip(*excess.values(), strict=True)]
    return {
        line: [
            part / whole if whole > 0 else 1 / len(lines) for part, whole in zip(parts, wholes, strict=True)
        ]
        for line, parts in excess.items()
    }


def risk_adjustment(
    confidence: float, mean: float, lines: Mapping[str, Floats], total: Floats, names: Iterable[str]
) -> RiskAdjustment:
    """The quantile less the mean, and never below zero."""
    quantile = _quantile(np.sort(total), confidence)
    amount, shares = max(quantile - mean, 0.0), tail_shares(lines, total, [confidence])
    return RiskAdjustment(
        confidence=confidence,
        best_estimate=mean,
        amount=amount,
        liability=mean + amount,
        lines={line: amount * shares[line][0] if line in shares else 0.0 for line in names},
    )


def standard_error(values: Floats, ancestor_groups: Integers) -> float:
    """The standard error of a mean over scenarios whose errors are alike within a group."""
    groups = np.ascontiguousarray(ancestor_groups)
    return summaries.standard_error(np.ascontiguousarray(values), groups, int(groups.max()) + 1)


def interval(values: Floats, weights: Floats, sample: Integers) -> Interval:
    """The weighted mean, and the 5% and 95% points of a sample that follows the weights."""
    ranks = np.array([0.05 * len(sample), 0.95 * len(sample)], dtype=np.int64)
    return Interval(float(np.sum(values * weights)), *np.sort(values[sample])[ranks].tolist())


class Draws(NamedTuple):
    """The scenarios of a reserve; each one's mean given its factors; and two first-order parts of that mean."""

    payments: Floats
    expected: Floats
    future_trends: Floats
    systemic: Floats


def variance_shares(draws: Draws | None) -> VarianceShares:
    """The process share is the variance about the scenarios' means. The other three divide that of the means.

    The parameters' part is what is left of the means when the two known sources are divided out.
    """
    if draws is None or not (mean := float(draws.expected.mean())) or not draws.payments.any():
        return VarianceShares(process=1.0, parameters=0.0, future_trends=0.0, systemic=0.0)
    known = ((draws.future_trends + draws.systemic) / abs(mean)).clip(-5.0, 5.0)
    parts = np.array(
        [(draws.expected * np.exp(-known)).var(), draws.future_trends.var(), draws.systemic.var()]
    )
    process, of_means = float((draws.payments - draws.expected).var()), float(draws.expected.var())
    shares = np.append(process, parts * of_means / max(parts.sum(), 1e-300)) + np.array([1e-300, 0, 0, 0])
    return VarianceShares(
        **dict(zip(VarianceShares.__struct_fields__, (shares / shares.sum()).tolist(), strict=True))
    )

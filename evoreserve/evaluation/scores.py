"""How good a forecast was, one at a time and over many."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from filters.arrays import Floats


class Score(Struct, frozen=True, kw_only=True):
    """A forecast of cumulative paid, summed over origins, beside its outcome. All in the input's money.

    `percentile` is the forecast's chance of less than the outcome, with half that of the outcome itself.
    """

    paid: float
    mean: float
    sd: float
    outcome: float
    percentile: float
    crps: float

    @property
    def reserve(self) -> float:
        return self.mean - self.paid


class Scores(Struct, frozen=True, kw_only=True):
    """`ks` is the Kolmogorov-Smirnov distance of the percentiles from uniform, times 100.

    `coverage` is the share of percentiles between 5% and 95%. `crps` and `mape` are shares of the outcome, and
    `reserve_mape` of what was still to be paid; each is averaged where that is positive. `coverage_50` is the share
    between 25% and 75%. `cv` is the median of SD over reserve, and `error_log_sd` the SD of the log of what was
    paid later over the reserve; both are of the forecasts for which those two amounts are positive.
    """

    count: int
    ks: float
    coverage: float
    crps: float | None
    mape: float | None
    reserve_mape: float | None
    coverage_50: float
    cv: float | None
    error_log_sd: float | None


def score_scenarios(paid: float, mean: float, payments: Floats, outcome: float) -> Score:
    """CRPS = E|X − u| − E|X − X'| / 2, with the second term from the order statistics."""
    ordered, count, rest = np.sort(payments), len(payments), outcome - paid
    apart = np.sum((2 * np.arange(count) - count + 1) * ordered) / count**2
    return Score(
        paid=paid,
        mean=paid + mean,
        sd=float(ordered.std()),
        outcome=outcome,
        percentile=float(np.mean(ordered < rest) + np.mean(ordered == rest) / 2),
        crps=float(np.abs(ordered - rest).mean() - apart),
    )


def _normal_cdf(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


def score_lognormal(paid: float, mean: float, sd: float, outcome: float) -> Score:
    """The lognormal with this mean and SD, by Baran and Lerch's (2015) closed form of its CRPS."""
    if mean <= 0 or sd <= 1e-12 * mean:
        percentile, crps = (1 + float(np.sign(outcome - mean))) / 2, abs(outcome - mean)
    else:
        sigma = math.sqrt(math.log1p((sd / mean) ** 2))
        z = math.log(outcome / mean) / sigma + sigma / 2 if outcome > 0 else -math.inf
        percentile = _normal_cdf(z)
        crps = outcome * (2 * percentile - 1) - 2 * mean * (
            _normal_cdf(z - sigma) + _normal_cdf(sigma / math.sqrt(2)) - 1
        )
    return Score(paid=paid, mean=mean, sd=sd, outcome=outcome, percentile=percentile, crps=crps)


def _average(pairs: list[tuple[float, float]]) -> float | None:
    shares = [error / size for error, size in pairs if size > 0]
    return math.fsum(shares) / len(shares) if shares else None


def combine(scores: Sequence[Score]) -> Scores | None:
    if not scores:
        return None
    percentiles, steps = np.sort([score.percentile for score in scores]), np.linspace(0, 1, len(scores) + 1)
    positive = [each for each in scores if each.reserve > 0 and each.outcome > each.paid]
    errors = [math.log((each.outcome - each.paid) / each.reserve) for each in positive]
    return Scores(
        count=len(scores),
        ks=100 * float(max((steps[1:] - percentiles).max(), (percentiles - steps[:-1]).max())),
        coverage=float(np.mean((percentiles > 0.05) & (percentiles < 0.95))),
        crps=_average([(each.crps, each.outcome) for each in scores]),
        mape=_average([(abs(each.mean - each.outcome), each.outcome) for each in scores]),
        reserve_mape=_average([(abs(each.mean - each.outcome), each.outcome - each.paid) for each in scores]),
        coverage_50=float(np.mean((percentiles > 0.25) & (percentiles < 0.75))),
        cv=float(np.median([each.sd / each.reserve for each in positive])) if positive else None,
        error_log_sd=float(np.std(errors, ddof=1)) if len(errors) > 1 else None,
    )

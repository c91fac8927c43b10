"""The chain ladder of a ledger's rows, which may have gaps, such as year-ends and then one quarter-end."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from evoreserve.evidence.mack import mack
from evoreserve.evidence.triangles import triangle
from filters.arrays import Floats, Integers

Amounts = Mapping[int, float]  # An origin's cumulative amounts, by ascending development.


class ChainLadder(NamedTuple):
    """The last three are by origin. What cannot be told is NaN."""

    developments: list[int]  # The factors lead from each to the next.
    factors: Floats  # One that is NaN is taken as 1.
    standard_error: float  # Of the sum of the ultimates.
    is_sound: bool
    is_interpolated: bool  # Some origin stands between two of the `developments`.
    to_ultimate: Floats  # The factor from the origin's latest development to the horizon.
    ultimates: Floats
    standard_errors: Floats


def chain_ladder(rows: Sequence[Amounts], horizon: int, periods_per_origin: int) -> ChainLadder | None:
    """None if no origin gives a ratio. There is no tail: it stops at the horizon, or where the triangle does."""
    developments = _linked(rows)
    if len(developments) < 2:
        return None
    columns = np.array(developments)
    cumulative = triangle(rows, developments[-1])[:, columns - 1]
    fitted = mack(cumulative, np.full(len(rows), np.sum(columns <= horizon)))
    if np.isnan(fitted.factors).all():
        return None
    reached = np.array([max(row, default=0) for row in rows])
    latest = np.array([row[max(row)] if row else np.nan for row in rows])
    end = min(horizon, developments[-1])
    shares = _developed(np.append(reached, end), columns, fitted.factors, periods_per_origin)
    to_ultimate = np.where(reached < end, shares[-1] / shares[:-1], 1.0)
    is_open = (reached < end) & (latest > 0)
    is_between = is_open & ~(np.isin(reached, columns) & (end in developments))
    return ChainLadder(
        developments,
        fitted.factors,
        np.nan if is_between.any() else float(np.sqrt(fitted.covariance[np.ix_(is_open, is_open)].sum())),
        fitted.is_sound,
        bool(is_between.any()),
        to_ultimate,
        np.where(is_open, latest * to_ultimate, latest),
        np.where(is_between, np.nan, np.where(is_open, np.sqrt(np.diag(fitted.covariance)), 0.0)),
    )


def _linked(rows: Sequence[Amounts]) -> list[int]:
    """The longest run of developments in which some origin was seen to go from each to the next."""
    runs: dict[int, list[int]] = {}  # By their first development.
    for start, end in sorted({link for row in rows for link in pairwise(row)}, reverse=True):
        runs[start] = max(runs.get(start, []), [start, *runs.get(end, [end])], key=_reach)
    return max(runs.values(), key=_reach, default=[])


def _reach(run: list[int]) -> tuple[int, int]:
    return run[-1] - run[0] if run else 0, len(run)


def _developed(at: Integers, columns: Integers, factors: Floats, periods_per_origin: int) -> Floats:
    """The amount at some developments, over that at the first column.

    It is linear between two columns. Within an origin's own period it grows as the square of the age, since
    accidents and their payments both accrue.
    """
    shares = np.interp(at, columns, np.cumprod(np.append(1.0, np.nan_to_num(factors, nan=1.0))))
    early = (at / columns[0]) ** 2 if columns[0] <= periods_per_origin else np.nan
    developed: Floats = np.where(at >= columns[0], shares, np.where(at > 0, early, np.nan))
    return developed

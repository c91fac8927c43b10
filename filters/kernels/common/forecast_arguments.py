"""The arrays that the scenario kernel takes and fills, in named groups. Amounts are in the line's unit."""

from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Design


class Plan(NamedTuple):
    """Where each pair of scenarios comes from and goes to."""

    particle: Integers  # (draws,)
    place: Integers  # (pairs,): its scenarios are rows 2 × place and the next
    shared: Integers  # (new factors,): which shared shock drives it; -1 for a draw of its own
    trend: Floats  # (new factors,): ∂ the line's payments / ∂ its step, if that step is a future trend; or else 0
    shared_key: int  # The same for all lines. With a shock and a place, it gives a standard normal.
    key: int
    rounds: int  # Each draw of a particle serves this many pairs in a row.


class Future(NamedTuple):
    """What holds for each cell beyond its design."""

    central: Floats  # Its log-mean by the paid view, at the whole posterior's mean factors.
    ceiling: Floats  # How far its central log-mean may rise above the cell's before it.
    ahead: Integers  # Its column of the `Effects`.
    recovery: Floats  # The mean of its recovery by the paid view.
    groups: Integers  # (rows, cells): the column of the output that the cell adds to; -1 for none
    worth: Floats  # (rows, cells): what it is multiplied by on the way


class Runs(NamedTuple):
    """Consecutive cells of one origin, whose total is drawn as one amount. Each array is (runs,)."""

    starts: Integers  # (runs + 1,)
    # (runs, rows): whether its cells differ in that row's groups or worth, so that the total must be shared out
    split: np.ndarray
    judged_sd: Floats  # If not negative, `Future.central` is a judgement of its means, with this log-SD.
    recovery_variance: Floats
    trust: Floats  # How far the case view is its own here, and not the paid view's.
    case_variance: Floats  # Of its total by the case view, given the factors.
    case_mean: Floats


class CaseView(NamedTuple):
    """μ = design.offset × exp(scale × D), where D = design · factors + carry × D of the cell before.

    The factors are `loadings` times standard normals. With no factor there is no case view.
    """

    weight: float
    design: Design
    carry: Floats  # (cells,)
    scale: Floats  # (cells,)
    loadings: Floats  # (factors, factors), a lower triangle
    shared: Integers  # (factors,): the shared shock that is part of each normal; -1 for none
    loading: float  # On that shock.
    trend: Floats  # (factors,): as in `Plan`, by normal


class Effects(NamedTuple):
    """What multiplies the means of both views alike: factor × exp(Σ weights × a standard normal), by periods ahead."""

    factor: Floats  # (periods,)
    weights: Floats  # (effects, periods)
    shared: Integers  # (effects,): as in `Plan`
    trend: Floats  # (effects,): as in `Plan`
    systemic: Floats  # (effects,): the same, for those that are systemic risk


class Output(NamedTuple):
    payments: Floats  # (groups, scenarios)
    expected: Floats  # (groups, scenarios): the mean of `payments` given the scenario's factors
    sources: Floats  # (2, scenarios): what future trends, and systemic risk, add to the line, to first order
    cell_sums: Floats  # (chunks, cells): each cell's expected payment, summed over a chunk's scenarios
    # (chunks, 6): for the paid and then the case view, sums of the line's mean, its square, and the variance about it
    view_sums: Floats

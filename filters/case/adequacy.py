"""Whether a diagonal's case reserves have moved against its payments, beyond the line's own noise.

shift = log(Σ case reserves / Σ paid to date × the usual ratio of the two at that development)
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from filters.arrays import Floats
from filters.case.averages import Sum, paid_shares, ratio
from filters.case.checks import FEWEST_CELLS, NEXT_TO_NOTHING, is_nothing
from filters.case.diagonals import Diagonal
from filters.case.model import CaseModel
from filters.case.state import Adequacy, CaseFit

# A line's noise is its own shifts', after this many years. The least noise counts as one year more.
LEAST_YEARS, LEAST_NOISE, NOISE_KEPT = 3.0, 0.03, 0.95
# In units of that noise: the shift that raises an alert, and the one that takes all of the case view's weight.
ALERT_FROM, NO_TRUST_FROM = 4.5, 7.0
ALERT_COUNTS = 2.0  # As this many units, in the line's record of its noise.
SMALLEST_SHIFT, DISTRUST_KEPT = 0.1, 0.6
# A shift is one origin's if the others have moved by less than this part of the threshold.
OTHERS_WITHIN = 0.5
# No change of practice makes most case reserves this many times the usual ones, or as many times less.
BREAK_TIMES = 4.0
# One origin's case reserve is set aside if it alone makes the line's this many times the usual.
ALONE_TIMES = 2.0
LEAST_EXPLAINED = 0.125  # Of a shift, in money: a smaller surprise in the payments explains nothing.
WIDEST = 100.0  # Of the ratio whose log is the shift.


class Shift(NamedTuple):
    """Case reserves beside what is usual for their paid to date. `units` is in the line's own noise."""

    actual: float
    usual: float
    units: float
    origin: int | None = None  # If the shift is this origin's alone; the amounts are then its own.
    is_believed: bool = True

    @property
    def is_new_practice(self) -> bool:
        """A larger shift, on a line too noisy for it to be a break, is that of a few claims opening or closing."""
        return self.origin is None and self.usual / BREAK_TIMES < self.actual < self.usual * BREAK_TIMES


class Surprise(NamedTuple):
    """Actual less expected, over the cells of a diagonal that had a forecast."""

    payments: float
    case: float


def _beside_usual(fit: CaseFit, cells: Diagonal) -> tuple[Diagonal, Floats]:
    """The cells that have payments, at a development that has been seen before; and their usual case reserves."""
    case, paid = fit.sums[: Sum.EXPOSED_CASE, cells.developments - 1]
    known = (paid > 0) & (cells.paid > 0)
    return cells.among(known), (cells.paid * ratio(case, paid))[known]


def _shift(actual: float, usual: float) -> float:
    return math.log(max(actual, usual / WIDEST) / max(usual, actual / WIDEST)) if actual or usual else 0.0


def _noise(record: Adequacy) -> float:
    return math.sqrt((record.squares + LEAST_NOISE**2) / (record.count + 1))


def break_in(fit: CaseFit, cells: Diagonal) -> Shift | None:
    """A diagonal that is on another basis than those before it, such as another unit, or zeros for gaps."""
    cells, usual = _beside_usual(fit, cells)
    actual, total = float(cells.case.sum()), float(usual.sum())
    shift, noise = _shift(actual, total), _noise(fit.record.adequacy)
    if abs(shift) < max(math.log(BREAK_TIMES), ALERT_FROM * noise):
        return None
    larger, smaller = (cells.case, usual) if shift > 0 else (usual, cells.case)
    matters = np.maximum(larger, smaller) > NEXT_TO_NOTHING * cells.paid
    apart = np.sum(matters & (larger > BREAK_TIMES * smaller))
    if apart < max(FEWEST_CELLS, 2 / 3 * matters.sum()):
        return None
    return Shift(actual, total, shift / noise, is_believed=False)


def shift_in(fit: CaseFit, cells: Diagonal) -> tuple[float | None, Shift | None]:
    """The diagonal's shift, if it can be measured; and what to say of it, if it is far beyond the noise."""
    cells, usual = _beside_usual(fit, cells)
    actual, total, before = float(cells.case.sum()), float(usual.sum()), fit.record.adequacy
    if len(usual) < FEWEST_CELLS - 1 or not total > 0:
        return None, None
    shift, noise = _shift(actual, total), _noise(before)
    threshold = max(SMALLEST_SHIFT, ALERT_FROM * noise)
    if abs(shift) < threshold or before.count < LEAST_YEARS:
        return shift, None
    at = int(np.argmax((cells.case - usual) * shift))
    others = np.arange(len(usual)) != at
    rest = _shift(float(cells.case[others].sum()), float(usual[others].sum()))
    if rest * math.copysign(1.0, shift) > OTHERS_WITHIN * threshold:
        return shift, Shift(actual, total, shift / noise)
    is_wrong = actual > ALONE_TIMES * total if shift > 0 else is_nothing(cells)[at]
    return shift, Shift(
        float(cells.case[at]), float(usual[at]), shift / noise, int(cells.origins[at]), not is_wrong
    )


def is_explained(shift: Shift, surprise: Surprise) -> bool:
    """Whether it was the diagonal's payments that moved, or money that went from case reserves to payments.

    Faster settlement also lowers case reserves against paid to date, but there the case view is the one to trust.
    """
    least = max(abs(surprise.case) / 2, LEAST_EXPLAINED * abs(shift.actual - shift.usual))
    return surprise.payments * shift.units < 0 and abs(surprise.payments) > least


def restated(model: CaseModel, fit: CaseFit, shift: Shift) -> CaseFit:
    """The fit as if every earlier case reserve had been set at the new strength, as Berquist and Sherman do.

    With c times the case reserves and a paid share s, Z is s + c (1 − s) times what it was, and its offset c times.
    """
    times, sums, mean = (
        shift.actual / shift.usual,
        fit.sums.copy(),
        fit.gaussians.mean.copy(),
    )
    shares = paid_shares(model, sums)[np.searchsorted(model.lower, np.arange(model.knots))]
    mean[:, :-1] += np.log(shares / times + 1 - shares)
    sums[[Sum.CASE, Sum.EXPOSED_CASE]] *= times
    sums[Sum.Z] = sums[Sum.PAYMENT] + times * (sums[Sum.Z] - sums[Sum.PAYMENT])
    latest = {origin: (j, times * case) for origin, (j, case) in fit.record.latest.items()}
    return CaseFit(replace(fit.record, latest=latest), sums, fit.weights, fit.gaussians._replace(mean=mean))


def after(
    model: CaseModel, before: Adequacy, periods: int, size: float | None, shift: Shift | None
) -> Adequacy:
    """The record after a diagonal whose shift was `size`."""
    distrust = before.distrust * DISTRUST_KEPT ** (periods * model.period)
    if shift and shift.origin is None:
        beyond = (abs(shift.units) - ALERT_FROM) / (NO_TRUST_FROM - ALERT_FROM)
        distrust = max(distrust, min(0.5 + 0.5 * beyond, 1.0) if shift.is_believed else 1.0)
    if size is None:
        return Adequacy(before.squares, before.count, distrust)
    # A change of practice is not noise, and if it is undone next period that must show too.
    years = model.period * model.span_of(periods)
    square, kept = (ALERT_COUNTS * _noise(before) if shift else size) ** 2, NOISE_KEPT**years
    return Adequacy(kept * before.squares + years * square, kept * before.count + years, distrust)

"""What keeps the case view from believing a wrong figure, an exceptional period or a change of reserving practice."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.case.averages import Sum, ratio
from filters.case.diagonals import Diagonal
from filters.case.model import CaseModel
from filters.case.state import Adequacy, CaseFit

# A case reserve further below zero than this share of paid to date is set aside. A smaller one counts as zero.
MOST_NEGATIVE = 0.05
# So is one over this many times the line's largest incurred amount, or as many again times its largest paid.
MOST_TIMES = 8.0
YOUNG = 2.5  # Years of age, up to which a line has nothing to compare a case reserve with.
# Payments this many times their forecasts, in total and in most cells, are exceptional.
EXCEPTIONAL, FEWEST_CELLS = 1.8, 3
# A line's noise in log(case / paid) is its own, after this many years. The least noise counts as one year more.
LEAST_YEARS, LEAST_NOISE, NOISE_KEPT = 3.0, 0.03, 0.95
# In units of that noise: the shift that raises an alert, and the one that takes all of the case view's weight.
ALERT_FROM, NO_TRUST_FROM = 4.5, 7.0
SMALLEST_SHIFT, DISTRUST_KEPT = 0.1, 0.6


class Shift(NamedTuple):
    """A diagonal's case reserves beside what is usual for its paid to date, in units of the line's own noise."""

    actual: float
    usual: float
    units: float


def usable(model: CaseModel, largest: float, cells: Diagonal) -> np.ndarray:
    """`largest` is the line's largest incurred amount before this diagonal; 0 if it has had none."""
    sound: np.ndarray = cells.case >= -MOST_NEGATIVE * np.abs(cells.paid)
    limit = MOST_TIMES * (max(largest, cells.paid.max()) if largest else MOST_TIMES * cells.paid.max())
    if limit > 0 and model.ages[cells.developments.max() - 1] > YOUNG:
        sound &= cells.case <= limit
    return sound


def exceptional_ratio(payments: Floats, expected: Floats) -> float:
    """How many times their forecasts a diagonal's payments are, if that is exceptional; or else 1."""
    total = float(expected.sum())
    if len(payments) < FEWEST_CELLS or not payments.sum() > EXCEPTIONAL * total > 0:
        return 1.0
    high = payments > EXCEPTIONAL * expected
    is_broad = high.sum() >= FEWEST_CELLS and expected[high].sum() > 0.75 * total
    return float(payments.sum()) / total if is_broad else 1.0


def adequacy_after(
    model: CaseModel, fit: CaseFit, cells: Diagonal, surprise: float
) -> tuple[Adequacy, Shift | None]:
    """The record after a diagonal, and the shift if it calls for an alert. `surprise` is that of its payments.

    A shift that the payments explain does not count. Faster settlement also lowers case reserves against paid to
    date, but there the case view is the one to trust.
    """
    before, years = fit.record.adequacy, (cells.calendar - fit.record.now) * model.period
    distrust = before.distrust * DISTRUST_KEPT**years
    case, paid = fit.sums[: Sum.EXPOSED_CASE, cells.developments - 1]
    known = (paid > 0) & (cells.paid > 0)
    actual, usual = float(cells.case[known].sum()), float(np.sum(cells.paid * ratio(case, paid), where=known))
    if known.sum() < FEWEST_CELLS - 1 or not usual > 0:
        return Adequacy(before.squares, before.count, distrust), None
    shift = math.log(max(actual / usual, 0.01))
    noise = math.sqrt((before.squares + LEAST_NOISE**2) / (before.count + 1))
    is_explained = surprise * shift < 0 and abs(surprise) > abs(actual - usual) / 2
    units = (
        0.0 if is_explained or abs(shift) < SMALLEST_SHIFT or before.count < LEAST_YEARS else shift / noise
    )
    kept = NOISE_KEPT**model.period
    if abs(units) < ALERT_FROM:
        return Adequacy(
            kept * before.squares + model.period * shift**2, kept * before.count + model.period, distrust
        ), None
    # A change of practice is not noise, so it adds to the record only as much as the threshold.
    squares = kept * before.squares + model.period * (ALERT_FROM * noise) ** 2
    lost = min(0.5 + 0.5 * (abs(units) - ALERT_FROM) / (NO_TRUST_FROM - ALERT_FROM), 1.0)
    return Adequacy(squares, kept * before.count + model.period, max(distrust, lost)), Shift(
        actual, usual, units
    )

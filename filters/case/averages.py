"""Fading sums over past origins, by development: the usual case reserve, the share that is paid, the floor."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.case.model import CaseModel

KEPT = 0.78  # Of the sums, a year's origins later.
BY_EXPOSURE = 0.5  # The part of the usual reserve that follows exposure; the rest follows incurred.
# An exposure over this many times the recent ones, or as many times less, says nothing about the usual reserve.
SUSPECT = 4.0
TYPICAL_SHARE = 0.35  # Of Z, paid in a year, before any is seen.
LOW_SHARE_KEPT = 0.7  # Of the gap up to that, a year of age later.
# The paid share of the development before counts as this many cells; `TYPICAL_SHARE` as the second number.
LEAN, FIRST_LEAN = 3.0, 0.2
FLOOR_LEAN = 10.0  # The model's own floor counts as this many cells.


class Sum(IntEnum):
    """The rows of the sums. From `PAYMENT` on they are by the development that a step starts from."""

    CASE = 0
    PAID = 1
    EXPOSED_CASE = 2  # Of the origins that have an exposure.
    EXPOSURE = 3
    EXPOSED_COUNT = 4
    PAYMENT = 5
    Z = 6
    Z_COUNT = 7
    REOPENED = 8  # Z of the cells that opened with next to no case reserve.
    CLOSED = 9  # Their opening incurred.
    CLOSED_COUNT = 10


class Offset(NamedTuple):
    """offset = of_case × opening case reserve + of_incurred × opening incurred + constant"""

    of_case: Floats
    of_incurred: Floats
    constant: Floats

    def at(self, case: Floats, paid: Floats) -> Floats:
        result: Floats = self.of_case * case + self.of_incurred * (paid + case).clip(min=0.0) + self.constant
        return result


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero where the bottom is not positive."""
    result: Floats = np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)
    return result


def offsets(model: CaseModel, sums: Floats, steps: Integers, exposures: Floats) -> Offset:
    """For cells that start at these positions. An origin with no exposure has 0."""
    case, paid, exposed_case, exposure, count = sums[: Sum.PAYMENT, steps]
    size = ratio(exposures * count, exposure)
    by_exposure = BY_EXPOSURE * ((size > 1 / SUSPECT) & (size < SUSPECT))
    usual = (1 - model.kept[steps]) * (case + paid > 0)
    return Offset(
        1 - usual,
        usual * (1 - by_exposure) * ratio(case, case + paid) + floors(model, sums, steps),
        usual * by_exposure * ratio(exposed_case, exposure) * exposures,
    )


def floors(model: CaseModel, sums: Floats, steps: Integers) -> Floats:
    """The share of incurred that comes in a period from claims with no case reserve."""
    reopened, closed, count = sums[Sum.REOPENED :, steps]
    result: Floats = (count * ratio(reopened, closed) + FLOOR_LEAN * model.floor[steps]) / (
        count + FLOOR_LEAN
    )
    return result


def is_closed(
    model: CaseModel, sums: Floats, steps: Integers, offsets: Floats, incurred: Floats
) -> np.ndarray:
    """Whether a cell opens with so little, of its own reserve and the usual one, that it shows only the floor."""
    closed: np.ndarray = offsets < incurred * (floors(model, sums, steps) + model.floor[steps])
    return closed


def paid_shares(model: CaseModel, sums: Floats) -> Floats:
    """The share of Z that is paid, by development. While one has few cells it leans on the one before.

    Past the developments that have been seen, a low share rises towards the typical one, as it does in real books.
    """
    typical, kept = 1 - (1 - TYPICAL_SHARE) ** model.period, LOW_SHARE_KEPT**model.period
    share, lean, shares = typical, FIRST_LEAN, []
    for payment, z, count in sums[Sum.PAYMENT : Sum.REOPENED].T.tolist():
        if z > 0:
            share, lean = (count * payment / z + lean * share) / (count + lean), LEAN
        elif share < typical:
            share = typical + kept * (share - typical)
        shares.append(share)
    return np.array(shares)


def with_reserves(
    model: CaseModel, sums: Floats, at: Integers, case: Floats, paid: Floats, exposures: Floats
) -> Floats:
    exposed = exposures > 0
    return _added(
        model, sums, Sum.CASE, at, [case, paid.clip(min=0.0), case * exposed, exposures, exposed * 1.0]
    )


def with_payments(
    model: CaseModel, sums: Floats, steps: Integers, payments: Floats, closing: Floats
) -> Floats:
    some = (z := payments + closing) > 0
    return _added(
        model, sums, Sum.PAYMENT, steps[some], [payments.clip(0.0, z)[some], z[some], np.ones(some.sum())]
    )


def with_reopened(model: CaseModel, sums: Floats, steps: Integers, z: Floats, incurred: Floats) -> Floats:
    return _added(model, sums, Sum.REOPENED, steps, [z, incurred, np.ones(len(z))])


def _added(model: CaseModel, sums: Floats, first: int, at: Integers, values: list[Floats]) -> Floats:
    """The cells of one diagonal, so no position comes twice."""
    sums, rows = sums.copy(), slice(first, first + len(values))
    sums[rows, at] = KEPT ** (1 / model.timeline.origins_per_year) * sums[rows, at] + np.array(values)
    return sums

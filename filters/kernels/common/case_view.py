"""The central path of the case view's forecast, and how it moves with the factors."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Design
from filters.kernels.runtime.jit import kernel

POWER = 1.5  # Of the Tweedie distribution of Z.
SHARE_NOISE = 0.4  # The SD of the logit of a cell's paid share.


class Cells(NamedTuple):
    """Future cells, by origin and then development. Each array is (cells,)."""

    opens: (
        np.ndarray
    )  # Whether it is its origin's first. If so, the next two are what the origin starts from.
    case: Floats
    paid: Floats
    of_case: Floats  # With the next two, its offset; see `filters.case.averages.Offset`.
    of_incurred: Floats
    constant: Floats
    share: Floats  # Of Z, that is paid.
    dispersion: Floats  # φ of Z, in money.


class Path(NamedTuple):
    """Each array is (cells,), but for the last two."""

    payments: Floats
    closing: Floats  # The case reserve at the cell's end.
    carry: Floats  # ∂ log Z / ∂ log Z of the cell before
    log_variance: Floats  # Of log Z, from the factors.
    variance: Floats  # (sums,): of the payments of each sum, given the factors.
    gradient: Floats  # (sums, factors): of those payments.


@kernel
def central_path(cells: Cells, design: Design, loadings: Floats, starts: Integers) -> Path:
    """Z = offset · exp(design.offset);  payment = share · Z;  the next case reserve = Z − payment.

    To first order a cell's log Z deviates by its design's factors, plus `carry` times the deviation before.
    The factors deviate by `loadings`, (factors, normals), times standard normals. `starts`, (sums + 1,), cuts the
    cells into sums, none of which spans two origins.
    """
    count, sums, size = len(cells.opens), len(starts) - 1, len(loadings)
    z, slope, deviation = np.empty(count), np.zeros(count + 1), np.zeros(size)
    path = Path(
        np.empty(count),
        np.empty(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(sums),
        np.zeros((sums, size)),
    )
    case = paid = 0.0
    for cell in range(count):
        growth = math.exp(design.offset[cell])
        if cells.opens[cell]:
            case, paid = cells.case[cell], cells.paid[cell]
        else:  # ∂ Z / ∂ Z of the cell before
            slope[cell] = growth * (
                cells.of_case[cell] * (1 - cells.share[cell - 1]) + cells.of_incurred[cell]
            )
        z[cell] = growth * (
            cells.of_case[cell] * case
            + cells.of_incurred[cell] * max(paid + case, 0.0)
            + cells.constant[cell]
        )
        path.payments[cell] = z[cell] * cells.share[cell]
        case, paid = z[cell] - path.payments[cell], paid + path.payments[cell]
        path.closing[cell] = case
        if z[cell] > 0.0 and not cells.opens[cell]:
            path.carry[cell] = min(slope[cell] * z[cell - 1] / z[cell], 1.0)
        for normal in range(size):
            deviation[normal] *= path.carry[cell]
            for term in range(3):
                deviation[normal] += design.weights[cell, term] * loadings[design.columns[cell, term], normal]
            path.log_variance[cell] += deviation[normal] ** 2
    for each in range(sums):
        later = 0.0  # ∂ the sum's payments / ∂ Z of the next cell
        for cell in range(starts[each + 1] - 1, starts[each] - 1, -1):
            share, following = cells.share[cell], min(cell + 1, count - 1)
            unpaid = later * math.exp(design.offset[following]) * cells.of_case[following]
            later = share + slope[cell + 1] * later
            path.variance[each] += later**2 * cells.dispersion[cell] * z[cell] ** POWER
            path.variance[each] += (SHARE_NOISE * share * (1 - share) * z[cell] * (1 - unpaid)) ** 2
            for term in range(3):
                path.gradient[each, design.columns[cell, term]] += (
                    design.weights[cell, term] * later * z[cell]
                )
    return path

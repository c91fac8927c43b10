"""A diagonal's case reserves and payments, beside the forecast that the case view made just before."""

from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.case import averages
from filters.case.adequacy import Shift, Surprise
from filters.case.diagonals import Diagonal
from filters.case.model import POWER, CaseModel
from filters.case.state import CaseFit


class CaseOutcome(NamedTuple):
    """What the opening case reserves turned into, since the diagonal before."""

    cells: Diagonal
    opening: Floats
    actual: Floats  # Z
    expected: Floats
    expected_payments: Floats
    shared_variance: Floats  # Of log Z, from the factors.
    own_variance: Floats  # Of Z.
    shift: Shift | None = None

    @property
    def surprise(self) -> Surprise:
        payments = float((self.cells.payments - self.expected_payments).sum())
        return Surprise(payments, float((self.cells.case - (self.expected - self.expected_payments)).sum()))


def outcome_of(model: CaseModel, fit: CaseFit, cells: Diagonal, span: int) -> CaseOutcome:
    """For the cells whose case reserve of `span` periods ago is known, and whose `payments` are those since."""
    before = np.array([fit.record.latest.get(i, (-1, 0.0)) for i in cells.origins.tolist()]).reshape(-1, 2)
    known = (
        (before[:, 0] == cells.developments - span) & (cells.developments > span) & ~np.isnan(cells.payments)
    )
    cells, opening = cells.among(known), before[known, 1]

    mean, covariance = fit.gaussians.moments(fit.weights)
    shares, steps = averages.paid_shares(model, fit.sums), cells.steps(span)
    columns, terms = model.design(steps.ravel(), np.full(steps.size, model.knots))
    columns, terms = columns.reshape(span, -1, 3), terms.reshape(span, -1, 3)
    terms[:, :, -1] = model.calendar_kept ** np.arange(1, span + 1)[:, None]
    z = np.exp((mean[columns] * terms).sum(axis=2) + model.unearned[steps])
    case, paid = opening, cells.paid - cells.payments
    for at, each in zip(steps, z, strict=True):
        each *= averages.offsets(model, fit.sums, at, cells.exposures).at(case, paid)
        case, paid = each * (1 - shares[at]), paid + each * shares[at]
    payments = (z * shares[steps]).sum(axis=0)

    some = z[0] > 0
    cells, opening, payments, expected = (
        cells.among(some),
        opening[some],
        payments[some],
        (payments + case)[some],
    )
    steps, columns, terms, z = steps[:, some], columns[:, some], terms[:, some], z[:, some]
    # To first order, each period's deviation counts in proportion to its Z, and a move of the factors lasts.
    parts = z / expected
    terms *= parts[:, :, None]
    among = covariance[columns[:, None, :, :, None], columns[None, :, :, None, :]]
    shared = np.einsum("sci,stcij,tcj->c", terms, among, terms)
    moves = model.drift[columns[:, :, 0]] ** 2 + model.calendar_sd**2 * (1 - model.calendar_kept**2)
    lasting = parts[::-1].cumsum(axis=0)[::-1]
    shared += (moves * lasting**2).sum(axis=0) * float(np.sum(fit.weights * model.grid.step**2))
    own = model.variance(fit.weights, steps) * (z / fit.record.unit) ** POWER * fit.record.unit**2
    actual = (cells.payments + cells.case).clip(min=0.0)
    return CaseOutcome(cells, opening, actual, expected, payments, shared, own.sum(axis=0))

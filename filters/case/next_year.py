"""Draw the case reserves that a year's cells will close with, for the one-year view."""

import numpy as np

from filters.arrays import Floats, Integers
from filters.case.model import POWER, CaseModel
from filters.case.run_off import run_off
from filters.case.state import CaseFit
from filters.triangle.ledger import Rows

# Between a path's total payments and its total case reserves. Both come out of the same Z, but what is paid is no
# longer reserved. With this, the year's variance and what is left after it sum to today's on real books.
CORRELATION = 0.1


def closing_reserves(
    model: CaseModel,
    fit: CaseFit,
    rows: Rows,
    origins: Integers,
    developments: Integers,
    payments: Floats,
    random: np.random.Generator,
) -> Floats:
    """(paths, cells), like the `payments` that they go with. NaN for an origin that has no case reserve now."""
    paths, cells = payments.shape
    path, trust, design, loadings, _ = run_off(model, fit, rows, origins, developments, np.arange(cells + 1))
    factors = np.einsum("fn,np->fp", loadings, random.standard_normal((len(loadings), paths)))
    z = (path.payments + path.closing).clip(min=1e-12 * fit.record.unit) / fit.record.unit
    precision = z ** (2 - POWER) / model.variance(fit.weights, (developments - 2).clip(min=0))
    reserves, deviation, noise = np.empty((cells, paths)), np.zeros(paths), np.ones(paths)
    for cell, carry in enumerate(path.carry.tolist()):
        deviation = carry * deviation + np.einsum(
            "t,tp->p", design.weights[cell], factors[design.columns[cell]]
        )
        noise = (1 + carry * (noise - 1)) * random.gamma(precision[cell], 1 / precision[cell], paths)
        ratio = np.exp(deviation / max(path.log_variance[cell], 1.0) ** 0.5) * noise
        reserves[cell] = path.closing[cell] * ratio / max(float(ratio.mean()), 1e-300)
    scores = np.empty(paths)
    scores[np.argsort(payments.sum(axis=1), kind="stable")] = np.sort(random.standard_normal(paths))
    scores = CORRELATION * scores + (1 - CORRELATION**2) ** 0.5 * random.standard_normal(paths)
    paired = np.empty((paths, cells))
    paired[np.argsort(scores)] = reserves.T[np.argsort(reserves.sum(axis=0), kind="stable")]
    return np.where(trust == 1, paired, np.nan)

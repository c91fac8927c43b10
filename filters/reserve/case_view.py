"""The case view's weight in a line's forecast, and its cells laid out for the scenario kernel."""

from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.case.averages import Sum
from filters.case.model import case_model
from filters.case.run_off import run_off, with_noise_of
from filters.case.state import CaseFit
from filters.kernels.common.arguments import Design
from filters.kernels.common.forecast_arguments import CaseView
from filters.model.glm import Model
from filters.reserve.cells import FutureCells
from filters.reserve.systemic_risk import SYSTEMIC
from filters.smc.particles import Posterior
from filters.triangle.ledger import Rows

# The odds of the case view are multiplied by the ratio of the views' errors, to this power.
SHARPNESS = 2.0
# With no development seen the case view has this part of its weight, and it gains half of the rest each year.
UNTRIED = 0.6
# If less than this share of case reserves is paid in a year, they are not in the payments' unit of money.
# The second is for a line that is up to three years old. In its first year nothing can be told.
LEAST_PAID, LEAST_PAID_YOUNG = 0.03, 0.01


class CaseCells(NamedTuple):
    """In the line's unit. `means` and `closing` are by cell, and the next three by run."""

    view: CaseView
    means: Floats
    closing: Floats
    trust: Floats
    variance: Floats
    total: Floats


def is_out_of_scale(model: Model, fit: CaseFit) -> bool:
    payments, z = fit.sums[[Sum.PAYMENT, Sum.Z]].sum(axis=1).tolist()
    oldest = max(development for development, _ in fit.record.latest.values()) if fit.record.latest else 1
    least = LEAST_PAID if model.ages[oldest - 1] > 3 else LEAST_PAID_YOUNG * (model.ages[oldest - 1] > 1)
    return bool(0 < payments * model.timeline.periods_per_year < least * z)


def case_weight(model: Model, fit: CaseFit, posterior: Posterior | None) -> float:
    """From how well each view has forecast the line's next diagonals, and from what the checks have found."""
    if posterior is None:
        return 1.0
    if is_out_of_scale(model, fit) or not fit.sums[Sum.CASE].any():
        return 0.0
    usual = model.priors["case_weight"].median
    better: float = (posterior.scaling.track.error / fit.record.track.error) ** (
        SHARPNESS * min(fit.record.track.count / 3, 1.0)
    )
    experience = 1 - (1 - UNTRIED) * 0.5**fit.record.years
    return float(
        usual * better / (usual * better + 1 - usual) * experience * (1 - fit.record.adequacy.distrust)
    )


def case_cells(
    model: Model,
    fit: CaseFit | None,
    weight: float,
    posterior: Posterior,
    rows: Rows,
    cells: FutureCells,
    starts: Integers,
    loading: float,
) -> CaseCells:
    """With no fit, a view that the kernel passes over."""
    if fit is None:
        none, no_run, no_cell = np.empty(0), np.zeros(len(starts) - 1), np.zeros(len(cells.origins))
        design = Design(np.empty((0, 3), dtype=np.int64), np.empty((0, 3)), none)
        view = CaseView(0.0, design, none, none, np.empty((0, 0)), np.empty(0, dtype=np.int64), 0.0, none)
        return CaseCells(view, no_cell, no_cell, no_run, no_run, no_run)
    case, unit = case_model(model), posterior.scaling.unit
    path, trust, design, loadings, ahead = run_off(
        case,
        with_noise_of(case, fit, posterior.scaling.track),
        rows,
        cells.origins,
        cells.developments,
        starts,
    )
    # Case reserves say nothing of the part of an origin that is still to be earned.
    firsts = np.searchsorted(cells.origins, cells.origins[starts[:-1]])
    means, trust = (
        path.payments / unit,
        trust[firsts] * case.earned[(cells.developments[firsts] - 2).clip(min=0)],
    )
    # The central path is the mean. A log-SD over 1 would let a few scenarios carry it.
    scale = 1 / np.sqrt(path.log_variance.clip(min=1.0))
    centres = means * np.exp(-path.log_variance * scale**2 / 2)
    trend = np.einsum("f,fn->n", np.einsum("r,rf->f", weight * trust / unit, path.gradient), loadings) * (
        ahead > 0
    )
    shared = np.where(ahead > 0, SYSTEMIC + ahead, -1)
    view = CaseView(
        weight, design._replace(offset=centres), path.carry, scale, loadings, shared, loading, trend
    )
    closing = path.closing / unit * (not is_out_of_scale(model, fit))
    return CaseCells(
        view, means, closing, trust, path.variance / unit**2, np.add.reduceat(means, starts[:-1])
    )

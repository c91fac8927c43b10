"""Run a line's case reserves off to the horizon: the case view's forecast, as the scenarios need it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.case import averages
from filters.case.model import POWER, CaseModel
from filters.case.state import CaseFit
from filters.kernels.common import case_view
from filters.kernels.common.arguments import Design
from filters.model.track_record import TrackRecord
from filters.triangle.ledger import Row, Rows

# A case reserve that is older than its origin's payments is rolled forward, and trusted this much a year later.
STALE_KEPT, STALE_YEARS = 0.6, 3.0
DRIFT_YEARS = 1.5  # How long the adequacy drifts, on average, before an outstanding payment is made.
# On real books `case_variation` is about this for a paid view whose error is `TYPICAL_ERROR`, and goes with about
# the square of that error. The last is the log-SD about that.
TYPICAL_VARIATION, TYPICAL_ERROR, ERROR_POWER, VARIATION_SPREAD = 0.047, 0.28, 2.1, 0.72
TYPICAL_STEP = 0.045  # Likewise `case_step`, which goes with the error itself, with a log-SD of 1.
# How many prior SDs above its prior mean a forecast adequacy may be: at an age that has been seen, and at any other.
MOST_SDS, MOST_SDS_UNSEEN = 6.0, 2.0


class RunOff(NamedTuple):
    """By cell, in the line's money. The factors are the adequacies, and each calendar period's effect from now."""

    path: case_view.Path
    trust: Floats  # From 0 to 1: how far its origin's case reserve can be used.
    design: Design  # Of a cell's own deviation; `path.carry` of the cell's before it is added.
    loadings: Floats  # (factors, normals): the factors' deviations, from independent standard normals.
    ahead: Integers  # (normals,): the future calendar period whose shock it is, from 1; 0 for none.


def with_noise_of(model: CaseModel, fit: CaseFit, paid: TrackRecord) -> CaseFit:
    """A line whose payments are steady has steady case reserves. That counts until it has shown its own noise."""
    strength = min(paid.count / 3, 1.0) * 0.5**fit.record.years
    error = paid.error / (model.timeline.periods_per_year * model.timeline.origins_per_year) ** 0.25
    gaps = np.log(model.grid.variation / (TYPICAL_VARIATION * (error / TYPICAL_ERROR) ** ERROR_POWER))
    steps = np.log(model.grid.step.clip(min=1e-9) / (TYPICAL_STEP * error / TYPICAL_ERROR))
    logs = -0.5 * strength * ((gaps / VARIATION_SPREAD) ** 2 + steps**2)
    weights = fit.weights * np.exp(logs - logs.max())
    return replace(fit, weights=weights / weights.sum())


def run_off(
    model: CaseModel, fit: CaseFit, rows: Rows, origins: Integers, developments: Integers, starts: Integers
) -> RunOff:
    """Each origin's cells follow its last payment, in order. `starts` cuts them into sums whose variance is wanted."""
    mean, covariance = fit.gaussians.moments(fit.weights)
    shares, steps = averages.paid_shares(model, fit.sums), (developments - 2).clip(min=0)
    opens = np.append(True, origins[1:] != origins[:-1])
    pairs = zip(origins[opens].tolist(), developments[opens].tolist(), strict=True)
    opening = np.array([_opening(model, fit, mean, shares, rows.get(i, Row()), i, j - 1) for i, j in pairs])
    case, paid, exposures, trust = opening[np.cumsum(opens) - 1].T.copy()

    ahead = (origins * model.timeline.periods_per_origin + developments - 1 - fit.record.now).clip(min=0)
    columns, terms = model.design(steps, model.knots + ahead)
    factors = np.append(mean[:-1], mean[-1] * model.calendar_kept ** np.arange(ahead.max() + 1))
    growth = np.minimum((factors[columns] * terms).sum(axis=1), _most_growth(model, fit)[steps])
    design = Design(columns, terms, growth + model.unearned[steps])
    loadings = _loadings(model, fit, covariance, int(ahead.max()))
    dispersion = model.variance(fit.weights, steps) * fit.record.unit ** (2 - POWER)
    offset = averages.offsets(model, fit.sums, steps, exposures)
    cells = case_view.Cells(opens, case, paid, *offset, shares[steps], dispersion)
    path = case_view.central_path(cells, design, loadings, starts)
    future = np.append(np.zeros(model.knots + 1, dtype=np.int64), np.arange(1, ahead.max() + 1))
    return RunOff(path, trust, design, loadings, future)


def _most_growth(model: CaseModel, fit: CaseFit) -> Floats:
    """By development, the largest log of Z over its offset. It compounds, so one odd diagonal must not set it."""
    position, knots = model.lower + model.between, np.arange(model.knots)
    sds = np.where(fit.sums[averages.Sum.Z_COUNT] > 0, MOST_SDS, MOST_SDS_UNSEEN)
    result: Floats = np.interp(position, knots, model.mean) + sds * np.interp(position, knots, model.sd)
    return result


def _opening(
    model: CaseModel, fit: CaseFit, mean: Floats, shares: Floats, row: Row, origin: int, reached: int
) -> tuple[float, float, float, float]:
    """An origin's case reserve and paid to date at the development that it has reached, its exposure, and the trust."""
    known, case = fit.record.latest.get(origin, (0, 0.0))
    stale, exposure = (reached - known) * model.period, max(row.exposure or 0.0, 0.0)
    if not known or not 0 <= stale <= STALE_YEARS:
        return 0.0, 0.0, 0.0, 0.0
    for j in range(known, reached):
        at, before, after = np.array([j - 1]), row.paid_to_date.get(j), row.paid_to_date.get(j + 1)
        offset = averages.offsets(model, fit.sums, at, np.array([exposure]))
        z = offset.at(np.array([case]), np.array([row.paid if before is None else float(before)])).item()
        z *= np.exp(mean[model.lower[j - 1]] + model.unearned[j - 1]).item()
        expected = z * shares[j - 1].item()
        # Half of a surprise in the payments is taken to have come out of the case reserve.
        payment = expected if before is None or after is None else (expected + float(after - before)) / 2
        case = max(z - payment, 0.0)
    return case, row.paid, exposure, STALE_KEPT**stale


def _loadings(model: CaseModel, fit: CaseFit, covariance: Floats, periods: int) -> Floats:
    """A lower triangle: the present factors from their posterior, and then the calendar effect's AR(1)."""
    step, size = float(np.sum(fit.weights * model.grid.step**2)) ** 0.5, model.knots + 1
    drift = np.append((step * model.drift) ** 2 * DRIFT_YEARS / model.period, 0.0)
    loadings = np.zeros((size + periods, size + periods))
    loadings[:size, :size] = np.linalg.cholesky(
        covariance + np.diag(drift + 1e-5 * np.diag(covariance) + 1e-12)
    )
    decay = model.calendar_kept ** np.arange(periods + 1)
    loadings[size:, :size] = np.outer(decay[1:], loadings[size - 1, :size])
    lags = np.subtract.outer(np.arange(periods), np.arange(periods))
    innovation = step * model.calendar_sd * (1 - model.calendar_kept**2) ** 0.5
    loadings[size:, size:] = np.where(lags >= 0, innovation * decay[lags.clip(min=0)], 0.0)
    return loadings

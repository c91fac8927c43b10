"""The case view's filter: the marginal filter's kernel, on a fixed grid of particles that is never resampled."""

import numpy as np

from filters.arrays import Floats, Integers
from filters.case.model import CaseModel
from filters.kernels.common.arguments import Design, Gaussians, NewFactors, Observed
from filters.kernels.marginal.step import CHUNK_SIZE, propagate_and_reweight
from filters.kernels.runtime.threads import run_in_chunks

# No point of the grid falls under this weight, so that a long stream can still change its mind.
LEAST_WEIGHT = 1e-9
RANGE = 1e12


def prior(model: CaseModel) -> Gaussians:
    """Adequacy is an AR(1) along development, about its prior mean; the calendar effect is stationary."""
    logs = np.append(0.0, np.cumsum(np.log(model.correlation)))
    square = np.zeros((len(model.grid.weights), model.knots + 1, model.knots + 1))
    within = np.outer(model.sd, model.sd) * np.exp(-np.abs(np.subtract.outer(logs, logs)))
    square[:, :-1, :-1] = model.grid.width[:, None, None] ** 2 * within
    square[:, -1, -1] = (model.grid.step * model.calendar_sd) ** 2
    packed = square[:, *np.tril_indices(model.knots + 1)].astype(np.float32, order="C")
    return Gaussians(np.tile(np.append(model.mean, 0.0), (len(square), 1)), packed)


def step(
    model: CaseModel,
    weights: Floats,
    before: Gaussians,
    periods: int,
    steps: Integers,
    offsets: Floats,
    z: Floats,
) -> tuple[Floats, Gaussians]:
    """Move the factors on by some periods, and condition them on a diagonal's Z. Amounts are in the line's unit.

    `steps` and `offsets` are (periods spanned, cells). Over several periods, `z` is the sum of each one's Z, and its
    log-mean averages their factors.
    """
    count, size = before.mean.shape
    kept = model.calendar_kept**periods
    parents, coefficients = np.full((size, 3), -1), np.zeros((size, 3, count))
    parents[:, 0], coefficients[:, 0], coefficients[-1, 0] = np.arange(size), 1.0, kept
    variances = np.append(model.drift**2 * periods, model.calendar_sd**2 * (1 - kept**2))
    moved = NewFactors(parents, coefficients, np.zeros(size), np.outer(variances, model.grid.step**2))

    span = len(steps)
    columns, terms = model.design(steps.T.ravel(), np.full(steps.size, size - 1))
    scale = model.scale[steps].mean(axis=0) / span
    offsets, z = (offsets * np.exp(model.unearned[steps])).sum(axis=0) / scale, z / scale
    columns, terms = columns.reshape(-1, 3 * span), terms.reshape(-1, 3 * span)
    design = Design(columns + size, terms / span, np.log(offsets.clip(1 / RANGE, RANGE)))
    amounts = np.where(z > 0, z.clip(1 / RANGE, RANGE), 0.0)
    observed = Observed(amounts, np.arange(len(z) + 1), np.zeros(len(z)))

    after, log_likelihoods = Gaussians.empty(count, size), np.empty(count)
    arrays = (
        before,
        np.arange(count),
        moved,
        design,
        observed,
        model.error_model(),
        np.arange(size, 2 * size),
    )
    run_in_chunks(propagate_and_reweight, -(-count // CHUNK_SIZE), 1, *arrays, after, log_likelihoods)
    weights = weights * np.exp(log_likelihoods - log_likelihoods.max())
    weights = np.maximum(weights / weights.sum(), LEAST_WEIGHT)
    return weights / weights.sum(), after

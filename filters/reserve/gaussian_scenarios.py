"""Scenarios under the paper's Gaussian model, in which a payment over its origin's size is its curve plus noise."""

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Design, ErrorModel, NewFactors
from filters.kernels.common.forecast_arguments import Plan
from filters.smc.particles import Posterior


def draw(
    posterior: Posterior, new_factors: NewFactors, design: Design, error_model: ErrorModel, plan: Plan
) -> tuple[Floats, Floats, Floats]:
    """Each cell's payment and its mean, as (scenarios, cells) in the line's unit; and what future trends add.

    Neighbours are opposites.
    """
    random, size, pairs = np.random.default_rng(plan.key), len(posterior.factors), len(plan.particle)
    normals = random.standard_normal((pairs, size + len(new_factors.shift)))
    for new_factor in np.flatnonzero(plan.shared >= 0).tolist():
        common = np.random.default_rng([plan.shared_key, plan.shared[new_factor]])
        normals[:, size + new_factor] = common.standard_normal(pairs)[plan.place]
    sides = np.array([1.0, -1.0])[:, None]
    factors = np.zeros((2, *normals.shape))
    for particle in np.unique(plan.particle):
        own, square = plan.particle == particle, np.zeros((size, size))
        square[np.tril_indices(size)] = posterior.gaussians.covariance[particle]
        variances, directions = np.linalg.eigh(square)
        root = np.einsum("ik,k,jk->ij", directions, np.sqrt(variances.clip(min=0.0)), directions)
        deviations = np.einsum("ij,nj->ni", root, normals[own, :size])
        factors[:, own, :size] = posterior.gaussians.mean[particle] + sides[:, :, None] * deviations
    trends = np.zeros(pairs)
    for new_factor, parents in enumerate(new_factors.parents):
        step = np.sqrt(new_factors.variance[new_factor]) * normals[:, size + new_factor]
        trends += plan.trend[new_factor] * step
        inherited = np.einsum("snp,pn->sn", factors[:, :, parents], new_factors.coefficients[new_factor])
        factors[:, :, size + new_factor] = new_factors.shift[new_factor] + inherited + sides * step
    order, sizes = np.argsort(plan.place), np.exp(design.offset)
    factors = factors.swapaxes(0, 1)[order].reshape(2 * pairs, -1)
    means = np.zeros((2 * pairs, len(sizes)))
    for columns, weights in zip(design.columns.T, design.weights.T, strict=True):
        means += factors[:, columns] * (weights * sizes)
    spread = np.sqrt(error_model.dispersion[order]).repeat(2)
    return (
        means + np.outer(spread, sizes) * random.standard_normal(means.shape),
        means,
        (sides * trends).T[order].ravel(),
    )


def summed(amounts: Floats, groups: Integers, worth: Floats) -> Floats:
    """Each row of `groups` sends every cell, times its `worth`, to a column; -1 to none."""
    sums = np.zeros((len(amounts), groups.max() + 1))
    for row, cell in zip(*np.nonzero(groups >= 0), strict=True):
        sums[:, groups[row, cell]] += worth[row, cell] * amounts[:, cell]
    return sums

"""Scenarios under the paper's Gaussian model, in which a payment over its origin's size is its curve plus noise."""

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Births, Design, Law
from filters.kernels.common.scenarios import Plan
from filters.smc.particles import Cloud


def draw(cloud: Cloud, births: Births, design: Design, law: Law, plan: Plan) -> tuple[Floats, Floats]:
    """Each cell's payment and its mean, as (scenarios, cells) in the line's unit. Neighbours are opposites."""
    random, size, pairs = np.random.default_rng(plan.key), len(cloud.factors), len(plan.particle)
    normals = random.standard_normal((pairs, size + len(births.shift)))
    for birth in np.flatnonzero(plan.shared >= 0).tolist():
        common = np.random.default_rng([plan.shared_key, plan.shared[birth]])
        normals[:, size + birth] = common.standard_normal(pairs)[plan.place]
    sides = np.array([1.0, -1.0])[:, None]
    factors = np.zeros((2, *normals.shape))
    for particle in np.unique(plan.particle):
        own, square = plan.particle == particle, np.zeros((size, size))
        square[np.tril_indices(size)] = cloud.gaussians.covariance[particle]
        variances, directions = np.linalg.eigh(square)
        root = np.einsum("ik,k,jk->ij", directions, np.sqrt(variances.clip(min=0.0)), directions)
        deviations = np.einsum("ij,nj->ni", root, normals[own, :size])
        factors[:, own, :size] = cloud.gaussians.mean[particle] + sides[:, :, None] * deviations
    for birth, parents in enumerate(births.parents):
        step = np.sqrt(births.variance[birth]) * normals[:, size + birth]
        inherited = np.einsum("snp,pn->sn", factors[:, :, parents], births.coefficients[birth])
        factors[:, :, size + birth] = births.shift[birth] + inherited + sides * step
    order, sizes = np.argsort(plan.place), np.exp(design.offset)
    factors = factors.swapaxes(0, 1)[order].reshape(2 * pairs, -1)
    means = np.zeros((2 * pairs, len(sizes)))
    for columns, weights in zip(design.columns.T, design.weights.T, strict=True):
        means += factors[:, columns] * (weights * sizes)
    spread = np.sqrt(law.dispersion[order]).repeat(2)
    return means + np.outer(spread, sizes) * random.standard_normal(means.shape), means


def summed(amounts: Floats, groups: Integers, worth: Floats) -> Floats:
    """Each row of `groups` sends every cell, times its `worth`, to a column; -1 to none."""
    sums = np.zeros((len(amounts), groups.max() + 1))
    for row, cell in zip(*np.nonzero(groups >= 0), strict=True):
        sums[:, groups[row, cell]] += worth[row, cell] * amounts[:, cell]
    return sums

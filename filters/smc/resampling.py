"""Choosing particles by weight, and keeping their parameters apart afterwards."""

import math

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common import resampling

# How many resamplings back a particle's ancestors are remembered.
GENERATIONS = 6
# The least variance of a jittered parameter, in units of its prior's. It lets a collapsed posterior recover.
FLOOR = 1e-3


def reweight(weights: Floats, log_likelihoods: Floats) -> tuple[Floats, float]:
    """The weights times the likelihoods, normalised; and the log of their sum before that."""
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights) + log_likelihoods
    if not np.isfinite(top := float(log_weights.max())):
        raise FloatingPointError("no particle has a finite weight")
    scaled: Floats = np.exp(log_weights - top)
    total = float(scaled.sum())
    return scaled / total, top + math.log(total)


def systematic(weights: Floats, count: int, random: np.random.Generator | None) -> Integers:
    """`count` particles in ascending order, each as near to `count` × its weight times as can be."""
    return resampling.systematic(weights, count, 1 - random.random() if random else 0.5)


def descend(lineage: Integers, ancestors: Integers) -> Integers:
    return np.column_stack([ancestors, lineage[ancestors, : GENERATIONS - 1]])


def jitter(
    values: Floats, weights: Floats, ancestors: Integers, shrinkage: float, random: np.random.Generator
) -> Floats:
    """Liu and West's move, on `values` of shape (parameters, particles). It keeps their mean and covariance.

    θ' = ξ θ[ancestor] + (1 − ξ) mean + √(1 − ξ²) N(0, covariance)
    """
    # einsum, not BLAS, whose sums depend on its number of threads.
    mean = np.einsum("kn,n->k", values, weights)[:, None]
    covariance = np.einsum("kn,ln->kl", (values - mean) * weights, values - mean)
    root = np.linalg.cholesky(covariance + FLOOR * np.eye(len(values)))
    noise = np.einsum("kl,ln->kn", root, balanced_normals(len(values), len(ancestors), random))
    moved: Floats = (
        shrinkage * values[:, ancestors] + (1 - shrinkage) * mean + (1 - shrinkage**2) ** 0.5 * noise
    )
    return moved


def balanced_normals(rows: int, count: int, random: np.random.Generator) -> Floats:
    """Standard normals in which neighbours are opposites, so that their mean has no noise."""
    half = random.standard_normal((rows, (count + 1) // 2))
    return np.stack([half, -half], axis=2).reshape(rows, 2 * half.shape[1])[:, :count]

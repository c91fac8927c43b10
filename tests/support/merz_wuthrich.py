"""Merz and Wüthrich's (2008) formula for the one-year claims development result (CDR)."""

import numpy as np


def merz_wuthrich(paid: np.ndarray) -> tuple[float, float]:
    """The chain ladder reserve of a cumulative triangle, and the root of the mean squared error of its CDR."""
    size = len(paid)
    factors, variances, volumes = np.zeros((3, size - 1))
    for j in range(size - 1):
        before, after = paid[: size - 1 - j, j], paid[: size - 1 - j, j + 1]
        volumes[j] = before.sum()
        factors[j] = after.sum() / volumes[j]
        if len(before) > 1:
            variances[j] = np.sum(before * (after / before - factors[j]) ** 2) / (len(before) - 1)
        else:  # Mack's rule for the last.
            variances[j] = min(variances[j - 1] ** 2 / variances[j - 2], *variances[j - 2 : j])
    # By the development that an open origin has reached, and so youngest first.
    latest = np.array([paid[size - 1 - j, j] for j in range(size - 1)])
    ultimates, prior_variance = latest * np.cumprod(factors[::-1])[::-1], variances / factors**2
    later = latest / (volumes + latest) * prior_variance / volumes
    estimation = prior_variance / volumes + np.cumsum(later[::-1])[::-1] - later
    older = np.maximum.outer(np.arange(size - 1), np.arange(size - 1))
    error = np.sum(ultimates**2 * prior_variance / latest) + ultimates @ estimation[older] @ ultimates
    return float(np.sum(ultimates - latest)), float(np.sqrt(error))

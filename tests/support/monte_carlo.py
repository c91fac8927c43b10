"""Tolerances that come from the Monte Carlo error."""

import numpy as np
from scipy import stats

SEEDS = range(12)
# How often a comparison fails by chance, over the choice of seeds.
FALSE_ALARM = 1e-3
# An exact figure is met to this share of an SD, which covariances stored in single precision allow.
ROUNDING = 1e-4


def assert_unbiased(runs, expected, *, resolves, bias=0.0):
    """The mean of independent runs is `expected`, by Student's t. A run may be a vector.

    `bias` is an error that the caller has shown to be no fault. The whole tolerance must come out under
    `resolves`, so that noisy runs cannot pass by being noisy.
    """
    runs = np.asarray(runs)
    tolerance = stats.t.isf(FALSE_ALARM / 2 / runs[0].size, len(runs) - 1) * stats.sem(runs) + bias
    np.testing.assert_array_less(tolerance, resolves, "The runs are too noisy to show a fault.")
    np.testing.assert_array_less(np.abs(runs.mean(axis=0) - expected), tolerance)

"""What one payment says about its own log-mean, whose prior is N(m, v)."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.kernels import tweedie
from filters.kernels.compiling import part

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
# The three positive nodes; each weight is relative to the middle one, with the normal density divided out.
NODES = tuple(_NODES[4:].tolist())
WEIGHTS = tuple((_WEIGHTS[4:] / _WEIGHTS[3] * np.exp(_NODES[4:] ** 2 / 2)).tolist())
MIDDLE = float(_WEIGHTS[3] / _WEIGHTS.sum())


class Tilted(NamedTuple):
    """The log of the mass of prior × likelihood, and its mean and variance."""

    log_mass: float
    mean: float
    variance: float


@part
def by_normal(value: float, noise: float, mean: float, variance: float) -> Tilted:
    """The exact answer when the log-mean is seen as `value`, with a normal error of variance `noise`."""
    total, gap = variance + noise, value - mean
    log_mass = -0.5 * (gap * gap / total + math.log(math.tau * total))
    return Tilted(log_mass, mean + gap * variance / total, variance * noise / total)


@part
def find_mode(pull: float, push: float, down: float, up: float, mean: float, variance: float) -> float:
    """Newton's method on the concave −pull e^(−down u)/down − push e^(up u)/up − (u − mean)² / 2 variance."""
    u = mean / (1.0 + variance * pull)
    for _ in range(100):
        left, right = pull * math.exp(-down * u), push * math.exp(up * u)
        curvature = down * left + up * right + 1.0 / variance
        step = (left - right - (u - mean) / variance) / curvature
        u += max(-3.0, min(3.0, step))
        if step * step * (curvature + 25.0) < 0.02:
            break
    return u


@part
def by_tweedie(
    amount: float, dispersion: float, power: float, mean: float, variance: float, memory: Floats
) -> Tilted:
    """Seven-point Gauss-Hermite quadrature about the mode, in u = log μ − log y (log μ − m at zero)."""
    down, up = max(power - 1.0, 1e-6), max(2.0 - power, 1e-6)
    origin = math.log(amount) if amount > 0.0 else mean
    push = math.exp((2.0 - power) * origin) / dispersion
    pull = push if amount > 0.0 else 0.0
    mean -= origin
    mode = find_mode(pull, push, down, up, mean, variance)
    left, right = pull * math.exp(-down * mode) / down, push * math.exp(up * mode) / up
    width = 1.0 / math.sqrt(down * down * left + up * up * right + 1.0 / variance)
    mass, first, second = 1.0, 0.0, 0.0
    for k in range(3):
        x = width * NODES[k]
        fall, rise = math.exp(-down * x), math.exp(up * x)
        even, odd = 0.5 * x * x / variance, x * (mode - mean) / variance
        above = WEIGHTS[k] * math.exp(left * (1.0 - fall) + right * (1.0 - rise) - even - odd)
        below = WEIGHTS[k] * math.exp(left * (1.0 - 1.0 / fall) + right * (1.0 - 1.0 / rise) - even + odd)
        mass += above + below
        first += x * (above - below)
        second += x * x * (above + below)
    peak = -left - right - 0.5 * (mode - mean) ** 2 / variance
    if amount > 0.0:
        peak += push / down + push / up + tweedie.normaliser(push, power, tweedie.FAST, memory) - origin
    shift = first / mass
    log_mass = peak + math.log(MIDDLE * mass * width / math.sqrt(variance))
    return Tilted(log_mass, origin + mode + shift, second / mass - shift * shift)


@part
def mix(usual: Tilted, outlier: Tilted, share: float) -> Tilted:
    """The moments of the mixture in which `share` of payments are outliers."""
    top = max(usual.log_mass, outlier.log_mass)
    odd = share * math.exp(outlier.log_mass - top)
    mass = (1.0 - share) * math.exp(usual.log_mass - top) + odd
    odd /= mass
    gap = outlier.mean - usual.mean
    variance = usual.variance + odd * (outlier.variance - usual.variance + (1.0 - odd) * gap * gap)
    return Tilted(top + math.log(mass), usual.mean + odd * gap, variance)

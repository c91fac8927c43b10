"""What one payment says about its own log-mean, whose prior is N(m, v). For `WIDTH` particles at once."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.kernels.common import tweedie
from filters.kernels.runtime.jit import inlined
from filters.kernels.runtime.simd import Lanes, anywhere, get, put, same, sqrt, where
from filters.kernels.runtime.simd_math import exp, larger, log, log_gamma, smaller

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
# The three positive nodes; each weight is relative to the middle one, with the normal density divided out.
NODES = tuple(_NODES[4:].tolist())
WEIGHTS = tuple((_WEIGHTS[4:] / _WEIGHTS[3] * np.exp(_NODES[4:] ** 2 / 2)).tolist())
MIDDLE = float(_WEIGHTS[3] / _WEIGHTS.sum())
# More claims than the normaliser's series needs at any power.
TERMS = 640


class CellMoments(NamedTuple):
    """The log of the mass of prior × likelihood, and its mean and variance."""

    log_likelihood: Lanes
    mean: Lanes
    variance: Lanes


@inlined
def normaliser(precision: Lanes, power: Lanes, memory: Floats) -> Lanes:
    """`tweedie.normaliser`, within 1e-4.

    Row n of `memory` holds log(n! Γ(nα)) for all cells that share these powers; `memory[0, 0]` counts those rows.
    """
    first, second = tweedie.corrections(power)
    logged = log(precision)
    result = 0.5 * (logged - math.log(math.tau)) + (first + second / precision) / precision
    is_rough = (precision < tweedie.FAST) | (precision * (power - 1.0) < 0.7 * (2.0 - power))
    if not anywhere((power > 1.0) & (power < 2.0)):  # The Poisson and the gamma, which are never learnt.
        return where(precision < tweedie.FAST, precision * (logged - 1.0) - log_gamma(precision), result)
    if not anywhere(is_rough):
        return result
    claims, shape = where(is_rough, precision / (2.0 - power), 1.0), (2.0 - power) / (power - 1.0)
    slope, offset = log(claims) * (1.0 + shape) + shape * log(shape), claims * (1.0 + shape)
    total, scale = same(0.0), same(0.0)
    for count in range(1, TERMS):
        if count > memory[0, 0]:
            put(memory, count, math.lgamma(count + 1.0) + log_gamma(count * shape))
            memory[0, 0] = count
        term = count * slope - get(memory, count) - offset
        if count == 1:  # With under one claim expected the first term is the largest, and may be tiny.
            scale = where(claims < 1.0, term, 0.0)
        part_of_sum = exp(term - scale)
        total += part_of_sum
        if not anywhere(is_rough & ((claims > count) | (part_of_sum > 1e-5 * total))):
            break
    return where(is_rough, scale + log(total), result)


@inlined
def by_normal(value: float, noise: Lanes, mean: Lanes, variance: Lanes) -> CellMoments:
    """The exact answer when the log-mean is seen as `value`, with a normal error of variance `noise`."""
    total, gap = variance + noise, value - mean
    log_likelihood = -0.5 * (gap * gap / total + log(math.tau * total))
    return CellMoments(log_likelihood, mean + gap * variance / total, variance * noise / total)


@inlined
def find_mode(pull: Lanes, push: Lanes, down: Lanes, up: Lanes, mean: Lanes, sureness: Lanes) -> Lanes:
    """Newton's method on the concave −pull e^(−down u)/down − push e^(up u)/up − sureness (u − mean)² / 2."""
    u = mean * sureness / (sureness + pull)
    for _ in range(100):
        left, right = pull * exp(-down * u), push * exp(up * u)
        curvature = down * left + up * right + sureness
        step = (left - right - (u - mean) * sureness) / curvature
        u += larger(smaller(step, 3.0), -3.0)
        if not anywhere(step * step * (curvature + 25.0) > 0.02):
            break
    return u


@inlined
def by_tweedie(
    amount: float, dispersion: Lanes, power: Lanes, mean: Lanes, variance: Lanes, memory: Floats
) -> CellMoments:
    """Seven-point Gauss-Hermite quadrature about the mode, in u = log μ − log y (log μ − m at zero)."""
    down, up, sureness = larger(power - 1.0, 1e-6), larger(2.0 - power, 1e-6), 1.0 / variance
    origin = same(math.log(amount)) if amount > 0.0 else mean
    push = exp((2.0 - power) * origin) / dispersion
    pull = push if amount > 0.0 else same(0.0)
    mean = mean - origin
    mode = find_mode(pull, push, down, up, mean, sureness)
    left, right = pull * exp(-down * mode) / down, push * exp(up * mode) / up
    width = 1.0 / sqrt(down * down * left + up * up * right + sureness)
    mass, first, second = same(1.0), same(0.0), same(0.0)
    for k in range(3):
        x = width * NODES[k]
        fall, rise = exp(-down * x), exp(up * x)
        even, odd = 0.5 * x * x * sureness, x * (mode - mean) * sureness
        above = WEIGHTS[k] * exp(left * (1.0 - fall) + right * (1.0 - rise) - even - odd)
        below = WEIGHTS[k] * exp(left * (1.0 - 1.0 / fall) + right * (1.0 - 1.0 / rise) - even + odd)
        mass += above + below
        first += x * (above - below)
        second += x * x * (above + below)
    peak = -left - right - 0.5 * (mode - mean) * (mode - mean) * sureness
    if amount > 0.0:
        peak += push / down + push / up + normaliser(push, power, memory) - origin
    shift = first / mass
    log_likelihood = peak + log(MIDDLE * mass * width * sqrt(sureness))
    return CellMoments(log_likelihood, origin + mode + shift, second / mass - shift * shift)


@inlined
def mix(usual: CellMoments, outlier: CellMoments, share: Lanes) -> CellMoments:
    """The moments of the mixture in which `share` of payments are outliers."""
    top = larger(usual.log_likelihood, outlier.log_likelihood)
    odd = share * exp(outlier.log_likelihood - top)
    mass = (1.0 - share) * exp(usual.log_likelihood - top) + odd
    odd /= mass
    gap = outlier.mean - usual.mean
    variance = usual.variance + odd * (outlier.variance - usual.variance + (1.0 - odd) * gap * gap)
    return CellMoments(top + log(mass), usual.mean + odd * gap, variance)

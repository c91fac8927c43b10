"""The Tweedie distribution with mean μ and variance φ μᵖ, for 1 ≤ p ≤ 2.

Its density at y > 0 splits into a deviance, which is all that depends on μ, and a normaliser g:

    log f(y) = −λ D(log μ − log y) + g(λ, p) − log y,    λ = y²⁻ᵖ / φ
    D(u) = (e⁽¹⁻ᵖ⁾ᵘ − 1) / (p − 1) + (e⁽²⁻ᵖ⁾ᵘ − 1) / (2 − p)

λ is the inverse of the squared coefficient of variation at μ = y, and is called `precision` here.
"""

import math

import numpy as np

from filters.arrays import Floats
from filters.kernels.runtime import simd_random, splitmix
from filters.kernels.runtime.jit import inlined, kernel
from filters.kernels.runtime.simd import get, put

# From these precisions on, g is its saddlepoint expansion: within 1e-4 in a filter, 1e-10 otherwise.
FAST, EXACT = 4.0, 400.0


@inlined
def corrections(power: float) -> tuple[float, float]:
    """The coefficients of 1/λ and 1/λ² in g, from the standardised cumulants."""
    k3 = power
    k4 = k3 * (2.0 * power - 1.0)
    k5 = k4 * (3.0 * power - 2.0)
    k6 = k5 * (4.0 * power - 3.0)
    first = power * (power - 3.0) / 24.0
    second = (
        (7 * k3 * k5 - k6) * (1 / 48) + 35 / 384 * k4 * k4 + k3 * k3 * (385 / 1152 * k3 * k3 - 35 / 64 * k4)
    )
    return first, second - 0.5 * first * first


@inlined
def saddlepoint(precision: float, power: float) -> float:
    """g to second order in 1/λ."""
    first, second = corrections(power)
    return 0.5 * math.log(precision / math.tau) + (first + second / precision) / precision


@inlined
def log_gammas(count: int, shape: float, memory: Floats) -> float:
    """log(n! Γ(nα)). `memory`, NaN where not yet filled, serves all cells that share a power."""
    if count >= len(memory):
        return math.lgamma(count + 1.0) + math.lgamma(count * shape)
    if math.isnan(memory[count]):
        memory[count] = math.lgamma(count + 1.0) + math.lgamma(count * shape)
    return float(memory[count])


@inlined
def series(precision: float, power: float, depth: float, memory: Floats) -> float:
    """g as the sum over the number of claims, outwards from its largest term until terms fall by `depth`."""
    claims, shape = precision / (2.0 - power), (2.0 - power) / (power - 1.0)
    slope = math.log(claims) * (1.0 + shape) + shape * math.log(shape)
    peak = max(1, int(claims + 0.5))
    largest = peak * slope - log_gammas(peak, shape, memory)
    total = 1.0
    for direction in (1, -1):
        count = peak + direction
        while count >= 1:
            term = count * slope - log_gammas(count, shape, memory) - largest
            if not term > -depth:
                break
            total += math.exp(term)
            count += direction
    return largest + math.log(total) - claims * (1.0 + shape)


@inlined
def normaliser(precision: float, power: float, threshold: float, memory: Floats) -> float:
    """g(λ, p). Near p = 1 the density has a bump at each claim count, until very many blur them."""
    if power == 1.0 or power == 2.0:
        if precision >= threshold:
            return saddlepoint(precision, power)
        return precision * (math.log(precision) - 1.0) - math.lgamma(precision)
    blurred = precision * (power - 1.0) >= (0.7 if threshold == FAST else 2.0) * (2.0 - power)
    if precision >= threshold and blurred:
        return saddlepoint(precision, power)
    return series(precision, power, 12.0 if threshold == FAST else 40.0, memory)


@inlined
def growth(rate: float, u: float) -> float:
    """(e^(rate u) − 1) / rate."""
    return u if rate == 0.0 else math.expm1(rate * u) / rate


@inlined
def log_density(
    amount: float, log_mean: float, dispersion: float, power: float, threshold: float, memory: Floats
) -> float:
    """log f(y), and at y = 0 the log of the chance of no payment."""
    if amount <= 0.0:
        if amount < 0.0 or power == 2.0:
            return -math.inf
        return -math.exp((2.0 - power) * log_mean) / (dispersion * (2.0 - power))
    log_amount = math.log(amount)
    precision, u = math.exp((2.0 - power) * log_amount) / dispersion, log_mean - log_amount
    if abs(u) < 1e-4:  # The two halves of D cancel to first order.
        deviance = (
            u * u * (0.5 + u * ((3.0 - 2.0 * power) / 6.0 + u * (7.0 + 3.0 * power * (power - 3.0)) / 24.0))
        )
    else:
        deviance = growth(2.0 - power, u) - growth(1.0 - power, u)
    return normaliser(precision, power, threshold, memory) - precision * deviance - log_amount


@kernel
def log_densities(
    amount: Floats, mean: Floats, dispersion: Floats, power: Floats, threshold: float
) -> Floats:
    result, memory = np.empty(len(amount)), np.empty(0)
    for i in range(len(amount)):
        result[i] = log_density(amount[i], math.log(mean[i]), dispersion[i], power[i], threshold, memory)
    return result


@kernel
def samples(precision: Floats, power: Floats, key: int) -> Floats:
    """Amounts over their means. The arrays have rows of `simd.WIDTH`."""
    result = np.empty(precision.shape)
    for row in range(len(result)):
        ratio, _ = simd_random.tweedie(get(precision, row), get(power, row), splitmix.start(key, row))
        put(result, row, ratio)
    return result

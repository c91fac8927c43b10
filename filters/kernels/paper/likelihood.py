"""The log-likelihood of a row of payments, for a block of particles whose factors are points."""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common import tweedie
from filters.kernels.common.arguments import Design
from filters.kernels.paper import float32
from filters.kernels.paper.float32 import HALF, LANES, ONE, TWO, ZERO, Single, Singles
from filters.kernels.paper.random_walks import PARAMETERS, POWER, VARIATION
from filters.kernels.runtime.jit import inlined

# The rows of the scratch array: those that hold for all cells of a line, and those of one cell.
FIRST, SECOND, DOWN, UP, OVER_DOWN, OVER_UP, LOG_DISPERSION, ROW, ACROSS = range(9)
LOG_MEAN, LOG_PRECISION, ALONG, SCRATCH = range(9, 13)
# The table's squares, by 1 / √(p − 1) and by log λ.
SQUARES = (96, 256)
_1, _2, _3 = (np.uint64(k) for k in (1, 2, 3))
_LEAST, _LOG_ROOT_TAU = Single(1e-9), Single(0.5 * math.log(math.tau))


class Normalisers(NamedTuple):
    """The Tweedie normaliser g where log λ is under `smooth`; above, its saddlepoint expansion serves."""

    smooth: float
    table: Singles  # Four numbers a square, after one of zeros: g = a + b y + c x + d x y within it.
    first: tuple[float, float]
    density: tuple[float, float]  # Squares to a unit.
    memory: Floats  # Empty: the series, which serves outside the table, remembers nothing here.


class RowPayments(NamedTuple):
    """A row's cells, line after line."""

    design: Design
    amount: Floats
    starts: Integers  # (lines + 1,)
    lognormal: bool
    normalisers: Normalisers


@inlined
def prepare(normalisers: Normalisers, power: Singles, variation: Singles, scratch: Singles) -> None:
    """Fill the rows of `scratch` that all cells of a line share.

    They are p − 1, 2 − p, their inverses, log φ = 2 log variation, the saddlepoint expansion's two corrections,
    and p's place in the table. `power` and `variation` are (LANES,), and `scratch` is (SCRATCH, LANES).
    """
    first, second = scratch[FIRST], scratch[SECOND]
    for lane in range(LANES):
        first[lane], second[lane] = tweedie.corrections(float(power[lane]))
    down, up, over_down, over_up = scratch[DOWN], scratch[UP], scratch[OVER_DOWN], scratch[OVER_UP]
    for lane in range(LANES):
        down[lane] = float32.within(power[lane] - ONE, _LEAST, ONE)
        over_down[lane] = ONE / down[lane]
    for lane in range(LANES):
        up[lane] = float32.within(TWO - power[lane], _LEAST, ONE)
        over_up[lane] = ONE / up[lane]
    row, across, log_dispersion = scratch[ROW], scratch[ACROSS], scratch[LOG_DISPERSION]
    lowest, density = Single(normalisers.first[0]), Single(normalisers.density[0])
    for lane in range(LANES):
        x = (np.sqrt(over_down[lane]) - lowest) * density
        row[lane] = np.floor(x) * Single(SQUARES[1]) + ONE if x < Single(SQUARES[0]) else -ONE
        across[lane] = x - np.floor(x)
    for lane in range(LANES):
        log_dispersion[lane] = TWO * float32.log(variation[lane])


@inlined
def add_tabulated(normalisers: Normalisers, power: Singles, scratch: Singles, total: Singles) -> None:
    """total += g(λ, p) where the saddlepoint expansion does not hold. `power` and `total` are (LANES,).

    g comes from the table by bilinear interpolation, or from its series where the table ends.
    """
    table, log_precision, smooth = normalisers.table, scratch[LOG_PRECISION], Single(normalisers.smooth)
    first, density = Single(normalisers.first[1]), Single(normalisers.density[1])
    # The deviance has been used, so its row takes each lane's square of the table: 0 for none, −1 for outside.
    row, across, along, square = scratch[ROW], scratch[ACROSS], scratch[ALONG], scratch[LOG_MEAN]
    for lane in range(LANES):
        y = (log_precision[lane] - first) * density
        found = row[lane] + np.floor(y) if (row[lane] > ZERO) & (y >= ZERO) else -ONE
        square[lane], along[lane] = found if log_precision[lane] < smooth else ZERO, y - np.floor(y)
    outside = np.int32(0)
    for lane in range(LANES):
        outside = np.int32(outside + np.int32(square[lane] < ZERO))
    for lane in range(LANES):
        k, x, y = np.uint64(4 * np.int32(max(square[lane], ZERO))), across[lane], along[lane]
        total[lane] += (table[k] + y * table[k + _1]) + x * (table[k + _2] + y * table[k + _3])
    for lane in range(LANES if outside else 0):
        if square[lane] < ZERO:
            precision = math.exp(float(log_precision[lane]))
            total[lane] += tweedie.normaliser(precision, float(power[lane]), tweedie.FAST, normalisers.memory)


@inlined
def add_tweedie(
    amount: float, normalisers: Normalisers, power: Singles, scratch: Singles, total: Singles
) -> None:
    """Add the log density of one payment y to `total`, of shape (LANES,), but for its term −log y.

    y > 0:  g(λ, p) − λ D(u),  where λ = y²⁻ᵖ / φ,  u = log μ − log y,
            and D(u) = (e^((1 − p) u) − 1) / (p − 1) + (e^((2 − p) u) − 1) / (2 − p)
    y = 0:  −μ²⁻ᵖ / ((2 − p) φ)

    g is the normaliser of `filters.kernels.common.tweedie`. log μ is in `scratch[LOG_MEAN]`, which is overwritten.
    """
    down, up, over_down, over_up = scratch[DOWN], scratch[UP], scratch[OVER_DOWN], scratch[OVER_UP]
    log_mean, log_dispersion = scratch[LOG_MEAN], scratch[LOG_DISPERSION]
    if amount <= 0.0:
        for lane in range(LANES):
            total[lane] -= float32.exp(up[lane] * log_mean[lane] - log_dispersion[lane]) * over_up[lane]
        return
    first, second, log_precision = scratch[FIRST], scratch[SECOND], scratch[LOG_PRECISION]
    log_amount, smooth, rough = Single(math.log(amount)), Single(normalisers.smooth), np.int32(0)
    for lane in range(LANES):
        log_precision[lane] = up[lane] * log_amount - log_dispersion[lane]
        rough = np.int32(rough + np.int32(log_precision[lane] < smooth))
    for lane in range(LANES):  # The deviance overwrites the log-mean.
        u = log_mean[lane] - log_amount
        below, above = float32.exp_excess(-down[lane] * u), float32.exp_excess(up[lane] * u)
        log_mean[lane] = below * over_down[lane] + above * over_up[lane]
    for lane in range(LANES):
        precision = float32.exp(log_precision[lane])
        inverse = ONE / precision
        g = HALF * log_precision[lane] - _LOG_ROOT_TAU + (first[lane] + second[lane] * inverse) * inverse
        total[lane] += (g if log_precision[lane] >= smooth else ZERO) - precision * log_mean[lane]
    if rough:
        add_tabulated(normalisers, power, scratch, total)


@inlined
def row_log_likelihood(
    payments: RowPayments, factors: Singles, parameters: Singles, scratch: Singles, total: Singles
) -> None:
    """total = Σ log f(y | μ, Θ) over a row's cells, where log μ = offset + Σ weight × factor.

    Terms that are the same for every particle are left out. For a block of particles:
        factors      (d, LANES)
        parameters   (lines × PARAMETERS, LANES)
        scratch      at least (SCRATCH, LANES)
        total        (LANES,), written
    """
    design, log_mean, half_precision = payments.design, scratch[LOG_MEAN], scratch[FIRST]
    float32.fill(total, 0.0)
    for line in range(len(payments.starts) - 1):
        power, variation = parameters[line * PARAMETERS + POWER], parameters[line * PARAMETERS + VARIATION]
        first, last = payments.starts[line], payments.starts[line + 1]
        if payments.lognormal:
            for lane in range(LANES):
                half_precision[lane] = 0.5 / math.log1p(float(variation[lane]) ** 2)
                total[lane] += Single(0.5 * (last - first)) * float32.log(half_precision[lane])
        else:
            prepare(payments.normalisers, power, variation, scratch)
        for cell in range(first, last):
            float32.fill(log_mean, design.offset[cell])
            for term in range(design.columns.shape[1]):
                if design.weights[cell, term] != 0.0:
                    float32.add_scaled(
                        log_mean, design.weights[cell, term], factors[design.columns[cell, term]]
                    )
            if payments.lognormal:
                log_amount = Single(math.log(payments.amount[cell]))
                for lane in range(LANES):
                    total[lane] -= (
                        (log_mean[lane] - log_amount) * (log_mean[lane] - log_amount) * half_precision[lane]
                    )
            else:
                add_tweedie(payments.amount[cell], payments.normalisers, power, scratch, total)

"""The dual Kalman filter for given parameters.

One mean and one covariance hold all factors, in blocks that the filter takes as independent: first ψ of all
lines, then the γ of each. A row touches only a window of each block, which keeps the likelihood cheap.
"""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.paper.random_walks import PARAMETERS, VARIATION, Walks
from filters.kernels.runtime.jit import inlined, kernel


class RowCells(NamedTuple):
    """All cells, row after row: value = ψ[calendar] + Σ weight × γ[column] + noise."""

    starts: Integers  # (rows + 1,)
    line: Integers  # (cells,)
    calendar: Integers
    columns: Integers  # (cells, terms)
    weights: Floats
    low: Integers  # (rows, blocks): the first factor that this row or a later one needs
    ends: Integers  # (rows + 1, blocks): the end of each block before each row
    seen: Integers  # (rows,): the end of the ψ that have been observed
    artificial: float  # The variance added to each of those before the next row.
    lognormal: bool


@inlined
def predict_factor(walks: Walks, table: Floats, low: int, new: int, mean: Floats, covariance: Floats) -> None:
    """Append factor `new` to the Gaussian over the factors from `low` on.

    x[new] = shift + Σ c x[parent] + a normal step of variance q = base + weight × step²

    The calendar factors of two lines in one period have the further covariance √(q q′) × loading × loading′.
    `mean` is (d,), `covariance` is (d, d), and `table` is (lines × PARAMETERS,).
    """
    row = covariance[new, low : new + 1]
    row[:], mean[new] = 0.0, walks.shift[new]
    for slot in range(walks.parents.shape[1]):
        parent, coefficient = walks.parents[new, slot], walks.coefficients[new, slot]
        if parent >= 0:
            mean[new] += coefficient * mean[parent]
            source = covariance[parent, low:]
            for k in range(new - low):
                row[k] += coefficient * source[k]
    variance = walks.base[new] + walks.weight[new] * table[walks.step[new]] ** 2
    other = new - 1
    while other >= low and walks.shock[other] == walks.shock[new] >= 0:
        theirs = walks.base[other] + walks.weight[other] * table[walks.step[other]] ** 2
        row[other - low] += (
            math.sqrt(variance * theirs) * table[walks.loading[new]] * table[walks.loading[other]]
        )
        other -= 1
    for slot in range(walks.parents.shape[1]):
        if walks.parents[new, slot] >= 0:
            variance += walks.coefficients[new, slot] * covariance[new, walks.parents[new, slot]]
    for k in range(low, new):
        covariance[k, new] = covariance[new, k]
    covariance[new, new] = variance


@inlined
def curve(rows: RowCells, cell: int, vector: Floats) -> float:
    """a · vector, where a is the cell's row of the paper's design matrix A, and `vector` is (d,)."""
    total = 0.0
    for term in range(rows.columns.shape[1]):
        total += rows.weights[cell, term] * vector[np.uint64(rows.columns[cell, term])]
    return total


@inlined
def curve_gain(rows: RowCells, cell: int, low: int, high: int, covariance: Floats, gain: Floats) -> None:
    """gain = P a, the covariance of a line's γ with a cell's curve. `gain` is (d,), written from `low` to `high`."""
    for k in range(low, high):
        gain[k] = curve(rows, cell, covariance[k])


@inlined
def condition(
    gain: Floats, error: float, variance: float, low: int, high: int, mean: Floats, covariance: Floats
) -> None:
    """One cell's Kalman update of the factors from `low` to `high`.

    mean += gain × error / variance;  covariance −= gain gainᵀ / variance

    `gain`, of shape (d,), is the covariance of the factors with the cell. The noise H is diagonal, so taking a
    row's cells in turn gives what the paper's gain matrix does.
    """
    window = gain[low:high]
    for i in range(low, high):
        scaled, row = gain[i] / variance, covariance[i, low:]
        mean[i] += scaled * error
        for k in range(high - low):
            row[k] -= scaled * window[k]


@inlined
def log_normal_density(square: Floats, errors: Floats, size: int) -> float:
    """log N(e; 0, S) = −(log det 2πS + eᵀ S⁻¹ e) / 2, by Gaussian elimination.

    e is `errors[:size]`, and S is the upper triangle of `square[:size, :size]`. Both are overwritten.
    """
    total = 0.0
    for i in range(size):
        pivot = square[i, i]
        total -= 0.5 * (math.log(math.tau * pivot) + errors[i] ** 2 / pivot)
        for j in range(i + 1, size):
            ratio, row, source = square[i, j] / pivot, square[j, j:], square[i, j:]
            errors[j] -= ratio * errors[i]
            for k in range(size - j):
                row[k] -= ratio * source[k]
    return total


@kernel
def run(
    walks: Walks,
    rows: RowCells,
    values: Floats,
    tables: Floats,
    mean: Floats,
    covariance: Floats,
    likelihoods: Floats,
) -> None:
    """Filter `values` under each table of parameters. A row is y = A γ + E ψ + N(0, H).

    With P and Q the covariances of γ and ψ, each row does this, after predicting both:
        log-likelihood += log N(y; A γ + E ψ, A P Aᵀ + E Q Eᵀ + H)
        ψ += G (y − A γ − E ψ);  Q −= G E Q,  where G = Q Eᵀ (E Q Eᵀ + H)⁻¹
        γ += K (y − A γ − E ψ);  P −= K A P,  where K = P Aᵀ (A P Aᵀ + H)⁻¹

    For d factors and T tables:
        values        (cells,)
        tables        (T, lines × PARAMETERS)
        mean          (d,), written: under the last table
        covariance    (d, d), written: under the last table
        likelihoods   (T,), written: the log-likelihoods
    """
    widest, lines = np.max(rows.starts[1:] - rows.starts[:-1]), tables.shape[1] // PARAMETERS
    square, errors, gain, noise = (
        np.zeros((widest, widest)),
        np.zeros(widest),
        np.zeros(len(mean)),
        np.zeros(lines),
    )
    for candidate in range(len(tables)):
        table, likelihoods[candidate] = tables[candidate], 0.0
        for line in range(lines):
            dispersion = table[line * PARAMETERS + VARIATION] ** 2
            noise[line] = math.log1p(dispersion) if rows.lognormal else dispersion
        for row in range(len(rows.low)):
            low, high, first, last = rows.low[row], rows.ends[row + 1], rows.starts[row], rows.starts[row + 1]
            # Steps 1, 4 and 5: predict.
            for block in range(lines + 1):
                for new in range(rows.ends[row, block], high[block]):
                    predict_factor(walks, table, low[block], new, mean, covariance)
            for k in range(low[0], rows.seen[row - 1] if row else 0):
                covariance[k, k] += rows.artificial
            # The row's likelihood, under A P Aᵀ + E P Eᵀ + H.
            for cell in range(first, last):
                line, calendar = rows.line[cell], rows.calendar[cell]
                curve_gain(rows, cell, low[line + 1], high[line + 1], covariance, gain)
                errors[cell - first] = values[cell] - curve(rows, cell, mean) - mean[calendar]
                for other in range(cell, last):
                    shared = curve(rows, other, gain) if rows.line[other] == line else 0.0
                    square[cell - first, other - first] = shared + covariance[calendar, rows.calendar[other]]
                square[cell - first, cell - first] += noise[line]
            likelihoods[candidate] += log_normal_density(square, errors, last - first)
            # Step 2: ψ, given the predicted γ.
            for cell in range(first, last):
                calendar = rows.calendar[cell]
                for k in range(low[0], high[0]):
                    gain[k] = covariance[calendar, k]
                error = values[cell] - curve(rows, cell, mean) - mean[calendar]
                condition(
                    gain, error, gain[calendar] + noise[rows.line[cell]], low[0], high[0], mean, covariance
                )
            # Step 3: γ, given the new ψ.
            for cell in range(first, last):
                line = rows.line[cell]
                curve_gain(rows, cell, low[line + 1], high[line + 1], covariance, gain)
                error = values[cell] - curve(rows, cell, mean) - mean[rows.calendar[cell]]
                variance = curve(rows, cell, gain) + noise[line]
                condition(gain, error, variance, low[line + 1], high[line + 1], mean, covariance)

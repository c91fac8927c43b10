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


class Rows(NamedTuple):
    """All cells, row after row: value = ψ[calendar] + Σ weight × γ[column] + noise."""

    starts: Integers  # (rows + 1,)
    line: Integers  # (cells,)
    calendar: Integers
    columns: Integers  # (cells, terms)
    weights: Floats
    low: Integers  # (rows, blocks): the first factor that this row or a later one needs
    born: Integers  # (rows + 1, blocks): the end of each block before each row
    seen: Integers  # (rows,): the end of the ψ that have been observed
    artificial: float  # The variance added to each of those before the next row.
    lognormal: bool


@inlined
def draw_new_factors(
    walks: Walks, table: Floats, low: int, new: int, mean: Floats, covariance: Floats
) -> None:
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
def curve(rows: Rows, cell: int, vector: Floats) -> float:
    """A cell's row of A, times a vector."""
    total = 0.0
    for term in range(rows.columns.shape[1]):
        total += rows.weights[cell, term] * vector[np.uint64(rows.columns[cell, term])]
    return total


@inlined
def curve_gain(rows: Rows, cell: int, low: int, high: int, covariance: Floats, gain: Floats) -> None:
    """The covariance of a line's γ with a cell's curve."""
    for k in range(low, high):
        gain[k] = curve(rows, cell, covariance[k])


@inlined
def condition(
    gain: Floats, error: float, variance: float, low: int, high: int, mean: Floats, covariance: Floats
) -> None:
    """One cell's Kalman update. H is diagonal, so a row's cells in turn give what its gain matrix does."""
    window = gain[low:high]
    for i in range(low, high):
        scaled, row = gain[i] / variance, covariance[i, low:]
        mean[i] += scaled * error
        for k in range(high - low):
            row[k] -= scaled * window[k]


@inlined
def log_normal_density(square: Floats, errors: Floats, size: int) -> float:
    """Of `errors`, whose covariance is the upper triangle of `square`. Both are used up."""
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
    rows: Rows,
    values: Floats,
    tables: Floats,
    mean: Floats,
    covariance: Floats,
    likelihoods: Floats,
) -> None:
    """Filter `values` under each table of parameters. `mean` and `covariance` end as the last one's."""
    widest, lines = np.max(rows.starts[1:] - rows.starts[:-1]), tables.shape[1] // PARAMETERS
    square, errors, gain, noise = (
        np.zeros((widest, widest)),
        np.zeros(widest),
        np.zeros(len(mean)),
        np.zeros(lines),
    )
    for trial in range(len(tables)):
        table, likelihoods[trial] = tables[trial], 0.0
        for line in range(lines):
            dispersion = table[line * PARAMETERS + VARIATION] ** 2
            noise[line] = math.log1p(dispersion) if rows.lognormal else dispersion
        for row in range(len(rows.low)):
            low, high, first, last = rows.low[row], rows.born[row + 1], rows.starts[row], rows.starts[row + 1]
            # Steps 1, 4 and 5: predict.
            for block in range(lines + 1):
                for new in range(rows.born[row, block], high[block]):
                    draw_new_factors(walks, table, low[block], new, mean, covariance)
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
            likelihoods[trial] += log_normal_density(square, errors, last - first)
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

"""The default model of docs/model.md for one line, as one dense Gaussian over all of its factors.

Given the parameters and which origins jump, every factor is a constant plus a weighted sum of independent standard
normals. It is held here as the vector of that constant and those weights, so the model reads as it would in a
simulation. Nothing is filtered or pruned, and none of the model's code is used.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from filters.model.priors import Prior

PIVOT, CURVE_CORRELATION, SLOPE_KEPT = 2.2, -0.7, 0.97
NO_EXPOSURE_STEP, NO_EXPOSURE_GROWTH = 1.3, 0.05
PATTERN_DEVELOPMENTS = [*range(1, 11), 12, 14, 16, 19, 22, 26]
NORMALS = 200

# Every prior that the reference reads. The values all differ, so that one cannot stand in for another unnoticed.
PRIORS = {
    "level": Prior(0.1, 0.7),
    "rise": Prior(0.9, 0.6),
    "decay": Prior(-0.8, 0.3),
    "first": Prior(-0.1, 0.35),
    "second": Prior(0.05, 0.15),
    "speed": Prior(-0.01, 0.04),
    "growth": Prior(0.02, 0.03),
    "variation": Prior(0.12),
    "level_step": Prior(0.08),
    "rise_step": Prior(0.045),
    "decay_step": Prior(0.015),
    "first_step": Prior(0.055),
    "second_step": Prior(0.025),
    "calendar_step": Prior(0.05),
    "inflation_step": Prior(0.012),
    "origin_noise": Prior(0.06),
    "pattern_noise": Prior(0.19),
    "pattern_persistence": Prior(0.65),
    "cell_noise": Prior(0.07),
    "exposure_doubt": Prior(0.4),
    "outlier_share": Prior(0.0),
    "outlier_size": Prior(9.0),
    "jump_share": Prior(0.0),
    "jump_size": Prior(0.5),
    # For one line, the loading on the common shock must change nothing.
    "loading": Prior(0.6),
}
# The parts of the model that the reference leaves out.
SWITCHED_OFF = {name: Prior(0.0) for name in ("shock_share", "systemic_risk", "unusual_curve")}


class Triangle(NamedTuple):
    """`paid` is by origin and development, from 0, in order of arrival. The first step brings `opening` cells."""

    paid: dict[tuple[int, int], float]
    exposures: list[float] | None
    opening: int
    periods_per_year: int = 1

    @property
    def size(self):
        return 1 + max(i + j for i, j in self.paid)


class Moments(NamedTuple):
    """Of the factors, which `names` lists by kind and by position from the line's first."""

    names: list[tuple[str, int]]
    mean: np.ndarray
    covariance: np.ndarray
    log_likelihood: float


def factors(triangle, priors, jumps=()):
    """By kind, an array (positions, 1 + normals). `jumps` holds the origins whose level jumps."""
    size, period = triangle.size, 1 / triangle.periods_per_year
    value = {name: prior.median for name, prior in priors.items()}
    basis = iter(np.eye(1 + NORMALS))
    one = next(basis)

    def normals(count):
        return np.array([next(basis) for _ in range(count)])

    def start(name, normal=None):
        return value[name] * one + priors[name].spread * (normals(1) if normal is None else normal)

    def walk(steps):
        return np.vstack([0 * one, np.cumsum(steps, axis=0)])

    def stationary(count, sd, correlation):
        lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
        return sd * np.linalg.cholesky(correlation**lags) @ normals(count)

    growth, variances = start("growth"), np.full(size - 1, value["level_step"] ** 2 * period)
    if triangle.exposures:
        variances += (value["exposure_doubt"] * np.diff(np.log(triangle.exposures))) ** 2
    else:
        growth, variances = growth + NO_EXPOSURE_GROWTH * normals(1), variances * NO_EXPOSURE_STEP**2
    variances += value["jump_size"] ** 2 * np.isin(np.arange(1, size), jumps)
    level = start("level") + walk(period * growth + np.sqrt(variances)[:, None] * normals(size - 1))

    years, speed, shared = int(np.ceil((size - 1) * period)), start("speed"), normals(1)
    coupled = CURVE_CORRELATION * shared + np.sqrt(1 - CURVE_CORRELATION**2) * normals(1)
    slope = stationary(size, value["inflation_step"] / np.sqrt(1 - SLOPE_KEPT**2), SLOPE_KEPT**period)
    return {
        "growth": growth,
        "speed": speed,
        "inflation": slope,
        "level": level + value["origin_noise"] * normals(size),
        "rise": start("rise", shared) + walk(speed + value["rise_step"] * normals(years)),
        "decay": start("decay", coupled) + walk(value["decay_step"] * normals(years)),
        "first": start("first") + walk(value["first_step"] * normals(years)),
        "second": start("second") + walk(value["second_step"] * normals(years)),
        "pattern": stationary(
            len(PATTERN_DEVELOPMENTS), value["pattern_noise"], value["pattern_persistence"]
        ),
        "calendar": walk(period * slope[1:] + value["calendar_step"] * np.sqrt(period) * normals(size - 1)),
    }


def curve(triangle, j):
    """What multiplies each of the curve's factors at development j."""
    age = (j + 1) / triangle.periods_per_year
    return {"rise": np.log(age / PIVOT), "decay": age - PIVOT, "first": j == 0, "second": j == 1}


def interpolated(rows, knots, at):
    return np.array([np.interp(at, knots, each) for each in np.eye(len(rows))]) @ rows


def joint(triangle, priors, jumps=()):
    """The factors' names; the prior of the factors and then the cells' log μ; and the payments, in units.

    The curve of the priors' medians is put through the first step's payments, and its peak is the unit.
    """
    found, exposures = factors(triangle, priors, jumps), triangle.exposures or [1.0] * triangle.size
    usual = [sum(priors[k].median * x for k, x in curve(triangle, j).items()) for j in range(triangle.size)]
    opening = list(triangle.paid)[: triangle.opening]
    unit = sum(triangle.paid[at] for at in opening) / sum(np.exp(usual[j] - max(usual)) for _, j in opening)
    log_means = []
    for i, j in triangle.paid:
        row = found["level"][i] + found["calendar"][i + j]
        row += interpolated(found["pattern"], PATTERN_DEVELOPMENTS, j + 1)
        for kind, x in curve(triangle, j).items():
            row += x * interpolated(found[kind], range(len(found[kind])), i / triangle.periods_per_year)
        row[0] += np.log(exposures[i] / exposures[0]) - max(usual)
        log_means.append(row)
    names = [(kind, at) for kind, rows in found.items() for at in range(len(rows))]
    rows = np.vstack([*found.values(), *log_means])
    noise = np.repeat([0.0, priors["cell_noise"].median ** 2], [len(names), len(log_means)])
    covariance = rows[:, 1:] @ rows[:, 1:].T + np.diag(noise)
    return names, rows[:, 0], covariance, np.array(list(triangle.paid.values())) / unit


def exact(triangle, priors, jumps=(), outliers=()):
    """For log-normal cells, given the origins that jump and the cells that are outliers.

    The likelihood is the density of the payments' logs.
    """
    names, mean, covariance, amounts = joint(triangle, priors, jumps)
    d, times = len(names), [priors["outlier_size"].median if at in outliers else 1 for at in triangle.paid]
    total = covariance[d:, d:] + np.diag(np.log1p(priors["variation"].median ** 2 * np.array(times)))
    gain = np.linalg.solve(total, covariance[d:, :d]).T
    return Moments(
        names,
        mean[:d] + gain @ (np.log(amounts) - mean[d:]),
        covariance[:d, :d] - gain @ covariance[d:, :d],
        stats.multivariate_normal.logpdf(np.log(amounts), mean[d:], total),
    )


def subsets(items, chance):
    """Every subset, with its probability if each item is in it with this chance."""
    for count in range(len(items) + 1):
        for chosen in itertools.combinations(items, count):
            yield chosen, chance**count * (1 - chance) ** (len(items) - count)


def mixture(cases):
    """The posterior over some cases, each given as its `Moments` and its prior probability."""
    parts, chances = zip(*cases, strict=True)
    logs = np.log(chances) + [part.log_likelihood for part in parts]
    weights, means = special.softmax(logs), np.array([part.mean for part in parts])
    gaps = means - weights @ means
    covariance = np.tensordot(weights, [part.covariance for part in parts], 1) + (weights * gaps.T) @ gaps
    return Moments(parts[0].names, weights @ means, covariance, special.logsumexp(logs))


def moment_matched(triangle, priors, density):
    """Assumed density filtering: after each cell, the Gaussian with the posterior's moments, found on a fine grid.

    `density(amount, means, dispersion)` is that of a payment which is no outlier.
    """
    names, mean, covariance, amounts = joint(triangle, priors)
    share, times = priors["outlier_share"].median, priors["outlier_size"].median
    dispersion, log_likelihood = priors["variation"].median ** 2, 0.0
    grid, width = np.linspace(-10, 10, 1001, retstep=True)
    for at, amount in enumerate(amounts, len(names)):
        sd = np.sqrt(covariance[at, at])
        usual, outlying = (density(amount, np.exp(mean[at] + sd * grid), dispersion * k) for k in (1, times))
        weights = width * stats.norm.pdf(grid) * ((1 - share) * usual + share * outlying)
        shift = np.average(grid, weights=weights)
        variance, gain = np.average((grid - shift) ** 2, weights=weights), covariance[at] / sd
        mean, covariance = mean + gain * shift, covariance - (1 - variance) * np.outer(gain, gain)
        log_likelihood += np.log(weights.sum())
    d = len(names)
    return Moments(names, mean[:d], covariance[:d, :d], log_likelihood)

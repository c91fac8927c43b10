"""The exact posterior of the paper's model with Θ fixed and log-normal cells: one dense Gaussian.

It is written from the paper's equations, with no filter's code.
"""

from typing import NamedTuple

import numpy as np

from filters.model.factors import Kind, label
from filters.model.glm import Model
from filters.model.priors import Prior
from filters.model.settings import Settings
from filters.model.synthetic import simulate_portfolio
from filters.smc.state import State
from filters.triangle.periods import Timeline
from stream.events.cells import Cell, Event
from stream.events.diagonals import split
from stream.update import update

SIZE = 6
STARTS = {"level": Prior(0.0, 0.2), "rise": Prior(0.5, 0.15), "decay": Prior(-0.6, 0.05)}
THETA = {
    "variation": 0.6,
    "level_step": 0.1,
    "rise_step": 0.05,
    "decay_step": 0.02,
    "calendar_step": 0.05,
    "loading": 0.8,
}


class DenseGaussian(NamedTuple):
    """Over (line, factor, period), with the factors a, r, s and h."""

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def sd(self):
        return np.sqrt(np.diag(self.covariance).clip(min=0)).reshape(self.mean.shape)


def known_model(**changes):
    priors = STARTS | {name: Prior(value) for name, value in THETA.items()}
    fixed = {"preset": "hoerl", "family": "lognormal", "horizon": SIZE, "scenarios": 2, "priors": priors}
    return Settings(**fixed | changes)


def triangles(lines=1, seed=0):
    portfolio = simulate_portfolio(
        Model(known_model(), Timeline(), SIZE), range(1, SIZE + 1), lines, seed=seed
    )
    cells = [
        Cell(line=f"line {n}", origin=i + 1, development=j + 1, incremental=float(line.increments[i, j]))
        for n, line in enumerate(portfolio)
        for i in range(SIZE)
        for j in range(SIZE - i)
    ]
    return Event(id="triangles", cells=tuple(cells))


def fitted(settings, events):
    state = State("default", settings)
    for event in events:
        state, _ = update(state, event)
    return state


def prior(lines, persistence=None):
    """A random walk; or an AR(1) whose mean is drawn from the starting prior. The first h is 0."""
    lag = np.subtract.outer(np.arange(SIZE), np.arange(SIZE))
    memory = np.tril((1.0 if persistence is None else persistence) ** lag.clip(min=0))
    later = memory[:, 1:] @ memory[:, 1:].T
    mean, covariance = np.zeros((lines, 4, SIZE)), np.zeros((lines, 4, SIZE) * 2)
    for n in range(lines):
        for k, (name, start) in enumerate(STARTS.items()):
            steps = later if persistence is None else memory @ memory.T
            mean[n, k] = start.median
            covariance[n, k, :, n, k] = start.spread**2 + THETA[f"{name}_step"] ** 2 * steps
        for m in range(lines):
            shared = 1.0 if m == n else THETA["loading"] ** 2
            covariance[n, 3, :, m, 3] = THETA["calendar_step"] ** 2 * shared * later
    return DenseGaussian(mean, covariance.reshape(mean.size, mean.size))


def exact(state, cells):
    """Only the scale of each line, which places the level's prior, is taken from the state."""
    names = sorted(state.fit.posteriors)
    before = prior(len(names), state.settings.persistence)
    design, values = np.zeros((len(cells), *before.mean.shape)), np.zeros(len(cells))
    for row, cell in enumerate(cells):
        n, i, j = names.index(cell.line), cell.origin - 1, cell.development
        scaling = state.fit.posteriors[cell.line].scaling
        design[row, n, :3, i], design[row, n, 3, i + j - 1] = (1, np.log(j), j), 1
        values[row] = np.log(cell.incremental / scaling.unit) - scaling.shift
    design = design.reshape(len(cells), -1)
    noise = np.log1p(THETA["variation"] ** 2) * np.eye(len(cells))
    gain = np.linalg.solve(design @ before.covariance @ design.T + noise, design @ before.covariance).T
    mean = before.mean.ravel() + gain @ (values - design @ before.mean.ravel())
    return DenseGaussian(
        mean.reshape(before.mean.shape), before.covariance - gain @ design @ before.covariance
    )


def open_factors(state, truth):
    """For each line, the (mean, covariance) of the open origins' γ and the latest h: the filter's, and exact."""
    places = [(k, i) for k in range(3) for i in range(1, SIZE)] + [(3, SIZE - 1)]
    places.remove((1, SIZE - 1))  # log 1 = 0, so no cell has yet depended on the last r.
    kinds = [(Kind.LEVEL, 1), (Kind.RISE, 0), (Kind.DECAY, 0), (Kind.CALENDAR, 1)]
    codes = [label(kinds[k][0], i + kinds[k][1]) for k, i in places]
    for n, (_, posterior) in enumerate(sorted(state.fit.posteriors.items())):
        at = [np.ravel_multi_index((n, k, i), truth.mean.shape) for k, i in places]
        assert np.isin(codes, posterior.factors).all()
        found = posterior.moments(np.searchsorted(posterior.factors, codes))
        yield found, (truth.mean.ravel()[at], truth.covariance[np.ix_(at, at)])


def distance(settings, event, by="row"):
    """The root mean square error of the means, in exact SDs, and the mean ratio of the SDs to the exact ones."""
    state = fitted(settings, split(event, by))
    errors, ratios = [], []
    for (mean, covariance), (true_mean, true_covariance) in open_factors(state, exact(state, event.cells)):
        errors.append((mean - true_mean) / np.sqrt(np.diag(true_covariance)))
        ratios.append(np.sqrt(np.diag(covariance) / np.diag(true_covariance)))
    return np.sqrt(np.mean(np.square(errors))), np.mean(ratios)

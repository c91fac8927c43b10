"""The filter against Metropolis sampling of the whole posterior, written here from the model's equations."""

import numpy as np
import pytest
from scipy import ndimage, special

from filters.model.priors import Prior
from filters.model.settings import Settings
from stream.events.cells import Cell
from tests.support.triangles import event, run

SIZE, CHAINS, SWEEPS = 5, 192, 5000
PAID = [[310, 395, 262, 188, 71], [342, 366, 325, 151], [283, 441, 290], [371, 423], [335]]
PRIORS = {
    "power": Prior(1.5, 0.8),
    "variation": Prior(0.12, 0.5),
    "level_step": Prior(0.08, 0.5),
    "calendar_step": Prior(0.05, 0.5),
    "rise_step": Prior(0.03),
    "decay_step": Prior(0.02),
    "level": Prior(0.0, 1.0),
    "rise": Prior(1.0, 1.0),
    "decay": Prior(-0.6, 0.4),
}
ORIGIN, LAG = np.divmod(np.arange(SIZE**2), SIZE)
SEEN, AMOUNTS = ORIGIN + LAG < SIZE, np.concatenate(PAID).astype(float)


def normaliser_table():
    """log(y f(y)) at μ = y, over 60 powers and 100 logs of y²⁻ᵖ / φ."""
    power, precision, n = np.meshgrid(
        np.linspace(1.1, 1.9, 60), np.exp(np.linspace(-1, 3, 100)), np.arange(1, 400), indexing="ij"
    )
    rate, shape = precision / (2 - power), (2 - power) / (power - 1)
    terms = (
        n * np.log(rate)
        - special.gammaln(n + 1)
        + n * shape * np.log(rate * shape)
        - special.gammaln(n * shape)
    )
    return special.logsumexp(terms - rate * (1 + shape), axis=2) - np.log(precision[..., 0]) / 2


def unfold(z, scaling):
    """Parameters and log-means, in the filter's unit, from standard normals of shape (chains, 27)."""
    theta = z[:, :4].clip(-3, 3)
    power = 1.1 + 0.8 * special.expit(0.8 * theta[:, :1])
    variation, level_step, calendar_step = (np.array([0.12, 0.08, 0.05]) * np.exp(0.5 * theta[:, 1:])).T[
        ..., None
    ]

    def walk(start, steps):
        return np.cumsum(np.column_stack([start, steps]), axis=1)

    level = walk(z[:, 4], level_step * z[:, 5:9])
    rise = walk(1 + z[:, 9], 0.03 * z[:, 10:14])
    decay = walk(-0.6 + 0.4 * z[:, 14], 0.02 * z[:, 15:19])
    calendar = walk(np.zeros(len(z)), calendar_step * z[:, 19:27])
    curve = level[:, ORIGIN] + rise[:, ORIGIN] * np.log(LAG + 1) + decay[:, ORIGIN] * (LAG + 1)
    return power, variation, calendar_step, scaling.shift + curve + calendar[:, ORIGIN + LAG]


def log_posterior(z, scaling, table):
    p, variation, _, log_means = unfold(z, scaling)
    y = AMOUNTS / scaling.unit
    precision, ratio = y ** (2 - p) / variation**2, np.exp(log_means[:, SEEN]) / y
    deviance = (ratio ** (1 - p) - 1) / (p - 1) + (ratio ** (2 - p) - 1) / (2 - p)
    where = np.broadcast_arrays((p - 1.1) / 0.8 * 59, (np.log(precision) + 1) / 4 * 99)
    # Past the table's end, its value is within 0.005 of its limit.
    normaliser = ndimage.map_coordinates(table, where, order=1, mode="nearest") + np.log(precision) / 2
    return np.sum(normaliser - precision * deviance, axis=1) - np.sum(z**2, axis=1) / 2


def metropolis(scaling):
    """Each chain's average of every quantity. Proposals are shaped by the chains during the first half."""
    random, table = np.random.default_rng(0), normaliser_table()
    z = 0.1 * random.standard_normal((CHAINS, 27))
    current, kept = log_posterior(z, scaling, table), []
    for sweep in range(SWEEPS):
        if sweep % 50 == 0 and sweep < SWEEPS // 2:
            root = np.linalg.cholesky(np.cov(z.T)) * 0.35
        proposal = z + np.einsum("ck,dk->cd", random.standard_normal(z.shape), root)
        proposed = log_posterior(proposal, scaling, table)
        accept = np.log(random.random(CHAINS)) < proposed - current
        z[accept], current[accept] = proposal[accept], proposed[accept]
        if sweep >= SWEEPS // 2 and sweep % 10 == 0:
            power, variation, calendar_step, log_means = unfold(z, scaling)
            means = np.exp(log_means[:, ~SEEN])
            reserve = scaling.unit * means.sum(axis=1)
            square = reserve**2 + scaling.unit**2 * np.sum(variation**2 * means**power, axis=1)
            kept.append(np.column_stack([reserve, square, power, variation, calendar_step]))
    reserve, square, *parameters = np.mean(kept, axis=0).T
    variance = square - 2 * reserve * reserve.mean() + reserve.mean() ** 2
    # The square root to first order, so that the chains' spread gives its standard error.
    sd = (variance + variance.mean()) / (2 * variance.mean() ** 0.5)
    return np.column_stack([reserve, sd, *parameters])


@pytest.fixture(scope="module")
def both():
    cells = [
        Cell(origin=i, development=j, incremental=y)
        for i, row in enumerate(PAID)
        for j, y in enumerate(row, 1)
    ]
    filtered = []
    for seed in range(8):
        state, (result,) = run(
            [event(cells)], Settings(preset="hoerl", priors=PRIORS, horizon=SIZE, seed=seed)
        )
        learnt = result.lines["all"].parameters
        means = [learnt[name].mean for name in ("power", "variation", "calendar_step")]
        filtered.append([result.total.mean, result.total.sd, *means])
    return np.array(filtered), metropolis(state.fit.posteriors["all"].scaling)


@pytest.mark.parametrize("column", range(5), ids=["reserve", "sd", "power", "variation", "calendar_step"])
def test_the_filter_agrees_with_mcmc_within_four_standard_errors(both, column):
    filtered, chains = (each[:, column] for each in both)
    error = np.sqrt(filtered.var(ddof=1) / len(filtered) + chains.var(ddof=1) / len(chains))
    assert error < 0.03 * chains.mean()
    assert abs(filtered.mean() - chains.mean()) < 4 * error

"""The case view's filter against importance sampling, and its scenarios against a run-off drawn cell by cell."""

import numpy as np
import pytest

from filters.case.model import case_model
from filters.model.priors import Prior
from stream.events.cells import Cell
from tests.support.case_brute_force import CaseBook
from tests.support.case_reserves import simulated
from tests.support.monte_carlo import SEEDS, assert_unbiased
from tests.support.triangles import event, quick, run

_ = np.nan
# Noisy, so that draws from the prior can find the posterior.
PAID = np.array([[300, 720, 900, 1090], [350, 900, 1230, _], [310, 760, _, _], [420, _, _, _]])
CASE = np.array([[700, 560, 230, 190], [820, 780, 670, _], [640, 390, _, _], [900, _, _, _]])
EXPOSURES = np.array([1500.0, 1600.0, 1900.0, 2000.0])
DRAWS = 12_000
QUARTERS = ("2001Q1", "2001Q2", "2001Q3", "2001Q4")


def fitted(book, labels, **settings):
    cells = [
        Cell(
            origin=labels[i],
            development=j + 1,
            cumulative=paid,
            case_reserve=book.case[i, j].item(),
            exposure=book.exposures[i].item(),
        )
        for i, row in enumerate(book.paid.tolist())
        for j, paid in enumerate(row[: book.size - i])
    ]
    state, (result,) = run([event(cells)], quick(horizon=book.size, particles=16, **settings))
    return state.fit.cases["all"], case_model(state.model).grid, result.lines["all"]


@pytest.mark.parametrize(
    ("book", "labels"),
    [
        (CaseBook(PAID, CASE, EXPOSURES), range(2001, 2005)),
        (CaseBook(PAID, CASE, EXPOSURES, 0.25), QUARTERS),
        (
            CaseBook(np.array([[300, 1500], [350, _]]), np.array([[500, 800], [560, _]]), EXPOSURES[:2]),
            (2001, 2002),
        ),
    ],
    ids=["years", "quarters", "unusual"],
)
def test_the_filter_has_the_posteriors_moments(book, labels):
    """The filter matches two moments cell by cell, which is allowed a twentieth of a posterior SD."""
    fit, grid, _ = fitted(book, labels)
    mean, covariance = fit.gaussians.moments(fit.weights)
    logs = np.log([grid.variation, grid.step])
    centre = np.append(mean, logs @ fit.weights)
    sd = np.sqrt(np.append(np.diag(covariance), np.diag(np.cov(logs, aweights=fit.weights, bias=True))))
    runs = []
    for seed in SEEDS:
        weights, *drawn = book.posterior(100_000, np.random.default_rng(seed))
        scores = (np.vstack(drawn) - centre[:, None]) / sd[:, None]
        runs.append([scores @ weights, np.sqrt(scores**2 @ weights) - 1])
    assert_unbiased(runs, 0.0, resolves=0.12, bias=0.05)


def simulated_book(size=8):
    paid, case = np.full((2, size, size), np.nan)
    exposures = np.empty(size)
    for cell in simulated(size, horizon=14).triangle.cells:
        at = int(cell.origin) - 2001, cell.development - 1
        paid[at], case[at], exposures[at[0]] = cell.incremental, cell.case_reserve, cell.exposure
    return CaseBook(paid.cumsum(axis=1), case, exposures)


ALONE = {"case_weight": Prior(1.0), "systemic_risk": Prior(0.0)}
KNOWN_FACTORS = {
    "case_adequacy": Prior(-0.02),
    "case_emergence": Prior(0.36),
    "case_step": Prior(0.0),
    "case_variation": Prior(0.08),
}


@pytest.mark.parametrize(
    "priors",
    [KNOWN_FACTORS, {}, {"case_step": Prior(0.06), "case_variation": Prior(0.01)}],
    ids=["process", "default", "trends"],
)
def test_the_scenarios_have_the_run_offs_means_and_sds(priors):
    """Of each origin and of the line. The paid view keeps 0.3% of the weight.

    The SDs are first-order, and leave out what a high payment adds to later offsets through incurred: up to 3%.
    """
    book = simulated_book()
    runs = []
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        fit, grid, line = fitted(book, range(2001, 2009), priors=ALONE | priors, seed=seed, scenarios=DRAWS)
        mean, covariance = fit.gaussians.moments(fit.weights)
        variation, step = (np.sqrt(fit.weights @ each**2) for each in (grid.variation, grid.step))
        # The mean is that of the run-off at the factors' means, and the range is relative to it.
        central, still_open = book.run_off(np.repeat(mean[:, None], DRAWS, 1), variation, 0.0, random)
        drawn, _ = book.run_off(
            random.multivariate_normal(mean, covariance, DRAWS).T, variation, step, random
        )
        central, drawn = (np.vstack([each[1:], each.sum(axis=0)]) for each in (central, drawn))
        ours = [*list(line.origins.values())[1:], line]
        runs.append(
            [
                *np.array([each.mean for each in ours]) / central.mean(axis=1),
                line.open_at_horizon / still_open.sum(axis=0).mean(),
                *np.array([each.sd / each.mean for each in ours]) / (drawn.std(axis=1) / drawn.mean(axis=1)),
            ]
        )
    means, sds = np.split(np.array(runs), [9], axis=1)
    assert_unbiased(means, 1.0, resolves=0.015, bias=0.002)
    assert_unbiased(sds, 1.0, resolves=0.075, bias=0.03)

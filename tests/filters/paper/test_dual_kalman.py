import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

from filters.diagnostics.smoothing import diagnose_lines
from filters.errors import InputError
from filters.fit import steps_of
from filters.kernels.paper.random_walks import NAMES
from filters.model.factors import Kind, label
from filters.model.priors import Prior, from_standard, to_standard
from filters.model.settings import Settings
from filters.paper.dual_kalman import DualKalman, most_likely
from filters.paper.liu_west_likelihood import medians
from filters.paper.origin_steps import lay_out
from filters.reserve.forecast import forecast
from filters.smc.state import Fit
from filters.triangle.ledger import entries
from stream.events.cells import Cell
from stream.events.diagonals import split
from tests.support.hoerl_gaussian import SIZE, THETA, known_model, prior, triangles
from tests.support.triangles import event, last, ontario, quick, reserves, run, triangle


def dual(**changes):
    return quick(**{"filter": "dual-kalman", "particles": 2, "preset": "hoerl"} | changes)


def state_space(portfolio, settings):
    """From the priors, and not from the static GLM."""
    state, _ = run([portfolio], settings)
    rows = lay_out(state, state.model, Fit(), steps_of(entries(state.ledger), state.timeline))
    return state, DualKalman(state, state.model).space(rows)


def as_printed(values, lines, artificial):
    """Section 3.2 with its own matrices. The paper's γ̂[0] is the prior mean."""
    start = prior(lines)
    places = np.arange(start.mean.size).reshape(start.mean.shape)
    first, calendars = places[:, :3, 0].ravel(), places[:, 3].ravel()
    gamma, p_gamma = start.mean.ravel()[first], start.covariance[np.ix_(first, first)]
    psi, p_psi = np.zeros(len(calendars)), start.covariance[np.ix_(calendars, calendars)]
    q_gamma = np.diag([THETA[f"{name}_step"] ** 2 for name in ("level", "rise", "decay")] * lines)
    likelihood = 0.0
    for i in range(SIZE):
        if i:
            p_psi, p_gamma = p_psi + artificial**2 * np.eye(len(psi)), p_gamma + q_gamma
        j = np.arange(1, SIZE - i + 1)
        a = np.kron(np.eye(lines), np.column_stack([j**0, np.log(j), j]))
        e = np.kron(np.eye(lines), np.eye(SIZE)[i:])
        h = np.log1p(THETA["variation"] ** 2) * np.eye(len(a))
        y, values = values[: len(a)], values[len(a) :]
        likelihood += stats.multivariate_normal.logpdf(
            y, a @ gamma + e @ psi, a @ p_gamma @ a.T + e @ p_psi @ e.T + h
        )
        gain = p_psi @ e.T @ np.linalg.inv(e @ p_psi @ e.T + h)
        psi, p_psi = psi + gain @ (y - a @ gamma - e @ psi), p_psi - gain @ e @ p_psi
        gain = p_gamma @ a.T @ np.linalg.inv(a @ p_gamma @ a.T + h)
        gamma, p_gamma = gamma + gain @ (y - a @ gamma - e @ psi), p_gamma - gain @ a @ p_gamma
    return likelihood, (gamma, p_gamma), (psi, p_psi)


@pytest.mark.parametrize("artificial", [0.0, 0.03])
def test_kernel_equals_the_papers_matrices(artificial):
    settings = known_model(filter="dual-kalman", particles=2, artificial_noise=artificial)
    state, space = state_space(triangles(2), settings)
    likelihood, *blocks = as_printed(space.values, 2, artificial)
    table = medians(state.model, 2)
    assert space.log_likelihoods(space.values, table[None])[0] == pytest.approx(likelihood, abs=1e-9)
    last_gamma = [label(Kind.LEVEL, SIZE), label(Kind.RISE, SIZE - 1), label(Kind.DECAY, SIZE - 1)]
    psi = [label(Kind.CALENDAR, t + 1) for t in range(SIZE)]
    mean, covariance = space.posterior(table)
    for codes, (true_mean, true_covariance) in zip((last_gamma, psi), blocks, strict=True):
        at = [space.places[line, code] for line in range(2) for code in codes]
        assert mean[at] == pytest.approx(true_mean, abs=1e-10)
        assert covariance[np.ix_(at, at)] == pytest.approx(true_covariance, abs=1e-10)


def test_bootstrap_triangles_have_the_models_covariance():
    state, space = state_space(triangles(2), known_model(filter="dual-kalman", particles=2))
    draws = space.simulate(medians(state.model, 2), 20_000, np.random.default_rng(0))
    cells = [(n, i, j) for i in range(SIZE) for n in range(2) for j in range(1, SIZE - i + 1)]
    design = np.zeros((len(cells), 2, 4, SIZE))
    for row, (n, i, j) in enumerate(cells):
        design[row, n, :3, i], design[row, n, 3, i + j - 1] = (1, np.log(j), j), 1
    design = design.reshape(len(cells), -1)
    expected = design @ prior(2).covariance @ design.T + np.log1p(THETA["variation"] ** 2) * np.eye(
        len(cells)
    )
    error = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / len(draws))
    assert (np.abs(np.cov(draws.T) - expected) < 5 * error).all()


def test_first_particle_has_the_most_likely_parameters_and_the_rest_spread_about_it():
    state, _ = run([triangles()], dual(particles=24, horizon=SIZE))
    method, posterior = DualKalman(state, state.model), state.fit.posteriors["line 0"]
    space = method.space(method.plan(steps_of(entries(state.ledger), state.timeline)))
    best = most_likely(state.model, space, space.values)
    others, random = np.tile(best, (400, 1)), np.random.default_rng(0)
    for name in state.model.learnt:
        given, at = state.model.priors[name], NAMES.index(name)
        standard = to_standard(name, given, best[at]) + np.geomspace(0.02, 2, 400) * random.standard_normal(
            400
        )
        others[:, at] = from_standard(name, given, standard)
    found = space.log_likelihoods(space.values, np.vstack([best, others]))
    assert found[0] > found[1:].max() - 1e-3
    variation = posterior.parameters["variation"]
    assert variation[0] == best[1]
    # The SD of a standard deviation estimated from 21 cells is about 1 / √42 of it.
    assert 0.5 < variation.std() / variation[0] * 42**0.5 < 2


def test_ontario_total_is_near_the_papers():
    result = last([ontario()], Settings(filter="dual-kalman", horizon=10, particles=8, scenarios=2000))
    assert 90_000 < result.total.mean < 175_000


def test_rows_diagonals_and_the_whole_triangle_end_alike():
    portfolio = event(triangle(4))
    ends = {
        reserves(last(feed, dual()))
        for feed in ([portfolio], split(portfolio, "row"), split(portfolio, "diagonal"))
    }
    assert len(ends) == 1


def test_cell_without_a_logarithm_counts_as_paid_and_is_passed_over_with_a_warning():
    portfolio = triangle(5)
    with_it, without = (
        last([event(portfolio[:2] + each + portfolio[3:])], dual())
        for each in ([replace(portfolio[2], incremental=-7.0)], [])
    )
    assert with_it.total.mean == without.total.mean
    assert with_it.total.paid == pytest.approx(without.total.paid - 7)
    assert any("1 of the increments are not positive" in each for each in with_it.warnings)


def test_gaussian_family_fits_and_forecasts_negative_cells():
    def curve(j):
        return 120 + 10 * np.log(j) - 30 * j

    noise = np.random.default_rng(0).normal(0, 0.5, (7, 7))
    portfolio = [
        Cell(origin=i, development=j, incremental=float(curve(j) + noise[i, j]))
        for i in range(1, 7)
        for j in range(1, 8 - i)
    ]
    still = {f"{name}_step": Prior(0.0) for name in ("level", "rise", "decay", "calendar")}
    settings = dual(family="gaussian", horizon=6, priors=still, artificial_noise=0.0, scenarios=4000)
    state, (result,) = run([event(portfolio)], settings)
    details = forecast(state).details["all"]
    # With no steps the model is a regression on the curve's three terms. The filter starts from the static GLM,
    # and so reads the cells twice, which moves it from that regression by less than a standard error.
    j = np.arange(1, 7)
    terms, rows = np.column_stack([j**0, np.log(j), j]), [cell.development - 1 for cell in portfolio]
    regression = terms @ np.linalg.lstsq(terms[rows], [cell.incremental for cell in portfolio])[0]
    errors = 0.5 * np.sqrt(np.diag(terms @ np.linalg.inv(terms[rows].T @ terms[rows]) @ terms.T))
    assert regression[-1] < 0
    future = details.developments - 1
    assert (np.abs(details.means - regression[future]) < errors[future]).all()
    fitted = [cell.fitted for cell in diagnose_lines(state)["all"].cells]
    assert (np.abs(fitted - regression[rows]) < errors[rows]).all()
    assert 0.25 * 15**0.5 < result.total.sd < 2 * 15**0.5
    assert not any("negative" in each or "not positive" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"filter": "dual-kalman", "family": "tweedie"}, "only the lognormal and gaussian"),
        ({"filter": "dual-kalman", "power": 1.5}, "no power"),
        ({"family": "gaussian"}, "belongs to the dual-kalman"),
        ({"filter": "liu-west", "artificial_noise": 0.1}, "belongs to the dual-kalman"),
        (
            {"filter": "liu-west", "priors": {"outlier_share": Prior(0.1)}},
            "no place for the prior outlier_share",
        ),
    ],
)
def test_setting_that_a_filter_would_ignore_is_refused(changes, cure):
    with pytest.raises(InputError, match=cure):
        Settings(**changes)


@pytest.mark.parametrize("name", ["liu-west", "dual-kalman"])
def test_portfolio_too_large_to_take_jointly_is_refused_at_once(name):
    with pytest.raises(InputError, match=r"too much for the .* marginal"):
        last([event(triangle(10, lines=[f"line {n}" for n in range(200)]))], Settings(filter=name))

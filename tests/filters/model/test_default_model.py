"""The marginal filter under the default model, against the dense reference in `tests.support.default_gaussian`."""

import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import special, stats

from filters.kernels.marginal.step import BATCH_SIZE
from filters.model.factors import Kind, label
from filters.model.priors import Prior
from filters.smc import marginal, unusual_curve
from stream.events.cells import Cell
from tests.support import default_gaussian as reference
from tests.support.default_gaussian import PRIORS, SWITCHED_OFF, Moments, Triangle
from tests.support.monte_carlo import ROUNDING, SEEDS, assert_unbiased
from tests.support.triangles import event, quick, run

FIRST_YEAR = 2001
STEP_OF = {"diagonal": lambda i, j: i + j, "row": lambda i, j: i}


def triangle(size, by="diagonal", periods_per_year=1, exposed=True, times=lambda i, j: 1):
    """Cells about a Hoerl curve, on exposures that move by tens of percent."""
    random = np.random.default_rng(size)
    exposures, noise = 1000 * random.lognormal(0, 0.25, size), random.lognormal(0, 0.12, (size, size))
    ages = np.arange(1, size + 1) / periods_per_year
    square = np.outer(exposures, ages * np.exp(-0.7 * ages)) * noise
    places = sorted(((i, j) for i in range(size) for j in range(size - i)), key=lambda at: STEP_OF[by](*at))
    paid = {at: float(square[at] * times(*at)) for at in places}
    return Triangle(
        paid, exposures.tolist() if exposed else None, size if by == "row" else 1, periods_per_year
    )


def events(data):
    by, steps = "row" if data.opening > 1 else "diagonal", [[] for _ in range(data.size)]
    for (i, j), amount in data.paid.items():
        origin = FIRST_YEAR + i if data.periods_per_year == 1 else f"{FIRST_YEAR + i // 4}Q{i % 4 + 1}"
        exposure = data.exposures[i] if data.exposures else None
        steps[STEP_OF[by](i, j)].append(
            Cell(origin=origin, development=j + 1, incremental=amount, exposure=exposure)
        )
    return [event(cells) for cells in steps]


def settings(data, priors, **changes):
    fixed = {"family": "lognormal", "particles": 2, "scenarios": 2, "horizon": data.size}
    return quick(priors=priors | SWITCHED_OFF, **fixed | changes)


@pytest.fixture
def increments(monkeypatch):
    """The log-likelihoods that the filter's steps have returned."""
    found, step = [], marginal.guarded_step

    def recorded(*arguments, **keywords):
        posterior, increment, ess = step(*arguments, **keywords)
        found.append(increment)
        return posterior, increment, ess

    monkeypatch.setattr(marginal, "guarded_step", recorded)
    return found


def errors(state, increments, data, truth: Moments):
    """Of every factor that the filter still holds, in the reference's SDs; and of the log-likelihood."""
    (posterior,), first = state.fit.posteriors.values(), FIRST_YEAR * data.periods_per_year
    codes = [
        label(Kind[kind.upper()], at + first * (kind in ("level", "calendar", "inflation")))
        for kind, at in truth.names
    ]
    held = np.flatnonzero(np.isin(codes, posterior.factors))
    assert {truth.names[at][0] for at in held} == {kind for kind, _ in truth.names}
    mean, covariance = posterior.moments(np.searchsorted(posterior.factors, np.array(codes)[held]))
    sd = np.sqrt(np.diag(truth.covariance)[held])
    return (
        (mean - truth.mean[held]) / sd,
        (covariance - truth.covariance[np.ix_(held, held)]) / np.outer(sd, sd),
        sum(increments) - truth.log_likelihood,
    )


def assert_within(found, tolerance):
    """The log-likelihood is a sum over the cells, and so has ten times the room."""
    means, covariances, log_likelihood = found
    assert np.abs(means).max() < tolerance
    assert np.abs(covariances).max() < tolerance
    assert abs(log_likelihood) < 10 * tolerance


LINEAR = {
    "by diagonals": triangle(7),
    "by rows": triangle(7, "row"),
    "without exposure": triangle(7, exposed=False),
    "quarterly": triangle(14, periods_per_year=4),
}


@pytest.mark.parametrize("case", LINEAR)
def test_factors_and_marginal_likelihood_are_those_of_the_dense_gaussian(case, increments):
    data = LINEAR[case]
    state, _ = run(events(data), settings(data, PRIORS))
    assert len(increments) == data.size
    assert_within(errors(state, increments, data, reference.exact(data, PRIORS)), ROUNDING)


def test_a_row_of_more_cells_than_a_batch_gives_the_dense_gaussian(increments):
    size = BATCH_SIZE + 3
    whole = triangle(size, "row", periods_per_year=4)
    data = whole._replace(paid={(i, j): amount for (i, j), amount in whole.paid.items() if i < 2})
    state, _ = run(events(whole)[:2], settings(data, PRIORS))
    assert_within(errors(state, increments, data, reference.exact(data, PRIORS)), ROUNDING)


def test_each_particle_is_weighted_by_the_marginal_likelihood_of_its_own_parameters(increments):
    """Two particles are never resampled, since their effective sample size is at least a half."""
    data = triangle(6)
    learnt = ("variation", "level_step", "rise_step", "calendar_step", "pattern_noise", "cell_noise")
    state, _ = run(events(data), settings(data, PRIORS | {x: Prior(PRIORS[x].median, 0.3) for x in learnt}))
    (posterior,) = state.fit.posteriors.values()
    parts = [
        reference.exact(data, PRIORS | {name: Prior(posterior.parameters[name][k]) for name in learnt})
        for k in range(2)
    ]
    weights = special.softmax([part.log_likelihood for part in parts])
    assert posterior.weights == pytest.approx(weights, rel=10 * ROUNDING)
    assert_within(errors(state, increments, data, reference.mixture((x, 0.5) for x in parts)), ROUNDING)


def test_a_cell_that_may_be_an_outlier_gives_the_mixture_of_both_cases(increments):
    """Outliers are switched on for the last cell alone, where matching the moments is no approximation."""
    data, share = triangle(5, "row", times=lambda i, j: 2.0 if i == 4 else 1), 0.1
    *earlier, latest = events(data)
    state, _ = run(earlier, settings(data, PRIORS))
    state = dataclasses.replace(state, settings=settings(data, PRIORS | {"outlier_share": Prior(share)}))
    state, _ = run([latest], state=state)
    cases = [(reference.exact(data, PRIORS, outliers=x), p) for x, p in reference.subsets([(4, 0)], share)]
    assert_within(errors(state, increments, data, reference.mixture(cases)), ROUNDING)


def lognormal(amount, means, dispersion):
    return stats.norm.pdf(np.log(amount), np.log(means), np.log1p(dispersion) ** 0.5)


def tweedie(amount, means, dispersion):
    """With p = 1.5: a Poisson number of exponential claims, whose sum has a Bessel function for its density."""
    claims, size = 2 * means**0.5 / dispersion, dispersion * means**0.5 / 2
    if amount == 0:
        return np.exp(-claims)
    z = 2 * np.sqrt(claims * amount / size)
    return z / (2 * amount) * special.ive(1, z) * np.exp(z - claims - amount / size)


@pytest.mark.parametrize(
    ("changes", "density", "odd", "tolerance"),
    [
        ({}, lognormal, {(1, 2): 2.0}, ROUNDING),
        # The filter's seven-point rule is good to 0.005 SD in a cell; see test_tweedie.py.
        ({"family": "tweedie", "power": 1.5}, tweedie, {(1, 2): 2.0, (0, 4): 0.0}, 0.005),
    ],
    ids=["lognormal", "tweedie"],
)
def test_outliers_in_any_cell_give_the_moments_of_quadrature(changes, density, odd, tolerance, increments):
    data = triangle(6, times=lambda *at: odd.get(at, 1))
    priors = PRIORS | {"outlier_share": Prior(0.05), "variation": Prior(0.2)}
    state, _ = run(events(data), settings(data, priors, **changes))
    assert_within(errors(state, increments, data, reference.moment_matched(data, priors, density)), tolerance)


@pytest.mark.parametrize(("periods_per_year", "share"), [(1, 0.1), (4, 0.4)])
def test_sampled_jumps_give_the_posterior_of_enumerating_them(periods_per_year, share, increments):
    """The level rises by 80% at the third origin. `share` is the chance of a jump in a year."""
    data = triangle(5, periods_per_year=periods_per_year, times=lambda i, j: 1.8 if i >= 2 else 1)
    priors, runs = PRIORS | {"jump_share": Prior(share)}, []
    jumps = reference.subsets(range(1, data.size), share / periods_per_year)
    truth = reference.mixture((reference.exact(data, priors, origins), p) for origins, p in jumps)
    for seed in SEEDS:
        increments.clear()
        whole = event(cell for each in events(data) for cell in each.cells)
        state, _ = run([whole], settings(data, priors, particles=4096, seed=seed))
        means, covariances, log_likelihood = errors(state, increments, data, truth)
        # A particle filter's estimate of the likelihood is unbiased; that of its log is not.
        runs.append([*means, *np.diag(covariances), np.expm1(log_likelihood)])
    assert_unbiased(runs, 0.0, resolves=0.1, bias=ROUNDING)


@pytest.mark.parametrize("is_shown", [False, True])
def test_sampled_unusual_curves_give_the_mixture_of_both_priors(increments, monkeypatch, is_shown):
    """The curve rises far more steeply than the usual prior allows. Until it is shown, its odds are cut."""
    data, share = triangle(4, times=lambda i, j: (j + 1) ** 2.2), 0.2
    monkeypatch.setattr(unusual_curve, "DISCOUNT", 20.0)
    monkeypatch.setattr(unusual_curve, "AGE", 4.0)
    monkeypatch.setattr(unusual_curve, "PAYMENTS", 1 if is_shown else 2)
    odds = share / (1 - share) / (1 if is_shown else 20)
    curve = ("rise", "decay")
    wide = PRIORS | {name: Prior(PRIORS[name].median, 4 * PRIORS[name].spread) for name in curve}
    truth = reference.mixture(
        [(reference.exact(data, PRIORS), 1 / (1 + odds)), (reference.exact(data, wide), odds / (1 + odds))]
    )
    usual, runs = settings(data, PRIORS, particles=2048), []
    for seed in SEEDS:
        increments.clear()
        chosen = replace(usual, seed=seed, priors=usual.priors | {"unusual_curve": Prior(share)})
        state, _ = run(events(data), chosen)
        means, covariances, log_likelihood = errors(state, increments, data, truth)
        # The increments are all under the cut odds.
        runs.append([*means, *np.diag(covariances), *([] if is_shown else [np.expm1(log_likelihood)])])
    assert_unbiased(runs, 0.0, resolves=0.1, bias=ROUNDING)


def test_a_step_taken_again_with_more_offspring_gives_the_same_posterior(increments, monkeypatch):
    """Two jumps in a row, of which few particles try both. Every step is taken again."""
    monkeypatch.setattr("filters.smc.step.COLLAPSED", 1.0)
    data = triangle(4, times=lambda i, j: 1.8 ** min(i, 2))
    priors, runs = PRIORS | {"jump_share": Prior(0.05)}, []
    jumps = reference.subsets(range(1, data.size), 0.05)
    truth = reference.mixture((reference.exact(data, priors, origins), p) for origins, p in jumps)
    for seed in SEEDS:
        increments.clear()
        state, _ = run(events(data), settings(data, priors, particles=8192, seed=seed))
        (posterior,) = state.fit.posteriors.values()
        assert len(posterior.weights) == 8192 and posterior.ess == pytest.approx(1)
        means, covariances, log_likelihood = errors(state, increments, data, truth)
        runs.append([*means, *np.diag(covariances), np.expm1(log_likelihood)])
    assert_unbiased(runs, 0.0, resolves=0.1, bias=ROUNDING)

"""The marginal filter under each family and preset."""

import numpy as np
import pytest
from scipy import special, stats

from filters.diagnostics.smoothing import diagnose_lines
from filters.model.priors import PARAMETERS, Prior
from stream.events.cells import Cell
from tests.support.monte_carlo import SEEDS, assert_unbiased
from tests.support.triangles import event, last, quick, run, triangle

PHI, SHAPE = 0.09, 1 / 0.09


def compound(amount, mean):
    """Tweedie's with p = 1.5: a Poisson number of exponential claims."""
    claims = np.arange(1, 200)[:, None]
    counts = stats.poisson.pmf(claims, 2 * mean**0.5 / PHI)
    return np.sum(counts * stats.gamma.pdf(amount, claims, scale=PHI * mean**0.5 / 2), axis=0)


# The settings, a payment's density, and its mean and variance given μ.
FAMILIES = {
    "tweedie": ({"power": 1.5}, compound, lambda mu: (mu, PHI * mu**1.5)),
    "poisson": (
        {"family": "poisson"},
        lambda y, mu: np.exp(y / PHI * np.log(mu / PHI) - mu / PHI - special.gammaln(y / PHI + 1)),
        lambda mu: (mu, PHI * mu),
    ),
    "gamma": (
        {"family": "gamma"},
        lambda y, mu: stats.gamma.pdf(y, SHAPE, scale=mu / SHAPE),
        lambda mu: (mu, PHI * mu**2),
    ),
    "lognormal": (
        {"family": "lognormal"},
        lambda y, mu: stats.lognorm.pdf(y, np.log1p(PHI) ** 0.5, scale=mu),
        lambda mu: (mu * (1 + PHI) ** 0.5, PHI * (1 + PHI) * mu**2),
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_one_flat_level_gives_the_posterior_and_forecast_of_quadrature(family):
    error_model, density, moments = FAMILIES[family]
    amounts, scenarios = [100.0, 300.0, 250.0], 20_000
    priors = {"variation": Prior(PHI**0.5), "level": Prior(0.0, 0.5), "calendar_step": Prior(0.0)}
    settings = quick(preset="hoerl", terms=(), priors=priors, horizon=4, scenarios=scenarios, **error_model)
    state, (result,) = run(
        [event(Cell(origin=1, development=j, incremental=x) for j, x in enumerate(amounts, 1))], settings
    )
    unit, levels = state.fit.posteriors["all"].scaling.unit, np.linspace(-3, 3, 2001)
    centre, spread = 0.0, 0.5
    for amount in amounts:  # After each cell the filter keeps the Gaussian with the posterior's moments.
        weights = stats.norm.pdf(levels, centre, spread) * density(amount / unit, np.exp(levels))
        centre = np.average(levels, weights=weights)
        spread = np.average((levels - centre) ** 2, weights=weights) ** 0.5
    found = diagnose_lines(state)["all"].factors["level"]["1"]
    assert (found.smoothed - np.log(unit), found.smoothed_sd) == pytest.approx((centre, spread), abs=1e-4)
    weights = stats.norm.pdf(levels, centre, spread) * (levels[1] - levels[0])
    mean, variance = moments(np.exp(levels))
    sd = (weights @ (variance + mean**2) - (weights @ mean) ** 2) ** 0.5
    assert result.total.mean / unit == pytest.approx(weights @ mean, rel=4 * spread / scenarios**0.5)
    assert result.total.sd / unit == pytest.approx(sd, rel=4 / scenarios**0.5)


@pytest.mark.parametrize(
    ("changes", "terms"),
    [
        ({"preset": "hoerl"}, ["level", "rise", "decay"]),
        ({"preset": "hoerl-peak"}, ["level", "rise", "decay", "first", "second"]),
        ({"preset": "hoerl", "terms": ("decay", "first")}, ["level", "decay", "first"]),
    ],
)
def test_the_hoerl_presets_have_the_papers_factors_and_parameters_and_no_others(changes, terms):
    state, (result,) = run([event(triangle(4))], quick(**changes))
    steps = {f"{name}_step" for name in [*terms, "calendar"]}
    assert set(result.lines["motor"].parameters) == {"power", "dispersion", "variation", "loading", *steps}
    assert list(diagnose_lines(state)["motor"].factors) == [*terms, "calendar"]


@pytest.mark.parametrize(("family", "power"), [("poisson", 1.01), ("gamma", 1.99), ("lognormal", 1.99)])
def test_default_model_under_each_family_gives_the_reserve_of_the_nearest_tweedie(family, power):
    """Families with one mean and variance differ first in their skewness, which moves a reserve by under φ."""
    variation = 0.05
    fixed = {name: Prior(each.default.median) for name, each in PARAMETERS.items()}
    priors = fixed | {"variation": Prior(variation), "outlier_share": Prior(0.0), "jump_share": Prior(0.0)}

    def reserve(**changes):
        settings = quick(particles=2, scenarios=2000, horizon=6, priors=priors, **changes)
        return last([event(triangle(6))], settings).total.mean

    ratios = [reserve(seed=seed, family=family) / reserve(seed=seed, power=power) for seed in SEEDS]
    assert_unbiased(ratios, 1.0, bias=variation**2, resolves=0.01)


def test_persistence_pulls_the_calendar_back_and_so_narrows_the_reserve():
    portfolio, priors = [event(triangle(6))], {"calendar_step": Prior(0.2)}
    walk, reverting = (last(portfolio, quick(priors=priors, persistence=each)).total for each in (None, 0.2))
    assert reverting.sd < 0.8 * walk.sd

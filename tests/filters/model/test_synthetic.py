import numpy as np
import pytest

from filters.model.factors import Kind, label
from filters.model.glm import Model
from filters.model.priors import Prior
from filters.model.settings import Settings
from filters.model.synthetic import simulate_portfolio
from filters.triangle.periods import Timeline


def hoerl(horizon=6, **changes):
    return Model(Settings(preset="hoerl", **changes), Timeline(), horizon)


def path(line, kind, indexes):
    return np.array([line.factors[label(kind, index)] for index in indexes])


def test_log_means_are_the_hoerl_curve_of_the_true_factors():
    (line,) = simulate_portfolio(hoerl(), range(2001, 2005), exposures=np.array([1.0, 2.0, 3.0, 3.0]))
    j = np.arange(1, 7)
    for i, size in enumerate(line.exposures):
        a, r, s = (
            line.factors[label(*each)] for each in [(Kind.LEVEL, 2001 + i), (Kind.RISE, i), (Kind.DECAY, i)]
        )
        curve = np.log(1000 * size) + line.scaling.shift + a + r * np.log(j) + s * j
        assert line.log_means[i] == pytest.approx(curve + path(line, Kind.CALENDAR, 2000 + i + j))


def test_calendar_steps_have_the_given_size_and_the_product_of_the_loadings_as_correlation():
    given = [{"calendar_step": 0.01, "loading": 0.9}, {"calendar_step": 0.02, "loading": 0.6}]
    lines = simulate_portfolio(hoerl(2), range(2000), 2, parameters=given)
    steps = [np.diff(path(line, Kind.CALENDAR, range(2001))) for line in lines]
    assert np.std(steps, axis=1) == pytest.approx([0.01, 0.02], rel=4 / 4000**0.5)
    assert np.corrcoef(steps)[0, 1] == pytest.approx(0.54, abs=4 * (1 - 0.54**2) / 2000**0.5)


@pytest.mark.parametrize(("family", "power"), [("tweedie", 1.3), ("poisson", 1.0), ("gamma", 2.0)])
def test_payments_have_the_variance_of_their_family(family, power):
    still = {name: Prior(0.0) for name in ("level_step", "rise_step", "decay_step", "calendar_step", "rise")}
    model = hoerl(5, family=family, priors=still | {"decay": Prior(-0.5)})
    (line,) = simulate_portfolio(model, range(800), parameters={"variation": 0.2, "power": power}, unit=1.0)
    means = np.exp(line.log_means)
    residuals = (line.increments - means) / (0.2 * means ** (power / 2))
    assert residuals.mean() == pytest.approx(0, abs=4 / 4000**0.5)
    assert residuals.var() == pytest.approx(1, abs=4 * (2.5 / 4000) ** 0.5)


def test_a_line_does_not_change_when_more_are_drawn_on_any_grain():
    model = Model(Settings(), Timeline(12, 3, 3), 12)
    (alone,), (first, second) = (simulate_portfolio(model, range(5), count, seed=3) for count in (1, 2))
    assert np.array_equal(alone.increments, first.increments)
    assert second.increments.shape == (5, 12)
    assert not np.array_equal(first.increments, second.increments)

import msgspec
import numpy as np
import pytest

from filters.diagnostics.diagnose import diagnose
from filters.diagnostics.results import Diagnosis
from stream.events.cells import Cell
from stream.events.diagonals import split
from tests.support.hoerl_gaussian import SIZE, THETA, exact, fitted, known_model, triangles
from tests.support.monte_carlo import ROUNDING
from tests.support.triangles import event, quick, run, triangle

NAMES = ("level", "rise", "decay", "calendar")


@pytest.fixture(scope="module", params=["row", "diagonal"])
def known(request):
    events = split(triangles(), request.param)
    state = fitted(known_model(particles=2), events)
    return state, events, diagnose(state).lines["line 0"]


def table(line, field):
    return np.array([[getattr(each, field) for each in line.factors[name].values()] for name in NAMES])


def in_money(state, posterior):
    scaling = state.fit.posteriors["line 0"].scaling
    return posterior.mean[0] + np.array([[np.log(scaling.unit) + scaling.shift], [0], [0], [0]])


def assert_exact(state, line, field, truth, periods):
    """To `ROUNDING` of each factor's SD. That of the first calendar factor is 0."""
    tolerance = (ROUNDING * truth.sd[0] + 1e-12)[:, periods]
    assert (np.abs(table(line, field) - in_money(state, truth))[:, periods] < tolerance).all()
    assert (np.abs(table(line, f"{field}_sd") - truth.sd[0])[:, periods] < tolerance).all()


def test_smoothed_factors_are_the_exact_posterior_given_every_cell(known):
    state, _, line = known
    assert_exact(state, line, "smoothed", exact(state, triangles().cells), slice(None))


def test_filtered_factors_are_the_exact_posterior_given_the_cells_so_far(known):
    state, events, line = known
    for period in range(SIZE):
        truth = exact(state, [cell for each in events[: period + 1] for cell in each.cells])
        assert_exact(state, line, "filtered", truth, period)


def test_fitted_values_and_residuals_follow_from_the_smoothed_factors(known):
    line = known[2]
    a, r, s, h = table(line, "smoothed")
    for cell in line.cells:
        i, j = int(cell.origin) - 1, cell.development
        mean = np.exp(a[i] + r[i] * np.log(j) + s[i] * j + h[i + j - 1]) * np.hypot(1, THETA["variation"])
        assert (cell.fitted, cell.ratio) == pytest.approx((mean, cell.observed / mean))
        assert cell.residual == pytest.approx((cell.ratio - 1) / THETA["variation"])
    third = [cell for cell in line.cells if cell.calendar == "3"]
    observed, expected = (sum(getattr(cell, name) for cell in third) for name in ("observed", "fitted"))
    assert line.residuals.calendar["3"] == pytest.approx((observed - expected) / expected)


def test_curve_moments_are_those_of_the_curve_by_integration(known):
    line = known[2]
    age = np.linspace(0, 200, 200_001)
    density = age ** line.factors["rise"]["2"].smoothed * np.exp(line.factors["decay"]["2"].smoothed * age)
    mean = np.average(age, weights=density)
    variance = np.average((age - mean) ** 2, weights=density)
    assert (line.curves["2"].mean, line.curves["2"].variance) == pytest.approx((mean, variance), rel=1e-3)


def test_odd_portfolios_give_a_diagnosis_without_nan():
    gapped = [Cell(line="gap", origin=2001, development=j, cumulative=x) for j, x in [(1, 5), (4, 9), (5, 8)]]
    unpaid = [Cell(line="unpaid", origin=2001, development=1, incremental=0.0)]
    found = diagnose(run([event(triangle() + gapped + unpaid)], quick())[0])
    assert list(found.lines) == ["gap", "motor"]
    assert [(cell.periods, cell.observed) for cell in found.lines["gap"].cells] == [(1, 5), (3, 4), (1, -1)]
    assert msgspec.json.decode(msgspec.json.encode(found), type=Diagnosis) == found

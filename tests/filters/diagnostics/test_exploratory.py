import numpy as np
import pytest
from msgspec.structs import replace
from scipy import optimize

from evoreserve.api.load import fitted
from filters.diagnostics.correlation import associate
from filters.diagnostics.exploratory import explore
from tests.support.triangles import event, ontario, quick, triangle


def static(portfolio, **changes):
    return explore(fitted(portfolio, quick(particles=2, **changes), None, 1))


def test_static_glm_gives_the_papers_measures_of_association():
    """Its section 5.1.2: the table of residuals by cell, and the text on calendar years."""
    (pair,) = static(ontario()).pairs
    cells = (pair.cells.pearson, pair.cells.spearman, pair.cells.kendall, pair.calendar.pearson)
    assert [each.value for each in cells] == pytest.approx([0.2599, 0.3087, 0.2256, 0.6976], abs=0.02)
    assert [each.p_value for each in cells] == pytest.approx([0.0554, 0.0222, 0.0150, 0.0249], abs=0.01)


@pytest.mark.parametrize(
    ("error_model", "misfit"),
    [
        ({"power": 1.5}, lambda y, x: 2 * y * np.exp(-x / 2) + 2 * np.exp(x / 2)),
        ({"family": "poisson"}, lambda y, x: np.exp(x) - y * x),
        ({"family": "gamma"}, lambda y, x: y * np.exp(-x) + x),
        ({"family": "lognormal"}, lambda y, x: (np.log(y) - x) ** 2),
    ],
    ids=["tweedie", "poisson", "gamma", "lognormal"],
)
def test_static_coefficients_maximise_the_likelihood(error_model, misfit):
    cells = [replace(cell, exposure=1000.0 + 100 * (cell.origin % 3)) for cell in triangle(5)]
    line = static(event(cells), preset="hoerl", **error_model).lines["motor"]
    design = np.array([[*np.eye(5)[c.origin - 2001], np.log(c.development), c.development] for c in cells])
    amounts, offset = np.array([(cell.incremental / 100, np.log(cell.exposure / 100)) for cell in cells]).T
    best = optimize.minimize(lambda x: misfit(amounts, offset + design @ x).sum(), np.zeros(7), tol=1e-9).x
    assert [*line.levels.values(), *line.shapes.values()] == pytest.approx(best, abs=1e-4)
    assert sum(cell.residual**2 for cell in line.cells) == pytest.approx(15 - 7, rel=0.05)


def test_association_needs_three_shared_values_that_vary():
    rising = {"a": 1.0, "b": 2.0, "c": 4.0}
    assert associate(rising, {"a": 1.0, "b": 2.0, "d": 3.0}) is None
    assert associate(rising, dict.fromkeys(rising, 1.0)) is None
    assert associate(rising, {"c": 0.0, "b": 1.0, "a": 2.0}).kendall.value == -1

import numpy as np
import pytest
from msgspec.structs import replace

from filters.diagnostics.smoothing import diagnose_lines
from filters.errors import InputError
from filters.model import tweedie
from filters.model.factors import Kind, label
from filters.model.priors import Prior
from filters.model.settings import Settings
from filters.reserve.forecast import forecast
from filters.smc.state import Fit
from stream.events.cells import Cell
from stream.events.diagonals import split
from stream.update import update
from tests.support.checkpoints import dump
from tests.support.numpy_liu_west import NumpyFilter, planned
from tests.support.triangles import event, last, ontario, quick, run, triangle


def liu_west(**changes):
    return quick(**{"filter": "liu-west", "particles": 500} | changes)


@pytest.mark.parametrize(
    "error_model",
    [{}, {"power": 1.03}, {"power": 1.97}, {"family": "poisson"}, {"family": "gamma"}],
    ids=str,
)
def test_first_weights_are_the_exact_likelihood_of_each_particle(error_model):
    """The amounts reach the expansion, the table, the series beyond it, and a zero."""
    amounts = np.array(
        [90.0, 100.0, 60.0, 30.0, 8.0, 1e-6, 0.0][: 6 if error_model.get("family") == "gamma" else 7]
    )
    row = [Cell(origin=1, development=j, incremental=x) for j, x in enumerate(amounts.tolist(), 1)]
    narrow = {"level": Prior(0.0, 0.1), "rise": Prior(1.0, 0.1), "decay": Prior(-0.9, 0.02)}
    priors = narrow | {"variation": Prior(0.5, 0.3), "calendar_step": Prior(0.0)}
    state, _ = run([event(row)], liu_west(preset="hoerl", priors=priors, particles=2000, **error_model))
    (posterior,), j = state.fit.posteriors.values(), np.arange(1, len(amounts) + 1)
    a, r, s = posterior.gaussians.mean[:, :3].T[:, :, None]
    means, error_model = (
        np.exp(posterior.scaling.shift + a + r * np.log(j) + s * j),
        state.model.error_model(posterior.parameters, 2000),
    )
    logs = tweedie.log_density(
        amounts / posterior.scaling.unit, means, error_model.dispersion[:, None], error_model.power[:, None]
    )
    expected, alive = logs.sum(axis=1) - logs.sum(axis=1).max(), posterior.weights > 1e-20
    assert alive.sum() > 50
    assert np.log(posterior.weights[alive] / posterior.weights.max()) == pytest.approx(
        expected[alive], abs=0.005
    )
    assert (expected[~alive] < np.log(1e-19 / posterior.weights.max())).all()


def test_compiled_filter_agrees_with_the_numpy_one_within_monte_carlo_error():
    """Strong jitter, so that a wrong shrinkage or covariance would show."""
    portfolio = event(triangle(4, lines=("home", "motor")))
    noisy = {"variation": Prior(0.6, 0.2)}  # Sharper cells would leave too few particles to compare.
    codes = [label(Kind.LEVEL, 2004), label(Kind.DECAY, 2), label(Kind.CALENDAR, 2004)]

    def summary(weights, columns):
        means = np.array(columns) @ weights
        return [*means, *np.sqrt(np.square(columns) @ weights - means**2)]

    ours, theirs = [], []
    for seed in range(16):
        settings = liu_west(preset="hoerl", particles=6000, shrinkage=0.7, horizon=5, seed=seed, priors=noisy)
        method, rows, centres = planned(portfolio, settings, threads=1)
        posterior = list(method.follow(Fit(), rows, centres, None)[0].posteriors.values())[1]
        columns = posterior.gaussians.mean[:, np.searchsorted(posterior.factors, codes)].T
        ours.append(summary(posterior.weights, [*columns, *posterior.parameters.values()]))
        weights, theta, factors = NumpyFilter(method.model, 6000, seed).run(rows, centres)
        columns = [factors[1, code] for code in codes] + [theta[name][1] for name in posterior.parameters]
        theirs.append(summary(weights, columns))
    error = np.sqrt((np.var(ours, axis=0, ddof=1) + np.var(theirs, axis=0, ddof=1)) / 16)
    assert (np.abs(np.mean(ours, axis=0) - np.mean(theirs, axis=0)) < 4 * error).all()
    assert np.median(error[10:] / np.mean(theirs, axis=0)[10:]) < 0.05  # So the check above has teeth.


def test_ontario_total_is_near_the_papers_and_the_collapse_is_reported():
    state, (result,) = run([ontario()], Settings(filter="liu-west", horizon=10, scenarios=2000))
    assert 90_000 < result.total.mean < 175_000
    assert len(state.fit.posteriors["AB"].weights) == 50_000
    assert result.lines["AB"].parameters["power"].low < result.lines["AB"].parameters["power"].high
    ancestors = len(set(state.fit.posteriors["AB"].lineage[:, 0]))
    assert any(
        f"first step number {ancestors:,}." in each and "collapsed" in each for each in result.warnings
    )


def test_triangle_starts_from_its_glm_and_so_keeps_more_ancestors_than_its_rows_do():
    settings = liu_west(particles=5000)
    whole, by_rows = (run(feed, settings)[0].fit for feed in ([ontario()], split(ontario(), "row")))
    assert whole.steps == by_rows.steps == 10
    assert len(set(whole.posteriors["AB"].lineage[:, 0])) > 5 * len(
        set(by_rows.posteriors["AB"].lineage[:, 0])
    )


def test_diagonal_is_refused_by_name_and_nothing_is_lost():
    state, _ = run([event(triangle(3))], liu_west())
    before = dump(state)
    with pytest.raises(InputError, match=r"event 'next'.*a diagonal.*cannot take one.*marginal"):
        update(state, event([cell for cell in triangle(4) if cell.origin + cell.development == 2005], "next"))
    with pytest.raises(InputError, match=r"origin 2002 of line 'motor' after origin 2003.*marginal"):
        update(state, event([Cell(line="motor", origin=2002, development=3, incremental=1.0)]))
    assert dump(state) == before


def test_lines_draw_the_same_particle_in_each_scenario():
    """Half of the particles are made far dearer in both lines, so the lines' scenarios must go together."""
    state, _ = run([event(triangle(4, lines=("home", "motor")))], liu_west())
    for posterior in state.fit.posteriors.values():
        posterior.weights[:] = 1 / 500
        posterior.gaussians.mean[::2, -1] += 10
    home, motor = (each.payments > np.median(each.payments) for each in forecast(state).details.values())
    assert np.mean(home == motor) > 0.9


def test_diagnosis_follows_the_very_particles_of_the_result():
    state, _ = run([event(triangle(5))], liu_west())
    posterior = state.fit.posteriors["motor"]
    smoothed = diagnose_lines(state)["motor"].factors["calendar"]["2005"].smoothed
    assert smoothed == pytest.approx(posterior.weights @ posterior.gaussians.mean[:, -1], abs=1e-12)


def test_state_stops_growing_once_origins_close():
    rows = [
        event([Cell(origin=i, development=j, incremental=100 / j + i % 3) for j in (1, 2, 3)], str(i))
        for i in range(1, 21)
    ]
    early, _ = run(rows[:10], liu_west(horizon=4, scenarios=2))
    late, _ = run(rows[10:], state=early)
    assert late.fit.posteriors["all"].nbytes == early.fit.posteriors["all"].nbytes
    assert len(late.fit.posteriors["all"].scaling.volumes) == len(early.fit.posteriors["all"].scaling.volumes)


def test_increment_after_a_gap_is_passed_over_with_a_warning():
    portfolio = [replace(cell, incremental=None, cumulative=100.0 * cell.development) for cell in triangle(4)]
    result = last([event(portfolio[:1] + portfolio[2:])], liu_west())
    assert any(each.startswith("1 of the increments span several developments") for each in result.warnings)

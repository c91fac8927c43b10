"""A few lumpy cells must not be carried on to a reserve far beyond anything that the book has shown."""

import numpy as np
import pytest

from filters.model.priors import Prior
from state_store import checkpoint_format
from stream.events.cells import Cell
from stream.events.diagonals import split
from tests.support.checkpoints import dump
from tests.support.triangles import event, last, quick, reserves, run

CLIMBING = [[1, 40, 300, 700], [2, 55, 410], [1, 35], [2]]
USUAL_ONLY = {"unusual_curve": Prior(0.0)}


def cells(rows, first=2001, exposure=1000.0):
    return [
        Cell(origin=first + i, development=j, incremental=amount, exposure=exposure)
        for i, row in enumerate(rows)
        for j, amount in enumerate(row, 1)
    ]


def reserve(given, **changes):
    return last([event(given)], quick(particles=1536, scenarios=4000, **changes)).total


@pytest.mark.parametrize("exposure", [0.0, 0.5])
def test_the_zeros_of_years_without_business_do_not_let_the_curve_climb_on(exposure):
    empty = cells([[0.0] * (10 - i) for i in range(6)], first=1995, exposure=exposure)
    state, _ = run([event(empty + cells(CLIMBING))], quick(particles=512, scenarios=2000))
    for means in (state.expectations["all"][origin] for origin in range(2001, 2005)):
        assert means[-1] < 1.5 * means[-6]  # Developments 10 and 5.


def test_years_without_business_are_no_data_on_late_developments():
    empty = cells([[0.0] * (10 - i) for i in range(6)], first=1995, exposure=0.0)
    assert "The data ends at development 4" in " ".join(last([event(empty + cells(CLIMBING))]).warnings)


def test_a_steep_start_is_not_yet_read_as_an_unusual_curve():
    """Believed at once, the unusual curves give over twenty times the usual ones' reserve here."""
    given = cells([[1, 40, 300], [2, 55], [2]])
    assert reserve(given).mean < 3 * reserve(given, priors=USUAL_ONLY).mean


def test_two_years_give_the_usual_curves_reserve():
    given = cells([[3, 90], [200]])
    ours, usual = reserve(given), reserve(given, priors=USUAL_ONLY)
    assert abs(ours.mean - usual.mean) < 4 * np.hypot(ours.simulation_error, usual.simulation_error)


def test_an_unusual_curve_is_believed_once_the_line_has_shown_it():
    ages = np.arange(1, 11)
    curve = ages**7.0 * np.exp(-1.9 * ages)
    noise = np.random.default_rng(0).lognormal(0, 0.3, (10, 10))
    rows = [(100 * curve * noise[i])[: 10 - i].tolist() for i in range(10)]
    state, _ = run([event(cells(rows))], quick(particles=1536))
    assert not len(state.fit.posteriors["all"].favour)
    truth = sum(100 * np.exp(0.045) * curve[10 - i :].sum() for i in range(1, 10))
    total = reserve(cells(rows))
    assert total.low < truth < total.high < 2.5 * truth


def test_the_particles_that_are_kept_for_an_unusual_curve_survive_a_checkpoint():
    *earlier, latest = split(event(cells([[3, 90, 400], [20, 150], [9]])), "diagonal")
    state, _ = run(earlier, quick(particles=256))
    assert len(state.fit.posteriors["all"].favour)
    resumed = checkpoint_format.load(dump(state))
    assert reserves(run([latest], state=resumed)[1][0]) == reserves(run([latest], state=state)[1][0])


def test_case_reserves_that_have_grown_fivefold_a_year_do_not_do_so_to_the_horizon():
    given = [
        Cell(origin=2001 + i, development=j, incremental=20.0 * (j - 1), case_reserve=5.0**j, exposure=9000.0)
        for i in range(5)
        for j in range(1, 6 - i)
    ]
    (line,) = last([event(given)]).lines.values()
    assert line.views["case"].mean < 15 * line.case_reserve

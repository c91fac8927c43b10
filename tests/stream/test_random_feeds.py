"""Random feeds: any grain, any order, holes, zeros, recoveries, wild exposures and restatements."""

import math

import msgspec
import numpy as np
import pytest

from filters.model.settings import Settings
from filters.smc.state import State
from filters.triangle.periods import Timeline
from stream.events.cells import Cell, Event
from stream.events.diagonals import split
from stream.update import update
from tests.support.triangles import last, reserves

GRAINS = [(12, 12, 12), (12, 12, 6), (12, 3, 3), (3, 3, 3), (6, 1, 1)]


def random_table(random):
    timeline = Timeline(*GRAINS[random.integers(len(GRAINS))])
    cells, size = [], int(random.integers(2, 9))
    for line in "abc"[: random.integers(1, 4)]:
        form, kept = random.choice(["cumulative", "incremental"]), random.choice([0.3, 0.8, 1.0])
        scale, exposures = (
            10 ** random.uniform(-3, 9),
            random.choice([None, 0.0, -5.0, 1.0, 100.0, 120.0, 1e6], size).tolist(),
        )
        for i in range(random.integers(0, 2), size - random.integers(0, 2)):
            count = min((size - i) * timeline.periods_per_origin, 9)
            amounts = (
                scale * random.choice([0, -0.2, 1, 1, 1, 1, 300], count) * random.exponential(size=count)
            )
            for j, amount in enumerate((amounts.cumsum() if form == "cumulative" else amounts).tolist(), 1):
                if random.random() < kept:
                    origin = timeline.origin_label(2000 * timeline.origins_per_year + i)
                    cells.append(
                        Cell(line=line, origin=origin, development=j, exposure=exposures[i], **{form: amount})
                    )
    if not cells:
        return random_table(random)
    return Event(
        id="all",
        cells=tuple(cells),
        development_months=timeline.development_months,
        first_age=timeline.first_age,
    )


def random_settings(random):
    return Settings(
        particles=int(random.integers(2, 20)),
        scenarios=int(random.integers(2, 60)),
        horizon=int(random.choice([1, 3, 9, 14])),
        preset=random.choice(["default", "default", "hoerl"]).item(),
        family=random.choice(["tweedie", "tweedie", "poisson", "gamma", "lognormal"]).item(),
        persistence=[None, None, 0.7][random.integers(3)],
    )


@pytest.mark.parametrize("seed", range(25))
def test_any_feed_gives_finite_results_that_add_up(seed):
    random = np.random.default_rng(seed)
    table, state = random_table(random), State("default", random_settings(random))
    shuffled = [table.cells[k] for k in random.permutation(len(table.cells))]
    parts = np.array_split(np.array(shuffled, dtype=object), min(len(shuffled), 5))
    wrong = msgspec.structs.replace(shuffled[0], cumulative=None, incremental=7.0)
    for cells in (*parts, [wrong], table.cells):
        state, result = update(state, msgspec.structs.replace(table, cells=tuple(cells)), threads=1)
        assert b"null" not in msgspec.json.encode(result)
        assert math.fsum(result.cash_flows.values()) == pytest.approx(result.total.mean, rel=1e-6)
    assert result.total.paid == last([table], state.settings).total.paid


@pytest.mark.parametrize("seed", range(25))
def test_any_table_and_its_diagonals_give_the_same_bytes(seed):
    random = np.random.default_rng([seed, 1])
    table, settings = random_table(random), random_settings(random)
    while len({cell.origin for cell in table.cells}) == 1:  # One origin alone is a row.
        table = random_table(random)
    assert reserves(last(split(table, "diagonal"), settings)) == reserves(last([table], settings))


def test_a_horizon_shorter_than_an_origin_survives_an_origin_with_no_cell_in_it():
    places = [(2000, 1), (2000, 2), (2000, 8), (2002, 1)]
    cells = tuple(Cell(origin=origin, development=j, incremental=10.0) for origin, j in places)
    table = Event(id="all", cells=cells, development_months=3)
    assert last([table], Settings(particles=8, scenarios=8, horizon=2)).lines["all"].origins["2002"].mean > 0

"""Portfolios simulated from the default model, for the other benchmarks."""

import numpy as np

from filters.model.glm import Model
from filters.model.settings import Settings
from filters.model.synthetic import simulate_portfolio
from filters.model.synthetic_case_reserves import simulate_case_reserves
from filters.triangle.periods import Timeline
from stream.events.cells import Cell, Event

TYPICAL = {"power": 1.35, "variation": 0.15, "level_step": 0.05, "calendar_step": 0.03, "rise_step": 0.02}


def model_of(horizon: int, months: int = 12) -> Model:
    return Model(Settings(), Timeline(months, months, months), horizon)


def upper_triangle(
    model: Model,
    squares: list[np.ndarray],
    name: str = "default",
    case_reserves: list[np.ndarray] | None = None,
) -> Event:
    """What is known of some lines' squares when their last origin has had one period."""
    first = 2000 * model.timeline.origins_per_year
    cells = [
        Cell(
            line=f"line-{n}",
            origin=model.timeline.origin_label(first + i),
            development=j + 1,
            incremental=float(square[i, j]),
            exposure=5000.0,
            case_reserve=float(case_reserves[n][i, j]) if case_reserves else None,
        )
        for n, square in enumerate(squares)
        for i, j in np.ndindex(square.shape)
        if i + j < len(square)
    ]
    return Event(id="triangle", portfolio=name, cells=tuple(cells))


def typical_triangle(size: int, lines: int = 1, months: int = 12, case_reserves: bool = False) -> Event:
    model = model_of(size, months)
    simulated = simulate_portfolio(model, range(size), lines, parameters=TYPICAL)
    random = np.random.default_rng(1)
    reserves = [
        simulate_case_reserves(model.timeline, line, random).amounts for line in simulated if case_reserves
    ]
    return upper_triangle(model, [line.increments for line in simulated], case_reserves=reserves)

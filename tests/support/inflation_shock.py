"""Portfolios simulated from the model, with an inflation shock in their last diagonal."""

from evoreserve import Cell, Event, Settings
from filters.model.glm import Model
from filters.model.synthetic import simulate_portfolio
from filters.triangle.periods import Timeline
from stream.events.diagonals import split

# A large, steady line. A parameter that is not given is drawn from its prior.
STEADY = {"variation": 0.05, "calendar_step": 0.02}


def diagonals(settings: Settings, lines: int, seed: int, parameters: dict, shock: float) -> list[Event]:
    """The last diagonal is raised by `shock`."""
    size = settings.horizon
    model = Model(settings, Timeline(), size)
    cells = [
        Cell(
            line=f"line {n}",
            origin=i + 1,
            development=j + 1,
            incremental=float(line.increments[i, j]) * (1 + shock * (i + j == size - 1)),
            exposure=float(line.exposures[i]),
        )
        for n, line in enumerate(
            simulate_portfolio(model, range(1, size + 1), lines, seed=seed, parameters=parameters)
        )
        for i in range(size)
        for j in range(size - i)
    ]
    return split(Event(id="all", cells=tuple(cells)), "diagonal")

"""Small triangles, and short ways to run them."""

from importlib.resources import files

import msgspec
import numpy as np

from filters.model.settings import Settings
from filters.smc.state import State
from stream.events.cells import Cell, Event
from stream.reading.read import read_table
from stream.update import update

ONTARIO = str(files("evoreserve") / "data" / "ontario.csv")


def ontario():
    return read_table(ONTARIO).events[0]


def quick(**changes):
    return Settings(**{"particles": 64, "scenarios": 400, "horizon": 10} | changes)


def triangle(size=6, lines=("motor",), seed=0, first=2001, exposure=1000.0):
    """Incremental cells about a Hoerl curve, with 10% noise."""
    random = np.random.default_rng(seed)
    return [
        Cell(
            line=line,
            origin=first + i,
            development=j,
            incremental=round(400 * j**0.5 * np.exp(-0.6 * j + 0.1 * random.normal()).item(), 2),
            exposure=exposure,
        )
        for line in lines
        for i in range(size)
        for j in range(1, size - i + 1)
    ]


def event(cells, id="event"):
    return Event(id=id, cells=tuple(cells))


def run(events, settings=None, threads=1, state=None):
    """The last state, and every result."""
    state, results = state or State(events[0].portfolio, settings or quick()), []
    for each in events:
        state, result = update(state, each, threads)
        results.append(result)
    return state, results


def last(events, settings=None, threads=1):
    return run(events, settings, threads)[1][-1]


def reserves(result):
    """The bytes that must not depend on how the cells arrived."""
    return msgspec.json.encode(
        [result.total, result.lines, result.diversification_benefit, result.cash_flows]
    )

"""Which factors a line still needs. Dropping the rest keeps state and step cost constant for ever."""

import numpy as np
from msgspec.structs import replace

from filters.arrays import Integers
from filters.model.factors import Kind, indexes_of, kinds_of, labels
from filters.model.glm import Frame, Model
from filters.triangle import exposure
from filters.triangle.ledger import Row, Rows


def oldest_open(model: Model, now: int) -> int:
    """An origin that never reports its last periods is given up one horizon after they were due."""
    return -((2 * model.horizon - 1 - now) // model.timeline.periods_per_origin)


def cells_after(model: Model, reached: dict[int, int]) -> tuple[Integers, Integers]:
    """The origin and development of every cell after the development that each origin has reached."""
    last = np.array(list(reached.values()), dtype=np.int64)
    rows, columns = np.nonzero(np.arange(model.horizon) >= last[:, None])
    return np.array(list(reached), dtype=np.int64)[rows], columns + 1


def awaited(model: Model, frame: Frame, rows: Rows, step: int, now: int) -> Integers:
    """The factors of the cells that the line's open origins have yet to report, and those that have yet to begin.

    A row feed brings the next origin with calendar periods that are past, but by less than a horizon.
    """
    stride, oldest = model.timeline.periods_per_origin, max(frame.first_origin, oldest_open(model, now))
    origins = range(oldest, max(frame.last_origin, now // stride, oldest) + 2)
    reached = {origin: rows.get(origin, Row()).reached(step) for origin in origins}
    reached = {i: j for i, j in reached.items() if j or i * stride + model.horizon > now}
    return model.terms(frame, *cells_after(model, reached)).used()


def due(wanted: Integers, needed: Integers, frame: Frame, now: int) -> Integers:
    """The awaited factors that cannot be put off, since a later one of their kind is born in this step."""
    frontier = np.full(len(Kind), -1)
    np.maximum.at(frontier, kinds_of(needed), indexes_of(needed))
    frontier[Kind.LEVEL], frontier[Kind.CALENDAR] = frame.last_origin, now
    return wanted[indexes_of(wanted) <= frontier[kinds_of(wanted)]]


def survivors(factors: Integers, wanted: Integers, shocks: Integers) -> Integers:
    """The positions, in order of label, of the awaited factors, some shocks, and each kind's latest."""
    order = np.argsort(factors)
    ordered = factors[order]
    kinds = kinds_of(ordered)
    latest = np.append(kinds[:-1] != kinds[1:], True)
    kept = np.isin(ordered, np.concatenate([wanted, labels(Kind.SHOCK, shocks)]))
    positions: Integers = order[kept | latest | (kinds == Kind.ANCHOR)]
    return positions


def without_closed(frame: Frame, oldest: int) -> Frame:
    """Without the volumes of origins that are closed, but for the few that a new exposure is compared with."""
    oldest = min(oldest, frame.last_origin - exposure.MEMORY + 1)
    return replace(frame, volumes={i: each for i, each in frame.volumes.items() if i >= oldest})

"""Which factors a line still needs. Dropping the rest keeps state and step cost constant for ever."""

import numpy as np
from msgspec.structs import replace

from filters.arrays import Integers
from filters.model.factors import Kind, among, indexes_of, kinds_of, labels
from filters.model.glm import Model, Scaling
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


def still_needed(model: Model, scaling: Scaling, rows: Rows, step: int, now: int) -> Integers:
    """The factors of the cells that the line's open origins have yet to report, and those that have yet to begin.

    A row feed brings the next origin with calendar periods that are past, but by less than a horizon.
    """
    stride, oldest = model.timeline.periods_per_origin, max(scaling.first_origin, oldest_open(model, now))
    origins = range(oldest, max(scaling.last_origin, now // stride, oldest) + 2)
    reached = {origin: rows.get(origin, Row()).reached(step) for origin in origins}
    reached = {i: j for i, j in reached.items() if j or i * stride + model.horizon > now}
    return model.terms(scaling, *cells_after(model, reached)).used()


def due(wanted: Integers, needed: Integers, scaling: Scaling, now: int) -> Integers:
    """The factors still needed that cannot be put off, since a later one of their kind is added in this step."""
    frontier = np.full(len(Kind), -1)
    np.maximum.at(frontier, kinds_of(needed), indexes_of(needed))
    frontier[Kind.LEVEL], frontier[Kind.CALENDAR] = scaling.last_origin, now
    return wanted[indexes_of(wanted) <= frontier[kinds_of(wanted)]]


def survivors(factors: Integers, wanted: Integers | None, shocks: Integers) -> Integers:
    """The positions, in order of label, of the `wanted` factors (None for all), some shocks, and each kind's latest."""
    order = np.argsort(factors)
    ordered = factors[order]
    kinds = kinds_of(ordered)
    latest = np.append(kinds[:-1] != kinds[1:], True)
    kept = among(ordered, np.concatenate([ordered if wanted is None else wanted, labels(Kind.SHOCK, shocks)]))
    positions: Integers = order[(kept | latest | (kinds == Kind.ANCHOR)) & (kinds != Kind.TEMPORARY)]
    return positions


def without_closed(scaling: Scaling, oldest: int) -> Scaling:
    """Without the volumes of origins that are closed, but for the few that a new exposure is compared with."""
    oldest = min(oldest, scaling.last_origin - exposure.MEMORY + 1)
    return replace(scaling, volumes={i: each for i, each in scaling.volumes.items() if i >= oldest})

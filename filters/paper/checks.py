"""What the paper's filters cannot take, and what they have to say about their own results."""

from collections.abc import Iterator

import numpy as np

from filters import limits
from filters.errors import InputError
from filters.paper import dual_kalman, liu_west
from filters.smc.state import State
from filters.triangle.changes import Arrival
from filters.triangle.ledger import Row

# Rough counts of operations. Each is some minutes of one core.
MOST_WORK = {"liu-west": 2e12, "dual-kalman": 4e10}
# With fewer particles in play or ancestors alive than this, liu-west has collapsed.
FEW = 100


def check_order(state: State, arrival: Arrival) -> None:
    """liu-west takes each line's new cells origin by origin, and cannot go back."""
    new = [
        (line, origin, development)
        for (line, origin), cells in arrival.amounts.items()
        for development in cells.keys()
        - {entry.development for entry in state.ledger.get(line, {}).get(origin, Row()).entries}
    ]
    cure = "Send whole rows, oldest first (`replay --by row`), or use the marginal filter, which takes any order."
    if len({each[1] for each in new}) > 1 and len({state.timeline.calendar(*each[1:]) for each in new}) == 1:
        raise InputError(f"its new cells are a diagonal, and the liu-west filter cannot take one. {cure}")
    latest = {
        line: max((origin for origin, row in rows.items() if row.entries), default=-1)
        for line, rows in state.ledger.items()
    }
    for line, origin, _ in sorted(new):
        if origin < latest.get(line, origin):
            label = state.timeline.origin_label
            raise InputError(
                f"it adds to origin {label(origin)} of line {line!r} after origin {label(latest[line])}, as a "
                f"diagonal does, and the liu-west filter cannot go back. {cure}"
            )


def check_size(state: State, lines: int, origins: int) -> None:
    settings, cells = state.settings, lines * state.horizon
    # Every factor of a line's origins and calendar periods, and the births of a forecast.
    factors = origins * (1 + 4 / state.timeline.origins_per_year + state.timeline.periods_per_origin)
    if settings.filter == "liu-west":
        count, span = settings.particles or liu_west.PARTICLES, min(1.0, 2 * state.horizon / origins)
        work = count * min(origins, 2 * state.horizon) * ((cells + 9 * lines) ** 2 + 100 * cells)
        numbers = count * (3 * lines * (span * factors + state.horizon + 9) + 8 * state.horizon)
    else:
        count = settings.particles or dual_kalman.PARTICLES
        work = count * 8 * lines * origins * cells * (cells + lines * max(0, origins - state.horizon)) ** 2
        numbers = (
            count * lines + lines**2
        ) * factors**2 + 4 * settings.scenarios * origins * state.horizon * (settings.family == "gaussian")
    numbers += settings.scenarios * (lines + 3 * state.horizon)
    if work > MOST_WORK[settings.filter] or 8 * numbers > limits.STATE_BYTES:
        raise InputError(
            f"{lines:,} lines of {origins:,} origins to development {state.horizon:,} are too much for the "
            f"{settings.filter} filter with {count:,} particles, since it takes all lines at once. "
            "Use fewer particles or lines, or the marginal filter."
        )


def cautions(state: State, ess: float) -> Iterator[str]:
    """`ess` is the smallest of the event's steps, as a share of the particles."""
    name = state.settings.filter
    cloud = next(iter(state.fit.clouds.values()), None)
    if name == "liu-west" and cloud is not None:
        count, ancestors = len(cloud.weights), len(np.unique(cloud.lineage[:, 0]))
        if min(ess * count, ancestors) < FEW:
            yield (
                f"The liu-west filter has collapsed. Its smallest effective sample size in this event was "
                f"{ess * count:,.0f} of {count:,} particles, and the surviving ancestors from its first step "
                f"number {ancestors:,}. "
                "The ranges are too narrow, and the reserve moves from seed to seed by far more than its "
                "simulation error. Compare several seeds, or use the marginal filter."
            )
    rows = (row for rows in state.ledger.values() for row in rows.values())
    if spans := sum(each.periods > 1 for row in rows for each in row.increments):
        yield (
            f"{spans} of the increments span several developments, after a missing cell. They count as paid, "
            f"but the {name} filter learns nothing from them; the marginal filter does."
        )

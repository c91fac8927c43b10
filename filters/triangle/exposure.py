"""From exposures as given to the sizes that the model uses. Only ratios of exposures matter."""

import math

from msgspec import Struct

from filters.triangle.ledger import Row, Rows

# A change of exposure by more than this factor must be borne out by the origin's first payments.
SUSPECT = math.log(4.0)
LARGEST_LEVEL_SD = 2.0
# How many of the latest origins are kept to compare with, however old they are.
MEMORY = 3


class Volume(Struct, frozen=True, array_like=True):
    """An origin's size as the model takes it: its exposure, or a stand-in where that cannot be used."""

    log_size: float
    change: float = 0.0  # The change in log exposure from the origin before.
    level_sd: float = 0.0  # A standard deviation for this origin's level alone.
    base: float | None = None  # log exposure − log_size, if it has a positive exposure.
    replaced: bool = False


def is_dormant(row: Row, step: int) -> bool:
    """No exposure and nothing paid: there is no such business."""
    if row.exposure is None or row.exposure > 0:
        return False
    return not any(entry.amount > 0 for entry in row.entries if entry.step <= step)


def extend(volumes: dict[int, Volume], rows: Rows, origins: range, step: int) -> dict[int, Volume]:
    """Add the volumes of new origins, from what is known at a step."""
    volumes = dict(volumes)
    for origin in origins:
        volumes[origin] = _volume(volumes, rows, origin, step)
    return volumes


def _volume(volumes: dict[int, Volume], rows: Rows, origin: int, step: int) -> Volume:
    row, earlier = rows.get(origin, Row()), list(volumes.values())[-MEMORY:]
    size = earlier[-1].log_size if earlier else 0.0
    bases = [volume.base for volume in earlier if volume.base is not None]
    if row.exposure is None and not bases:
        return Volume(size)
    if row.exposure is None or row.exposure <= 0:
        level_sd = _level_sd(_growth(rows, origin, step)) if earlier and row.entries else 0.0
        return Volume(size, level_sd=level_sd, base=bases[-1] if bases else None, replaced=True)
    log_exposure = math.log(row.exposure)
    if not bases:
        return Volume(size, base=log_exposure - size)
    # After one wrong exposure the old base fits; if the earlier ones were wrong, the new base does.
    base = min(reversed(bases), key=lambda each: abs(log_exposure - each - size))
    change = log_exposure - base - size
    growth = _growth(rows, origin, step) if abs(change) > SUSPECT else None
    if growth is not None and abs(growth) < abs(growth - change) / 2:
        return Volume(size, level_sd=_level_sd(growth), base=log_exposure - size, replaced=True)
    return Volume(size + change, change=change, base=base)


def _level_sd(growth: float | None) -> float:
    return LARGEST_LEVEL_SD if growth is None else min(LARGEST_LEVEL_SD, math.hypot(0.1, growth))


def _growth(rows: Rows, origin: int, step: int) -> float | None:
    """The log of an origin's paid over the origin's before it, at the first development known for both."""
    this, before = (
        {each.development: each.paid for each in rows.get(at, Row()).increments if each.step <= step}
        for at in (origin, origin - 1)
    )
    shared = (j for j, paid in this.items() if paid > 0 and before.get(j, 0) > 0)
    return next((math.log(this[j]) - math.log(before[j]) for j in shared), None)

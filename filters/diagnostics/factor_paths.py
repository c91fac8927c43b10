"""Factors as users see them: by name and period, with the level on the scale of the input."""

import math
from collections.abc import Iterable

from filters.model.factors import Kind, split
from filters.model.glm import Model, Scaling


def level_shift(model: Model, scaling: Scaling, origin: int) -> float:
    """From the model's level to that of log(payment / exposure), or of log(payment) without an exposure."""
    volume = scaling.volumes[origin]
    size = volume.log_size if volume.base is None else -volume.base
    return 0.0 if model.family == "gaussian" else math.log(scaling.unit) + scaling.shift + size


def paths(model: Model, scaling: Scaling, codes: Iterable[int]) -> dict[str, dict[str, tuple[int, float]]]:
    """By name and period, the label of each of the curve's and the calendar's factors, and what to add to it."""
    timeline = model.timeline
    found: dict[Kind, dict[str, tuple[int, float]]] = {
        kind: {} for kind in (Kind.LEVEL, *model.shapes, Kind.CALENDAR)
    }
    for code in sorted(codes):
        kind, index = split(code)
        if kind == Kind.LEVEL:
            found[kind][timeline.origin_label(index)] = code, level_shift(model, scaling, index)
        elif kind == Kind.CALENDAR:
            found[kind][timeline.calendar_label(index)] = code, 0.0
        elif kind in found:
            found[kind][timeline.origin_label(scaling.first_origin + index * timeline.origins_per_year)] = (
                code,
                0.0,
            )
    return {kind.name.lower(): path for kind, path in found.items()}

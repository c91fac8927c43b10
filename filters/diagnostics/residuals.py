"""Observed against fitted, by cell and by period."""

from collections import defaultdict

import numpy as np

from filters.arrays import Floats
from filters.diagnostics.results import CellFit, Residuals
from filters.smc.observations import Observation
from filters.triangle.periods import Timeline


def compare(
    timeline: Timeline, seen: list[Observation], fitted: Floats, filtered: Floats, variance: Floats
) -> tuple[list[CellFit], Residuals]:
    """The cells by origin and development, and their residuals by period."""
    observed = np.array([each.amount for each in seen])
    ratios, residuals = observed / fitted, (observed - fitted) / np.sqrt(variance)
    cells = [
        CellFit(
            origin=timeline.origin_label(each.origin),
            development=each.last,
            calendar=timeline.calendar_label(timeline.calendar(each.origin, each.last)),
            periods=each.last - each.first + 1,
            observed=each.amount,
            fitted=float(fitted[at]),
            filtered=float(filtered[at]),
            ratio=float(ratios[at]),
            residual=float(residuals[at]),
        )
        for at, each in sorted(enumerate(seen), key=lambda item: item[1])
    ]

    def by(periods: list[int]) -> list[tuple[int, float]]:
        members = defaultdict(list)
        for at, period in enumerate(periods):
            members[period].append(at)
        return [
            (key, float(observed[at].sum() / fitted[at].sum() - 1)) for key, at in sorted(members.items())
        ]

    calendars = [timeline.calendar(each.origin, each.last) for each in seen]
    return cells, Residuals(
        origin={timeline.origin_label(i): x for i, x in by([each.origin for each in seen])},
        development={str(j): x for j, x in by([each.last for each in seen])},
        calendar={timeline.calendar_label(t): x for t, x in by(calendars)},
    )

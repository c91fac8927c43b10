"""The cells of a line that have both paid to date and a case reserve, by calendar period."""

import math
from collections import defaultdict
from collections.abc import Set
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.case.model import CaseModel
from filters.triangle.judgement import Judgement
from filters.triangle.ledger import Rows


class Diagonal(NamedTuple):
    """Each array has a figure for each cell."""

    calendar: int
    origins: Integers
    developments: Integers
    paid: Floats  # To date.
    case: Floats
    payments: Floats  # In the period. NaN where that cannot be told, or a judgement excludes the cell.
    since_last: Floats  # Likewise, the payments since the last diagonal that the case view could use.
    exposures: Floats  # 0 for none.

    def among(self, chosen: np.ndarray) -> "Diagonal":
        return self if chosen.all() else Diagonal(self.calendar, *(each[chosen] for each in self[1:]))

    def steps(self, span: int) -> Integers:
        """(span, cells): the position that each of the last periods started from."""
        return self.developments - 1 - np.arange(span, 0, -1)[:, None]

    def filled_in(self, opening: Floats, span: int) -> tuple[Floats, Floats]:
        """(span + 1, cells): case reserves and paid to date at each period's end, from `span` periods ago to now.

        Between the two known ends, the root of the case reserve is linear and `payments` go with the case reserve.
        """
        along = np.arange(1, span)[:, None] / span
        case = np.vstack(
            [opening, (np.sqrt(opening) * (1 - along) + np.sqrt(self.case) * along) ** 2, self.case]
        )
        held = case[:-1] + case[1:]
        later = np.where(held.any(axis=0), held, 1.0)[::-1].cumsum(axis=0)[::-1]
        return case, np.vstack([self.paid - self.payments * (later / later[0]), self.paid])


def diagonals_after(model: CaseModel, rows: Rows, calendar: int, judgement: Judgement) -> list[Diagonal]:
    """Oldest first, within the horizon."""
    timeline, excluded = model.timeline, judgement.excluded_cells
    found: dict[int, list[tuple[float, ...]]] = defaultdict(list)
    for origin in reversed(rows):
        first, row = calendar + 2 - origin * timeline.periods_per_origin, rows[origin]
        if first > model.horizon:
            break
        for entry in reversed(row.case_entries):
            if (j := entry.development) < first:
                break
            if j <= model.horizon and (paid := row.paid_to_date.get(j)) is not None:
                payment, exposure = _paid_over(rows, excluded, origin, j, 1), max(row.exposure or 0.0, 0.0)
                cell = (origin, j, float(paid), row.case_reserves[j], payment, payment, exposure)
                found[timeline.calendar(origin, j)].append(cell)
    tables = ((period, np.array(cells[::-1]).T) for period, cells in sorted(found.items()))
    return [Diagonal(period, x[0].astype(np.int64), x[1].astype(np.int64), *x[2:]) for period, x in tables]


def spanning(cells: Diagonal, span: int, rows: Rows, judgement: Judgement) -> Diagonal:
    """With the payments of its last `span` periods in `since_last`."""
    excluded, places = (
        judgement.excluded_cells,
        zip(cells.origins.tolist(), cells.developments.tolist(), strict=True),
    )
    return cells._replace(since_last=np.array([_paid_over(rows, excluded, *each, span) for each in places]))


def _paid_over(rows: Rows, excluded: Set[tuple[int, int]], origin: int, j: int, span: int) -> float:
    paid = rows[origin].paid_to_date
    if j - span not in paid or (excluded and any((origin, j - k) in excluded for k in range(span))):
        return math.nan
    return float(paid[j] - paid[j - span])

"""The cells of a line that have both paid to date and a case reserve, by calendar period."""

import math
from collections import defaultdict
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
    exposures: Floats  # 0 for none.

    def among(self, chosen: np.ndarray) -> "Diagonal":
        return self if chosen.all() else Diagonal(self.calendar, *(each[chosen] for each in self[1:]))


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
                before = None if (origin, j) in excluded else row.paid_to_date.get(j - 1)
                payment = math.nan if before is None else float(paid - before)
                cell = (origin, j, float(paid), row.case_reserves[j], payment, max(row.exposure or 0.0, 0.0))
                found[timeline.calendar(origin, j)].append(cell)
    tables = ((period, np.array(cells[::-1]).T) for period, cells in sorted(found.items()))
    return [Diagonal(period, x[0].astype(np.int64), x[1].astype(np.int64), *x[2:]) for period, x in tables]

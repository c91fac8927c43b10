"""A line's ledger as cumulative triangles: origins by developments, NaN where unknown."""

from collections.abc import Mapping, Sequence

import numpy as np

from filters.arrays import Floats
from filters.triangle.ledger import Row


def triangle(rows: Sequence[Mapping[int, float]], developments: int) -> Floats:
    """From each origin's amounts by development. Later developments are left out."""
    cumulative = np.full((len(rows), developments), np.nan)
    for position, row in enumerate(rows):
        for development, amount in row.items():
            if development <= developments:
                cumulative[position, development - 1] = amount
    return cumulative


def paid_by_development(row: Row) -> dict[int, float]:
    return {each.development: each.paid for each in row.increments}


def incurred_by_development(row: Row) -> dict[int, float]:
    """Wherever both the payments and the case reserve are known."""
    paid = paid_by_development(row)
    return {j: paid[j] + case for j, case in row.case_reserves.items() if j in paid}

"""What keeps the case view from believing a wrong figure or an exceptional period."""

import numpy as np

from filters.arrays import Floats
from filters.case.diagonals import Diagonal
from filters.case.model import CaseModel
from filters.case.state import CaseRecord

# A case reserve further below zero than this share of paid to date is set aside. A smaller one counts as zero.
MOST_NEGATIVE = 0.05
# So is one over this many times the line's largest incurred amount, or as many again times its largest paid.
MOST_TIMES = 8.0
YOUNG = 2.5  # Years of age, up to which a line has nothing to compare a case reserve with.
NEXT_TO_NOTHING = 0.01  # A case reserve under this share of paid to date.
# Payments this many times their forecasts, in total and in most cells, are exceptional.
EXCEPTIONAL, FEWEST_CELLS = 1.8, 3


def is_nothing(cells: Diagonal) -> np.ndarray:
    nothing: np.ndarray = cells.case <= NEXT_TO_NOTHING * cells.paid
    return nothing


def blank(model: CaseModel, record: CaseRecord, cells: Diagonal) -> np.ndarray:
    """Zeros that stand for figures that nobody had, as where incurred is a copy of paid.

    They are those of a line that has young origins and has never held a case reserve. Each such origin's stay
    blank until it has one.
    """
    nothing = is_nothing(cells)
    is_young = model.ages[cells.developments.min() - 1] <= YOUNG
    if not record.latest and is_young and nothing.all():
        return nothing
    still: np.ndarray = nothing & (np.isin(cells.origins, record.blank) if record.blank else False)
    return still


def usable(model: CaseModel, largest: float, cells: Diagonal) -> np.ndarray:
    """`largest` is the line's largest incurred amount before this diagonal; 0 if it has had none."""
    sound: np.ndarray = cells.case >= -MOST_NEGATIVE * np.abs(cells.paid)
    limit = MOST_TIMES * (max(largest, cells.paid.max()) if largest else MOST_TIMES * cells.paid.max())
    if limit > 0 and model.ages[cells.developments.max() - 1] > YOUNG:
        sound &= cells.case <= limit
    return sound


def exceptional_ratio(payments: Floats, expected: Floats) -> float:
    """How many times their forecasts a diagonal's payments are, if that is exceptional; or else 1."""
    total = float(expected.sum())
    if len(payments) < FEWEST_CELLS or not payments.sum() > EXCEPTIONAL * total > 0:
        return 1.0
    high = payments > EXCEPTIONAL * expected
    is_broad = high.sum() >= FEWEST_CELLS and expected[high].sum() > 0.75 * total
    return float(payments.sum()) / total if is_broad else 1.0

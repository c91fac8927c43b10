"""What one diagonal alone says of the adequacy, for a line whose case reserves start long after its payments."""

from dataclasses import replace

import numpy as np

from filters.case import averages
from filters.case.averages import SUSPECT, Sum, ratio
from filters.case.checks import NEXT_TO_NOTHING
from filters.case.diagonals import Diagonal
from filters.case.model import POWER, CaseModel
from filters.case.state import CaseFit
from filters.case.step import step

NOISIER = 6.0  # What φ is multiplied by, where the opening case reserve is a guess.


def from_one_diagonal(model: CaseModel, fit: CaseFit, cells: Diagonal) -> CaseFit:
    """Each origin is taken to have opened with what the next origin closes with, in proportion to their sizes.

    `fit` has this diagonal, and no other, in its sums.
    """
    cells = cells.among(~np.isnan(cells.payments) & (cells.developments > 1))
    steps, before = cells.developments - 2, cells.paid - cells.payments
    case, paid, _, exposure = fit.sums[: Sum.EXPOSED_COUNT, steps]
    by_exposure = ratio(cells.exposures, exposure)
    size = np.where((by_exposure > 1 / SUSPECT) & (by_exposure < SUSPECT), by_exposure, ratio(before, paid))
    known = (size > 1 / SUSPECT) & (size < SUSPECT) & (case > NEXT_TO_NOTHING * paid)
    if not known.any():
        return fit
    offsets = averages.offsets(model, fit.sums, steps, cells.exposures).at(case * size, before)
    z, unit = (cells.payments + cells.case).clip(min=0.0), fit.record.unit * NOISIER ** (1 / (2 - POWER))
    weights, gaussians = step(
        model, fit.weights, fit.gaussians, 0, steps[None, known], offsets[None, known] / unit, z[known] / unit
    )
    return replace(fit, weights=weights, gaussians=gaussians)

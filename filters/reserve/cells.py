"""The cells that a line has yet to pay, and the sums of them that a caller wants."""

from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.case.state import CaseFit
from filters.model.glm import Model
from filters.smc import pruning
from filters.smc.state import State
from filters.triangle import exposure


class FutureCells(NamedTuple):
    """Future cells of a line, by origin and then development, and the sums of them that are wanted.

    Each row of `groups` sends every cell, times its `worth`, to a column of the scenarios; -1 to none.
    An origin's total is drawn first and then shared out, so a scenario is the same future however it is summed.
    With `apart`, each group of the first row is drawn for itself instead, which gives its own range exactly.
    """

    origins: Integers
    developments: Integers  # One past the horizon is the origin's tail.
    groups: Integers  # (rows, cells)
    worth: Floats  # (rows, cells)
    apart: bool = False

    @classmethod
    def summed(
        cls, origins: Integers, developments: Integers, columns: Integers | int = 0, apart: bool = False
    ) -> "FutureCells":
        groups = np.zeros((1, len(origins)), dtype=np.int64) + columns
        return cls(origins, developments, groups, np.ones(groups.shape), apart)

    @classmethod
    def by_origin(cls, origins: Integers, developments: Integers) -> "FutureCells":
        return cls.summed(origins, developments, origin_runs(origins)[1])

    def runs(self) -> tuple[Integers, np.ndarray]:
        """Where each stretch that is drawn as one amount starts, and by row whether it must be shared out."""
        differs = (np.diff(self.groups) != 0) | (np.diff(self.worth) != 0)
        breaks = (np.diff(self.origins) != 0) | (differs[0] & self.apart)
        starts = np.flatnonzero(np.concatenate([[True], breaks, [True]]))
        within = np.vstack([np.zeros(len(differs), dtype=bool), (differs & ~breaks).T])
        return starts, np.ascontiguousarray(np.logical_or.reduceat(within, starts[:-1]))


def origin_runs(origins: Integers) -> tuple[Integers, Integers]:
    """For cells in order of origin: where each origin starts, and the number of each cell's origin among them."""
    is_first = np.ones(len(origins), dtype=bool)
    np.not_equal(origins[1:], origins[:-1], out=is_first[1:])
    return is_first.nonzero()[0], is_first.cumsum() - 1


def case_fit(state: State, line: str) -> CaseFit | None:
    """The line's case view, if it has one and the forecast uses it."""
    return None if state.settings.paid_only else state.fit.cases.get(line)


def with_case_reserves(state: State, line: str) -> set[int]:
    """The open origins whose latest case reserve is positive."""
    case = case_fit(state, line)
    return {origin for origin, (_, amount) in case.record.latest.items() if amount > 0} if case else set()


def forecast_lines(state: State) -> list[str]:
    """In order of position: those with payments, and then by their data those with only case reserves."""
    others = [line for line in state.fit.cases if line not in state.fit.posteriors and case_fit(state, line)]
    return [
        *state.fit.posteriors,
        *sorted(others, key=lambda line: (state.fit.cases[line].record.unit, line)),
    ]


def outstanding(state: State, model: Model, line: str) -> tuple[Integers, Integers]:
    """The origin and development of each cell that a line has yet to pay, up to the horizon."""
    fit, oldest, held = state.fit, pruning.oldest_open(model, state.fit.now), with_case_reserves(state, line)
    reached = {
        origin: row.reached(fit.steps)
        for origin, row in state.ledger[line].items()
        if origin >= oldest and row.entries
        if origin in held or (line in fit.posteriors and not exposure.is_dormant(row, fit.steps))
    }
    return pruning.cells_after(model, reached)


def reserved(state: State, model: Model, line: str) -> tuple[Integers, Integers]:
    """The outstanding cells; and under a tail factor, one more for each origin that has a tail to pay."""
    origins, developments = outstanding(state, model, line)
    if not state.settings.judgement.about(state.portfolio, line).tail:
        return origins, developments
    tailed = np.union1d(
        origins, [origin for origin, row in state.ledger[line].items() if row.paid > 0]
    ).astype(np.int64)
    origins, developments = (
        np.append(origins, tailed),
        np.append(developments, np.full(len(tailed), model.horizon + 1)),
    )
    order = np.lexsort((developments, origins))
    return origins[order], developments[order]

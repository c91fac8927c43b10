"""Whether two lines move together."""

from collections.abc import Mapping
from itertools import combinations
from typing import Protocol, TypeVar

import numpy as np
from msgspec.structs import asdict

from filters.diagnostics.results import (
    Association,
    CellFit,
    Coefficient,
    FactorPair,
    LineDiagnosis,
    Pair,
    Residuals,
)
from filters.smc.state import State

Key = TypeVar("Key")


class HasResiduals(Protocol):
    @property
    def cells(self) -> list[CellFit]: ...

    @property
    def residuals(self) -> Residuals: ...


def associate(first: Mapping[Key, float], second: Mapping[Key, float]) -> Association | None:
    """Pearson's, Spearman's and Kendall's measures, over the keys that both have."""
    from scipy import stats

    x, y = np.array([(value, second[key]) for key, value in first.items() if key in second]).reshape(-1, 2).T
    if len(x) < 3 or min(np.ptp(x), np.ptp(y)) < 1e-9:
        return None
    pearson, spearman, kendall = (
        Coefficient(float(each.statistic), float(each.pvalue))
        for each in (stats.pearsonr(x, y), stats.spearmanr(x, y), stats.kendalltau(x, y))
    )
    return Association(count=len(x), pearson=pearson, spearman=spearman, kendall=kendall)


def residual_pairs(lines: Mapping[str, HasResiduals]) -> list[Pair]:
    cells = {
        name: {(cell.origin, cell.development): cell.residual for cell in line.cells}
        for name, line in lines.items()
    }
    return [
        Pair(
            lines=(one, other),
            cells=associate(cells[one], cells[other]),
            calendar=associate(lines[one].residuals.calendar, lines[other].residuals.calendar),
        )
        for one, other in combinations(lines, 2)
    ]


def between_lines(state: State, lines: dict[str, LineDiagnosis]) -> list[FactorPair]:
    """Two lines' calendar steps have the product of their loadings as correlation."""
    fixed = state.model.fixed
    loadings = {
        name: line.parameters["loading"].mean if "loading" in line.parameters else fixed["loading"]
        for name, line in lines.items()
    }
    paths = {
        name: {period: each.filtered for period, each in line.factors["calendar"].items()}
        for name, line in lines.items()
    }
    return [
        FactorPair(
            **asdict(pair),
            calendar_factors=associate(paths[pair.lines[0]], paths[pair.lines[1]]),
            implied_correlation=loadings[pair.lines[0]] * loadings[pair.lines[1]],
        )
        for pair in residual_pairs(lines)
    ]

"""A ledger as the paper's linear Gaussian state space, planned_steps out for the dual Kalman filter's kernel."""

import numpy as np

from filters.arrays import Floats
from filters.kernels.paper import dual_kalman
from filters.kernels.paper.random_walks import PARAMETERS, VARIATION
from filters.model.factors import Kind, label
from filters.model.glm import Model
from filters.paper.origin_steps import NewFactor, RowStep, as_walks, is_calendar, joined_terms


class StateSpace:
    """`values` are the cells over their origins' sizes, or the logs of that. `places` says where a factor is."""

    def __init__(self, model: Model, steps: list[RowStep], artificial_noise: float) -> None:
        self.lines, lognormal = len(steps[-1].lines), model.family == "lognormal"
        rows = [
            (at, line, row) for at, step in enumerate(steps) for line, row in enumerate(step.lines.values())
        ]

        # All of ψ is added before the first row, in order of calendar period; each γ with its own row.
        blocks: list[list[tuple[int, int, NewFactor]]] = [[] for _ in range(self.lines + 1)]
        for at, line, row in rows:
            for new_factor in row.new_factors:
                psi = is_calendar(new_factor.code)
                blocks[0 if psi else line + 1].append((0 if psi else at, line, new_factor))
        blocks[0].sort(key=lambda each: each[2].code)
        new_factors = [(line, new_factor) for block in blocks for _, line, new_factor in block]
        self.places = {(line, new_factor.code): place for place, (line, new_factor) in enumerate(new_factors)}
        self.walks = as_walks(new_factors, self.places)
        self.firsts = np.cumsum([0, *map(len, blocks[:-1])])
        times = [[at for at, _, _ in block] for block in blocks]
        ends = self.firsts + np.column_stack([np.searchsorted(each, range(len(steps) + 1)) for each in times])

        at, line = np.repeat(
            [each[:2] for each in rows], [len(row.amounts) for *_, row in rows], axis=0
        ).T.copy()
        calendar = np.array(
            [
                self.places[owner, label(Kind.CALENDAR, period)]
                for _, owner, row in rows
                for period in model.calendars(row.origins, row.developments).tolist()
            ]
        )
        gammas = {factor: place for factor, place in self.places.items() if not is_calendar(factor[1])}
        columns, weights = joined_terms([each[1:] for each in rows], gammas)
        ratios = np.concatenate([row.amounts / np.exp(row.terms.offset) for *_, row in rows])
        self.values: Floats = np.log(ratios) if lognormal else ratios

        low, seen = ends[:-1].copy(), np.zeros(len(steps), dtype=np.int64)
        np.minimum.at(low, (at, 0), calendar)
        np.minimum.at(low, (at, line + 1), columns.min(axis=1))
        for block, each in enumerate(blocks):
            for step, owner, new_factor in each:
                low[step, block] = min(
                    [low[step, block], *(self.places[owner, code] for code in new_factor.parents)]
                )
        np.maximum.at(seen, at, calendar + 1)
        self.rows = dual_kalman.RowCells(
            np.searchsorted(at, range(len(steps) + 1)),
            line,
            calendar,
            columns,
            weights,
            np.ascontiguousarray(np.minimum.accumulate(low[::-1])[::-1]),
            ends,
            np.maximum.accumulate(seen),
            float(artificial_noise) ** 2,
            lognormal,
        )

    def log_likelihoods(self, values: Floats, tables: Floats) -> Floats:
        """Under each table of parameters."""
        size, result = len(self.places), np.empty(len(tables))
        dual_kalman.run(self.walks, self.rows, values, tables, np.empty(size), np.empty((size, size)), result)
        return result

    def posterior(self, table: Floats) -> tuple[Floats, Floats]:
        """Every factor stays in the windows, so that later rows revise it and its covariances are known."""
        size, rows = len(self.places), self.rows._replace(low=np.tile(self.firsts, (len(self.rows.low), 1)))
        mean, covariance = np.zeros(size), np.zeros((size, size))
        dual_kalman.run(self.walks, rows, self.values, table[None], mean, covariance, np.empty(1))
        return mean, covariance

    def simulate(self, table: Floats, count: int, random: np.random.Generator) -> Floats:
        """`count` other `values` that these parameters might have given."""
        walks, rows = self.walks, self.rows
        periods, which = np.unique(walks.shock, return_inverse=True)
        loading = np.where(walks.shock >= 0, table[walks.loading], 0.0)
        normals = loading * random.standard_normal((count, len(periods)))[:, which]
        normals += np.sqrt(1 - loading**2) * random.standard_normal(normals.shape)
        factors = walks.shift + np.sqrt(walks.base + walks.weight * table[walks.step] ** 2) * normals
        for new_factor, parents in enumerate(walks.parents):
            factors[:, new_factor] += np.einsum(
                "np,p->n", factors[:, parents], walks.coefficients[new_factor]
            )
        dispersion = table[rows.line * PARAMETERS + VARIATION] ** 2
        noise = np.sqrt(np.log1p(dispersion) if rows.lognormal else dispersion)
        means = factors[:, rows.calendar] + np.einsum("nct,ct->nc", factors[:, rows.columns], rows.weights)
        return np.ascontiguousarray(means + noise * random.standard_normal(means.shape))

"""The paper's dual Kalman filter (its section 3.2), for log-normal or Gaussian cells.

Θ is by maximum likelihood, which needs every cell, so each event filters the whole ledger again, by origin.
Particle 0 has that Θ. Each other one has the Θ of a triangle simulated from it, which is the bootstrap; and
every particle has the Gaussian that its Θ makes of the real cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from filters.arrays import Floats
from filters.kernels.common.arguments import Gaussians
from filters.kernels.paper.random_walks import NAMES
from filters.kernels.runtime.threads import for_each
from filters.model import priors
from filters.model.dynamics import LateData
from filters.model.glm import Model
from filters.paper import checks
from filters.paper.liu_west_likelihood import medians
from filters.paper.origin_steps import RowStep, lay_out
from filters.paper.state_space import StateSpace
from filters.paper.static_glm import from_static
from filters.smc.particles import Posterior
from filters.smc.seeds import Use, generator
from filters.smc.state import BeforeStep, Fit, State, Step

# A rough count of operations, which is some minutes of one core.
MOST_WORK = 4e10
ARTIFICIAL_NOISE = 0.01
# The finite difference that gives the likelihood's gradient, in prior SDs.
DIFFERENCE = 1e-6


@dataclass(frozen=True)
class DualKalman:
    state: State
    model: Model
    threads: int | None = None

    def run(self, fit: Fit, steps: list[Step], before_step: BeforeStep | None) -> tuple[Fit, float]:
        """Raises `LateData` unless the steps are the whole ledger, an origin at a time."""
        origins = [sorted({origin for each in step.origins.values() for origin in each}) for step in steps]
        if fit.steps or any(later[0] <= earlier[-1] for earlier, later in pairwise(origins)):
            raise LateData
        if before_step:
            # Θ has seen every row, so the only honest forecast of a new cell is that of the event before.
            for step in steps:
                before_step(self.state.fit, step)
        rows = self.plan(steps)
        if not rows[-1].lines:
            return Fit(steps[-1].number, rows[-1].now), 1.0
        return self._fit(rows, self._bootstrap(self.space(rows), steps[-1].number), prune=True), 1.0

    def trace(self, steps: list[Step]) -> Iterator[Fit]:
        """With the parameters that the state's posteriors already have."""
        rows, fixed = self.plan(steps), self.model.fixed
        for done, row in enumerate(rows, 1):
            posteriors = [self.state.fit.posteriors[line] for line in row.lines]
            columns = [
                posterior.parameters.get(name, np.full(len(posterior.weights), fixed.get(name)))
                for posterior in posteriors
                for name in NAMES
            ]
            yield (
                self._fit(rows[:done], np.column_stack(columns), False)
                if posteriors
                else Fit(row.step.number, row.now)
            )

    def workload(self, lines: int, origins: int) -> float:
        cells, older = lines * self.state.horizon, lines * max(0, origins - self.state.horizon)
        return (
            self.state.settings.particle_count
            * 8
            * lines
            * origins
            * cells
            * (cells + older) ** 2
            / MOST_WORK
        )

    def warnings(self, ess: float) -> Iterator[str]:
        return checks.unused_increments(self.state)

    def plan(self, steps: list[Step]) -> list[RowStep]:
        return from_static(self.model, lay_out(self.state, self.model, Fit(), steps))[0]

    def space(self, rows: list[RowStep]) -> StateSpace:
        noise = self.state.settings.artificial_noise
        return StateSpace(self.model, rows, ARTIFICIAL_NOISE if noise is None else noise)

    def _bootstrap(self, space: StateSpace, step: int) -> Floats:
        """A table of parameters for each particle."""
        best = most_likely(self.model, space, space.values)
        tables = np.tile(best, (self.state.settings.particle_count, 1))
        triangles = space.simulate(best, len(tables) - 1, generator(self.state.settings.seed, Use.STEP, step))

        def estimate(at: int) -> None:
            tables[at + 1] = most_likely(self.model, space, triangles[at])

        for_each(estimate, len(triangles), self.threads)
        return tables

    def _fit(self, rows: list[RowStep], tables: Floats, prune: bool) -> Fit:
        space, last, count = self.space(rows), rows[-1], len(tables)
        codes = [
            row.retained if prune else np.array(sorted(code for owner, code in space.places if owner == line))
            for line, row in enumerate(last.lines.values())
        ]
        kept = []
        for line, labels in enumerate(codes):
            at = np.array([space.places[line, code] for code in labels.tolist()])
            high, low = np.tril_indices(len(at))
            kept.append(
                (at, at[high], at[low], Gaussians(np.empty((count, len(at))), np.empty((count, len(low)))))
            )
        for particle, table in enumerate(tables):
            mean, covariance = space.posterior(table)
            for at, first, second, gaussians in kept:
                gaussians.mean[particle], gaussians.covariance[particle] = mean[at], covariance[first, second]
        posteriors, by_line = {}, tables.reshape(count, -1, len(NAMES))
        for line, (name, row) in enumerate(last.lines.items()):
            parameters = {each: by_line[:, line, NAMES.index(each)].copy() for each in self.model.learnt}
            weights, lineage = np.full(count, 1 / count), np.empty((count, 0), dtype=np.int64)
            posteriors[name] = Posterior(
                row.scaling, codes[line], weights, parameters, kept[line][-1], lineage
            )
        return Fit(last.step.number, last.now, posteriors)


def most_likely(model: Model, space: StateSpace, values: Floats) -> Floats:
    """The table of parameters under which `values` are most likely, within three SDs of each prior's median."""
    from scipy.optimize import minimize

    size = space.lines * len(model.learnt)
    differences = DIFFERENCE * np.eye(size + 1, size, k=-1)

    def tables(standard: Floats) -> Floats:
        result = np.tile(medians(model, 1), (len(standard), space.lines, 1))
        by_line = standard.reshape(len(standard), space.lines, -1)
        for k, name in enumerate(model.learnt):
            result[:, :, NAMES.index(name)] = priors.from_standard(name, model.priors[name], by_line[:, :, k])
        return result.reshape(len(standard), -1)

    def objective(standard: Floats) -> tuple[float, Floats]:
        found = np.nan_to_num(-space.log_likelihoods(values, tables(standard + differences)), nan=1e100)
        return float(found[0]), (found[1:] - found[0]) / DIFFERENCE

    best = np.zeros(size)
    if size:
        bounds = [(-priors.REACH, priors.REACH - DIFFERENCE)] * size
        best = minimize(objective, best, jac=True, method="SLSQP", bounds=bounds, options={"ftol": 1e-4}).x
    table: Floats = tables(best[None])[0]
    return table

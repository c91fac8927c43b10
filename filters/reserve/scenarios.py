"""Joint scenarios of future payments: draw Θ, the factors of both views, the future's shocks, and the payments."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Gaussians
from filters.kernels.common.forecast_arguments import Effects, Future, Output, Plan, Runs
from filters.kernels.common.scenarios import draw_scenarios
from filters.kernels.runtime.simd import WIDTH
from filters.kernels.runtime.threads import run_in_chunks
from filters.model.glm import Model, Scaling
from filters.reserve import gaussian_scenarios, judgement, systemic_risk
from filters.reserve.case_view import case_cells, case_weight
from filters.reserve.cells import FutureCells, case_fit, forecast_lines
from filters.reserve.paid_view import PaidView, expected_recoveries, gradient, paid_view
from filters.reserve.systemic_risk import SystemicRisk
from filters.results import View
from filters.smc import resampling
from filters.smc.particles import Posterior
from filters.smc.seeds import Use, generator
from filters.smc.state import State
from filters.smc.step import prior
from filters.triangle import exposure
from filters.triangle.judgement import Tail
from filters.triangle.ledger import Row, first_origin

# Each draw of a particle costs a Cholesky factor, so past this many, a draw serves several pairs of scenarios.
DRAWS = 500
NOTHING = -100.0  # The log-mean of a cell of which the paid view expects nothing.


class Scenarios(NamedTuple):
    """In the line's money. Scenario k of every line is the same future."""

    payments: Floats  # (scenarios, groups)
    cell_means: Floats  # (cells,)
    expected: Floats  # (scenarios, groups): the mean of `payments` given the scenario's factors
    ancestor_groups: Integers  # (scenarios,): scenarios of one group share the filter's sampling noise
    sources: (
        Floats  # (2, scenarios): what future trends, and systemic risk, add to all the cells, to first order
    )
    open_after: Floats  # (cells,): the case reserve expected at the cell's end
    systemic: SystemicRisk = SystemicRisk()
    views: dict[str, View] | None = None  # Of all the cells.


def project(
    state: State, model: Model, wanted: dict[str, FutureCells], count: int, threads: int | None
) -> Iterator[tuple[str, Scenarios]]:
    """At least `count` scenarios for each wanted line that has a fit and a cell, in order of position."""
    seed, steps = state.settings.seed, state.fit.steps
    shared_key = int(generator(seed, Use.SHOCKS, steps).integers(2**63))
    for position, line in enumerate(forecast_lines(state)):
        if line in wanted and len(wanted[line].origins):
            random = generator(seed, Use.SCENARIOS, steps, position)
            projection = _Projection(state, model, line, (count + 1) // 2, shared_key, random, threads)
            tails = state.settings.judgement.about(state.portfolio, line).tail
            if wanted[line].developments.max() > model.horizon:
                yield line, projection.with_tail(wanted[line], tails[-1])
            else:
                yield line, projection.to_horizon(wanted[line])


@dataclass(frozen=True)
class _Projection:
    """One line's."""

    state: State
    model: Model
    line: str
    pairs: int
    shared_key: int
    random: np.random.Generator
    threads: int | None

    def to_horizon(self, cells: FutureCells) -> Scenarios:
        state, model, rows, now = self.state, self.model, self.state.ledger[self.line], self.state.fit.now
        fitted, case_reserves = state.fit.posteriors.get(self.line), case_fit(state, self.line)
        posterior = fitted or self._without_payments()
        paid, unit = paid_view(model, posterior, rows, cells, now, self.random), posterior.scaling.unit
        if model.family == "gaussian":
            return self._gaussian(posterior, paid, cells)
        judged = state.settings.judgement.about(state.portfolio, self.line)
        starts, split = cells.runs()
        weight = case_weight(model, case_reserves, fitted) if case_reserves else 0.0
        systemic = systemic_risk.of_line(model, posterior, case_reserves, weight)
        case = case_cells(model, case_reserves, weight, posterior, rows, cells, starts, systemic.loading)

        # An origin that holds a reserve only for its case reserves has nothing by the paid view.
        origins = cells.origins[starts[:-1]].tolist()
        is_idle = [
            not fitted or exposure.is_dormant(rows.get(origin, Row()), state.fit.steps) for origin in origins
        ]
        lowered = np.repeat(is_idle, np.diff(starts)) * NOTHING
        central, design = paid.central + lowered, paid.design._replace(offset=paid.design.offset + lowered)
        by_paid = np.exp(central.clip(max=300.0))
        judged_logs, judged_sd = judgement.bornhuetter_ferguson(model, posterior, rows, cells, judged)
        is_free = judged_sd < 0
        recovery, recovery_variance = (
            each * is_free for each in expected_recoveries(model, posterior, rows, cells, by_paid)
        )
        trust = case.trust * is_free[starts[:-1]]
        by_case = weight * np.repeat(trust, np.diff(starts))

        ahead = (model.calendars(cells.origins, cells.developments) - now).clip(min=0)
        means = np.where(is_free, by_paid + by_case * (case.means - by_paid), np.exp(judged_logs))
        effects = self._effects(systemic, np.bincount(ahead, means).astype(np.float64))
        plan, ancestor_groups = self._plan(posterior, paid, by_paid, by_paid * (1 - by_case) * is_free)
        future = Future(
            np.where(is_free, central, judged_logs),
            paid.ceiling,
            ahead,
            recovery,
            cells.groups,
            cells.worth * unit,
        )
        runs = Runs(
            starts,
            split,
            judged_sd[starts[:-1]],
            np.add.reduceat(recovery_variance, starts[:-1]),
            trust,
            case.variance,
            case.total,
        )

        chunks, shape = -(-len(plan.particle) // WIDTH), (cells.groups.max() + 1, 2 * self.pairs)
        output = Output(
            np.empty(shape),
            np.empty(shape),
            np.empty((2, shape[1])),
            np.zeros((chunks, len(ahead))),
            np.zeros((chunks, 6)),
        )
        gaussians = Gaussians(
            posterior.gaussians.mean, posterior.gaussians.covariance.astype(np.float32, copy=False)
        )
        errors = model.error_model(
            {name: each[plan.particle] for name, each in posterior.parameters.items()}, len(plan.particle)
        )
        new_factors = paid.transition.new_factors(chosen=plan.particle)
        arrays = (gaussians, new_factors, design, errors, plan, future, runs, case.view, effects, output)
        run_in_chunks(draw_scenarios, chunks, self.threads, *arrays)
        return Scenarios(
            output.payments.T,
            output.cell_sums.sum(axis=0) * (unit / shape[1]),
            output.expected.T,
            ancestor_groups,
            output.sources * unit,
            case.closing * np.repeat(case.trust, np.diff(starts)) * unit,
            systemic,
            _views(output.view_sums.sum(axis=0) / shape[1], unit, weight) if case_reserves else None,
        )

    def with_tail(self, cells: FutureCells, tail: Tail) -> Scenarios:
        """An origin's tail is the factor's excess over 1, times what that scenario pays up to the horizon."""
        beyond, count, width = cells.developments > self.model.horizon, 2 * self.pairs, cells.groups.max() + 1
        tailed, within = cells.origins[beyond], ~beyond
        column = np.searchsorted(tailed, cells.origins[within])
        payments, expected = np.zeros((2, count, width + len(tailed)))
        found = Scenarios(
            payments, np.empty(0), expected, np.arange(count), np.zeros((2, count)), np.empty(0)
        )
        if within.any():  # With one more column for each origin's own total.
            groups = np.vstack([cells.groups[:, within], width + column])
            worth = np.vstack([cells.worth[:, within], np.ones(len(column))])
            found = self.to_horizon(
                FutureCells(cells.origins[within], cells.developments[within], groups, worth)
            )
            used = np.unique(groups[groups >= 0])
            payments[:, used], expected[:, used] = found.payments[:, used], found.expected[:, used]
        bases = judgement.tail_bases(tail, self.state.ledger[self.line], tailed, self.model.horizon)
        excess = judgement.tail_excess(tail, count, self.random)[:, None]
        for table in (payments, expected):
            tails = excess * (bases + table[:, width:])
            for row, at in zip(*np.nonzero(cells.groups[:, beyond] >= 0), strict=True):
                table[:, cells.groups[row, beyond][at]] += cells.worth[row, beyond][at] * tails[:, at]
        means, open_after = np.zeros((2, len(beyond)))
        means[within], open_after[within] = found.cell_means, found.open_after
        means[beyond] = (tail.factor - 1) * (bases + np.bincount(column, found.cell_means, len(tailed)))
        views = found.views and {
            name: View(
                mean=tail.factor * view.mean + (tail.factor - 1) * float(bases.sum()),
                sd=float(np.hypot(tail.factor * view.sd, tail.sd * (view.mean + bases.sum()))),
                weight=view.weight,
            )
            for name, view in found.views.items()
        }
        sources = found.sources * tail.factor
        return Scenarios(
            payments[:, :width],
            means,
            expected[:, :width],
            found.ancestor_groups,
            sources,
            open_after,
            found.systemic,
            views,
        )

    def _without_payments(self) -> Posterior:
        """A stand-in, for a line that has case reserves and no payment yet."""
        rows, unit = self.state.ledger[self.line], self.state.fit.cases[self.line].record.unit
        volumes = dict.fromkeys(range(first_origin(rows), max(rows) + 1), exposure.Volume(0.0))
        return prior(
            self.model,
            Scaling(first_origin=first_origin(rows), unit=unit, shift=0.0, volumes=volumes),
            self.random,
        )

    def _effects(self, systemic: SystemicRisk, payments: Floats) -> Effects:
        years = np.arange(len(payments)) / self.model.timeline.periods_per_year
        judged = self.state.settings.judgement.about(self.state.portfolio, self.line).inflation[-1:]
        effects = systemic_risk.systemic(self.model, systemic, years)
        return systemic_risk.combined(
            [*effects, *(systemic_risk.inflation(each, years) for each in judged)], payments
        )

    def _plan(
        self, posterior: Posterior, paid: PaidView, means: Floats, counted: Floats
    ) -> tuple[Plan, Integers]:
        """With each scenario's ancestor group. `counted` is the part of the cells' `means` that is in the forecast."""
        live, pairs, order = len(posterior.factors), self.pairs, np.arange(len(posterior.weights))
        if self.state.settings.capabilities.joint_lines:  # Each line must then make the same choices.
            chooser = generator(self.state.settings.seed, Use.SHOCKS, self.state.fit.steps, 1)
            rounds = 1
        else:
            # Evenly weighted particles need be drawn only once each.
            draws = min(DRAWS, len(order)) if posterior.ess > 0.999 else DRAWS
            chooser, rounds = self.random, max(1, pairs // draws)
            # Chosen evenly along their own reserves, a few give the mean of all.
            if pairs // rounds < len(order):
                reserves = np.einsum(
                    "nd,d->n", posterior.gaussians.mean, gradient(paid, means)[:live] / means.sum()
                )
                order = np.argsort(reserves.round(6), kind="stable")
        chosen = order[resampling.systematic(posterior.weights[order], -(-pairs // rounds), chooser)]
        places, groups = chooser.permutation(pairs), np.empty(pairs, dtype=np.int64)
        groups[places] = _ancestor_groups(posterior)[chosen].repeat(rounds)[:pairs]
        shared = np.where(paid.ahead > 0, systemic_risk.SYSTEMIC + paid.ahead, -1)
        trend = gradient(paid, counted)[live:] * paid.is_trend
        return Plan(
            chosen, places, shared, trend, self.shared_key, int(self.random.integers(2**63)), rounds
        ), groups.repeat(2)

    def _gaussian(self, posterior: Posterior, paid: PaidView, cells: FutureCells) -> Scenarios:
        sizes, unit = np.exp(paid.design.offset), posterior.scaling.unit
        plan, ancestor_groups = self._plan(posterior, paid, sizes, sizes)
        errors = self.model.error_model(
            {name: each[plan.particle] for name, each in posterior.parameters.items()}, self.pairs
        )
        new_factors = paid.transition.new_factors(chosen=plan.particle)
        amounts, means, trends = gaussian_scenarios.draw(posterior, new_factors, paid.design, errors, plan)
        payments, expected = (
            gaussian_scenarios.summed(each, cells.groups, cells.worth * unit) for each in (amounts, means)
        )
        return Scenarios(
            payments,
            means.mean(axis=0) * unit,
            expected,
            ancestor_groups,
            np.array([trends, 0 * trends]) * unit,
            0 * sizes,
        )


def _views(moments: Floats, unit: float, weight: float) -> dict[str, View]:
    """From each view's mean, mean square and variance about its means."""
    return {
        name: View(mean=mean * unit, sd=max(square - mean**2 + noise, 0.0) ** 0.5 * unit, weight=share)
        for name, (mean, square, noise), share in zip(
            ("paid", "case"), moments.reshape(2, 3).tolist(), (1 - weight, weight), strict=True
        )
    }


def _ancestor_groups(posterior: Posterior) -> Integers:
    """Particles by their oldest ancestors that are still many enough to measure a spread between."""
    for generation in reversed(range(posterior.lineage.shape[1])):
        if 1 / np.sum(np.bincount(posterior.lineage[:, generation], posterior.weights) ** 2) >= 8:
            return posterior.lineage[:, generation]
    return np.arange(len(posterior.weights))

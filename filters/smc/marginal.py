"""The marginal (Rao-Blackwellised) particle filter, for all the lines of a portfolio.

A particle samples the parameters Θ, and whether the level jumped. The factors are integrated out as a Gaussian,
so a few thousand particles are enough and cells may come in any order. Each line has particles of its own.
`filters.smc.step` is the step itself; this module turns a line's cells into that step's inputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import msgspec
import numpy as np

from filters.kernels.runtime.threads import KernelRunner, runner, runner_beside
from filters.model.dynamics import LateData
from filters.model.factors import Kind, among, ascending, indexes_of, kinds_of, label, labels
from filters.model.glm import Model, Scaling
from filters.model.track_record import LONGEST_SPAN
from filters.smc import calendar_shock, common_shock, pruning, unusual_curve
from filters.smc.observations import (
    Observation,
    as_arrays,
    first_scaling,
    observe,
    prior_loss_ratios,
    with_recoveries,
)
from filters.smc.particles import Posterior, thinned
from filters.smc.seeds import Use, generator
from filters.smc.state import BeforeStep, Fit, State, Step
from filters.smc.step import StepInputs, guarded_step, prior, step
from filters.triangle import exposure
from filters.triangle.judgement import Judgement
from filters.triangle.ledger import first_origin

FEW_PARTICLES = 20


@dataclass(frozen=True)
class Marginal:
    """With `prune` off, every factor is kept, and so ends as its smoothed estimate."""

    state: State
    model: Model
    threads: int | None = None
    prune: bool = True

    def run(self, fit: Fit, steps: list[Step], before_step: BeforeStep | None) -> tuple[Fit, float]:
        ess = 1.0
        for each in steps:
            with runner_beside(partial(before_step, fit, each) if before_step else None, self.threads) as run:
                fit, reached = self._advance(fit, each, run)
            ess = min(ess, reached)
        return fit, ess

    def trace(self, steps: list[Step]) -> Iterator[Fit]:
        fit, keeping = Fit(), replace(self, prune=False)
        for each in steps:
            yield (fit := keeping.advance(fit, each))

    def workload(self, lines: int, origins: int) -> float:
        """Its work grows no faster than its memory, which has a limit of its own."""
        return 0.0

    def warnings(self, ess: float) -> Iterator[str]:
        counts = (len(posterior.weights) for posterior in self.state.fit.posteriors.values())
        if ess * (particles := min(counts, default=FEW_PARTICLES)) < FEW_PARTICLES:
            yield (
                f"In one step the data left only about {ess * particles:.0f} of {particles:,} particles in play, "
                "so the ranges may be too narrow. Check the latest figures, or use more particles."
            )

    def advance(self, fit: Fit, cells: Step) -> Fit:
        return self._advance(fit, cells, runner(self.threads))[0]

    def _advance(self, fit: Fit, cells: Step, run: KernelRunner) -> tuple[Fit, float]:
        """With the smallest effective sample size. Raises `LateData` if a cell's factors have been pruned."""
        state, now = self.state, max(fit.now, *cells.calendars)
        seen = {
            line: observe(self.model, state.ledger[line], origins, cells.number, self._judgement(line))
            for line, origins in cells.origins.items()
        }
        starting = [
            line
            for line in seen
            if line not in fit.posteriors and any(each.amount > 0 for each in seen[line])
        ]
        # New lines take their positions by their data, so that renaming one changes no number.
        lines = [*fit.posteriors, *sorted(starting, key=lambda line: (seen[line], line))]
        posteriors, ess = {}, 1.0
        for position, line in enumerate(lines):
            random = generator(state.settings.seed, Use.STEP, cells.number, position)
            before, observations = self._scaled(
                line, fit.posteriors.get(line), seen.get(line, []), cells, random
            )
            inputs = self._inputs(line, before.scaling, observations, cells, now, shared=len(lines) > 1)
            if now > fit.now:
                before = _without_shock(before)
            if len(before.factors):
                period = now if cells.calendars == [now] and now > fit.now else None
                before, inputs = self._compared(before, inputs, period, random)
            after, _, reached = guarded_step(self.model, before, inputs, random, run)
            after = unusual_curve.believed_once_shown(self.model, after, state.ledger[line], cells.number)
            ess = min(ess, reached)
            oldest = pruning.oldest_open(self.model, now)
            posteriors[line] = (
                replace(after, scaling=pruning.without_closed(after.scaling, oldest)) if self.prune else after
            )
        if len(lines) > 1:
            informed = [line for line in lines if seen.get(line)]
            posteriors = common_shock.exchange(
                fit.posteriors, posteriors, informed, np.array(cells.calendars), self.threads
            )
        return Fit(cells.number, now, posteriors), min([ess, *(each.ess for each in posteriors.values())])

    def _judgement(self, line: str) -> Judgement:
        return self.state.settings.judgement.about(self.state.portfolio, line)

    def _scaled(
        self,
        line: str,
        posterior: Posterior | None,
        seen: list[Observation],
        cells: Step,
        random: np.random.Generator,
    ) -> tuple[Posterior, list[Observation]]:
        """The posterior with the sizes of the step's new origins; and the observations, after their loss ratios."""
        rows, known = self.state.ledger[line], posterior.scaling.volumes if posterior else {}
        if posterior is None:
            posterior = prior(self.model, first_scaling(self.model, rows, seen, cells.number), random)
        elif first_origin(rows) < posterior.scaling.first_origin:
            raise LateData
        scaling = posterior.scaling
        new = range(scaling.last_origin + 1, max(cells.origins.get(line, [0])) + 1)
        scaling = msgspec.structs.replace(
            scaling, volumes=exposure.extend(scaling.volumes, rows, new, cells.number)
        )
        fresh = (origin for origin in scaling.volumes if origin not in known)
        observations = prior_loss_ratios(self.model, rows, fresh, self._judgement(line)) + seen
        return replace(posterior, scaling=with_recoveries(self.model, scaling, seen)), observations

    def _inputs(
        self, line: str, scaling: Scaling, seen: list[Observation], cells: Step, now: int, shared: bool
    ) -> StepInputs:
        model = self.model
        observed, origins, developments = as_arrays(model, scaling, seen)
        terms = model.terms(scaling, origins, developments, until=now)
        later = pruning.still_needed(model, scaling, self.state.ledger[line], cells.number, now)
        latest = [label(Kind.LEVEL, scaling.last_origin), label(Kind.CALENDAR, now)]
        if not self.prune:
            latest += model.curve_labels(scaling, scaling.last_origin)
        needed = ascending(terms.used(), np.array(latest))
        # Another line may yet report on a calendar period that this one awaits or has just seen.
        shocks = np.append(indexes_of(later[kinds_of(later) == Kind.CALENDAR]), cells.calendars)
        return StepInputs(
            observed,
            terms,
            wanted=ascending(needed, pruning.due(later, needed, scaling, now)),
            kept=later if self.prune else None,
            shocks=shocks if shared else shocks[:0],
        )

    def _compared(
        self, before: Posterior, inputs: StepInputs, period: int | None, random: np.random.Generator
    ) -> tuple[Posterior, StepInputs]:
        """Set the payments beside their forecast: for the line's track record, and to see whether they are a shock.

        `period` is their calendar period, if they are all of one that is new.
        """
        model, observed = self.model, inputs.observed
        cells = np.exp(inputs.terms.roughly(before.factors, before.mean).clip(-200, 200))
        origins = indexes_of(inputs.terms.labels[observed.starts[:-1], 0])
        known = among(labels(Kind.LEVEL, origins), before.factors) & (observed.prior_variance == 0)
        if not known.any():
            return before, inputs
        actual, expected = observed.amount[known], np.add.reduceat(cells, observed.starts[:-1])[known]
        span = min(int(np.diff(observed.starts)[known].min()), LONGEST_SPAN * model.timeline.periods_per_year)
        track = before.scaling.track.after(actual, expected, 1 / model.timeline.periods_per_year, span)
        before = replace(before, scaling=msgspec.structs.replace(before.scaling, track=track))
        if period is None or not calendar_shock.suspected(model, actual, expected):
            return before, inputs
        code = label(Kind.TEMPORARY, period)
        is_payment = np.repeat(observed.prior_variance == 0, np.diff(observed.starts))
        shocked = inputs._replace(
            terms=inputs.terms.with_factor(code, is_payment), wanted=np.append(inputs.wanted, code)
        )
        ratio = max(float(actual.sum() / expected.sum()), 1e-9)
        suspect = replace(before, scaling=msgspec.structs.replace(before.scaling, shock=ratio))
        few = thinned(suspect, calendar_shock.TRIAL_PARTICLES, random)
        trial, _ = step(model, few, shocked._replace(proposal=np.array([0.5, 0.25, 0.25])), random, runner(1))
        if (proposal := calendar_shock.proposal_after(trial)) is None:
            return before, inputs
        return suspect, shocked._replace(proposal=proposal)


def _without_shock(posterior: Posterior) -> Posterior:
    """A new calendar period settles the last one's shock."""
    if not len(posterior.readings):
        return posterior
    scaling = msgspec.structs.replace(posterior.scaling, shock=None)
    return replace(posterior, scaling=scaling, readings=posterior.readings[:0])

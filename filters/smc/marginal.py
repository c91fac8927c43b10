"""The marginal filter: a particle carries the parameters Θ, and a Gaussian over the factors.

Only Θ is sampled, so few particles do and cells may come in any order. Each line has a cloud of its own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import msgspec
import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Gaussians
from filters.kernels.marginal import step as stepping
from filters.kernels.runtime.threads import spreading
from filters.model import priors
from filters.model.dynamics import Gone, Growth
from filters.model.factors import Kind, indexes_of, kinds_of, label
from filters.model.glm import Frame, Model
from filters.smc import common_shock, pruning, resampling
from filters.smc.observations import Observation, as_evidence, first_frame, observe, opinions, with_recoveries
from filters.smc.particles import Cloud
from filters.smc.seeds import Use, generator
from filters.smc.state import Fit, Look, State, Step
from filters.triangle import exposure
from filters.triangle.ledger import Rows, first_origin

PARTICLES = 3072
SHRINKAGE = 0.8
# Each resampling adds noise of its own, so it waits until the effective sample size is under this share.
RESAMPLE_BELOW = 0.45


@dataclass(frozen=True)
class Marginal:
    """With `retire` off, every factor is kept, and so ends as its smoothed estimate."""

    state: State
    model: Model
    threads: int | None = None
    retire: bool = True
    by_rows = False

    def run(self, fit: Fit, steps: list[Step], look: Look | None) -> tuple[Fit, float]:
        ess = 1.0
        for step in steps:
            fit = self.step(fit, step, look)
            ess = min([ess, *(cloud.ess for cloud in fit.clouds.values())])
        return fit, ess

    def trace(self, steps: list[Step]) -> Iterator[Fit]:
        fit, keeping = Fit(), replace(self, retire=False)
        for step in steps:
            yield (fit := keeping.step(fit, step))

    def step(self, fit: Fit, step: Step, look: Look | None = None) -> Fit:
        """Raises `Gone` if a cell comes too late for the factors that the clouds still hold."""
        state, now = self.state, max(fit.now, *step.calendars)
        seen = {
            line: observe(
                self.model,
                state.ledger[line],
                origins,
                step.number,
                state.settings.judgement.about(state.portfolio, line),
            )
            for line, origins in step.origins.items()
        }
        starting = [
            line for line in seen if line not in fit.clouds and any(each.amount > 0 for each in seen[line])
        ]
        # New lines take their positions by their data, so that renaming one changes no number.
        lines = [*fit.clouds, *sorted(starting, key=lambda line: (seen[line], line))]
        # The onlooker does its work while other threads are busy with the first line's particles.
        clouds, looking = {}, partial(look, fit, step) if look else None
        for position, line in enumerate(lines):
            random = generator(state.settings.seed, Use.STEP, step.number, position)
            clouds[line] = self._step_line(
                line,
                fit.clouds.get(line),
                seen.get(line, []),
                step,
                now,
                len(lines) > 1,
                random,
                None if position else looking,
            )
        if len(lines) > 1:
            informed = [line for line in lines if seen.get(line)]
            clouds = common_shock.exchange(
                fit.clouds, clouds, informed, np.array(step.calendars), self.threads
            )
        return Fit(step.number, now, clouds)

    def _step_line(
        self,
        line: str,
        cloud: Cloud | None,
        seen: list[Observation],
        step: Step,
        now: int,
        shared: bool,
        random: np.random.Generator,
        meanwhile: Callable[[], None] | None,
    ) -> Cloud:
        model, rows = self.model, self.state.ledger[line]
        known = {} if cloud is None else cloud.frame.volumes
        if cloud is None:
            cloud = self._start(first_frame(model, rows, seen, step.number), random)
        elif first_origin(rows) < cloud.frame.first_origin:
            raise Gone
        frame = with_recoveries(
            model, _with_origins(cloud.frame, rows, step.origins.get(line, []), step.number), seen
        )
        judgement = self.state.settings.judgement.about(self.state.portfolio, line)
        seen = (
            opinions(model, rows, (origin for origin in frame.volumes if origin not in known), judgement)
            + seen
        )
        evidence, origins, developments = as_evidence(model, frame, seen)
        terms = model.terms(frame, origins, developments, until=now)

        cloud, ancestors = self._resample(cloud, random)
        awaited = pruning.awaited(model, frame, rows, step.number, now)
        latest = [label(Kind.LEVEL, frame.last_origin), label(Kind.CALENDAR, now)]
        if not self.retire:
            latest += model.curve_labels(frame, frame.last_origin)
        needed = np.union1d(terms.used(), latest)
        growth = Growth(model, frame, cloud.parameters, cloud.factors, len(ancestors), random)
        growth.extend(np.union1d(needed, pruning.due(awaited, needed, frame, now)))
        factors = growth.factors
        # Another line may yet report on a calendar period that this one awaits or has just seen.
        shocks = np.append(indexes_of(awaited[kinds_of(awaited) == Kind.CALENDAR]), step.calendars)
        keep = pruning.survivors(
            factors, awaited if self.retire else factors, shocks if shared else shocks[:0]
        )

        count, size = len(ancestors), len(keep)
        gaussians = Gaussians(np.empty((count, size)), np.empty((count, size * (size + 1) // 2)))
        log_mass, law = np.empty(count), model.law(cloud.parameters, count)
        arrays = (cloud.gaussians, ancestors, growth.births(), terms.among(factors), evidence, law, keep)
        with spreading(
            stepping.step, -(-count // stepping.PIECE), self.threads, *arrays, gaussians, log_mass
        ):
            if meanwhile:
                meanwhile()
        if self.retire:
            frame = pruning.without_closed(frame, pruning.oldest_open(model, now))
        weights = resampling.reweigh(cloud.weights, log_mass)
        return Cloud(frame, factors[keep], weights, cloud.parameters, gaussians, cloud.lineage)

    def _start(self, frame: Frame, random: np.random.Generator) -> Cloud:
        count = self.state.settings.particles or PARTICLES
        parameters = self._named(resampling.balanced_normals(len(self.model.learnt), count, random))
        nothing = Gaussians(np.empty((count, 0)), np.empty((count, 0)))
        lineage = np.empty((count, 0), dtype=np.int64)
        return Cloud(
            frame, np.empty(0, dtype=np.int64), np.full(count, 1 / count), parameters, nothing, lineage
        )

    def _resample(self, cloud: Cloud, random: np.random.Generator) -> tuple[Cloud, Integers]:
        """The Gaussians stay where they are; the kernel reads each through its ancestor's number."""
        count, model = len(cloud.weights), self.model
        if cloud.ess >= RESAMPLE_BELOW:
            return cloud, np.arange(count)
        ancestors = resampling.systematic(cloud.weights, count, random)
        standard = [
            priors.to_standard(name, model.priors[name], cloud.parameters[name]) for name in model.learnt
        ]
        shrinkage = SHRINKAGE if model.settings.shrinkage is None else model.settings.shrinkage
        moved = resampling.jitter(
            np.reshape(standard, (-1, count)), cloud.weights, ancestors, shrinkage, random
        )
        lineage = resampling.descend(cloud.lineage, ancestors)
        return replace(
            cloud, weights=np.full(count, 1 / count), parameters=self._named(moved), lineage=lineage
        ), ancestors

    def _named(self, standard: Floats) -> dict[str, Floats]:
        names = zip(self.model.learnt, standard, strict=True)
        return {name: priors.from_standard(name, self.model.priors[name], row) for name, row in names}


def _with_origins(frame: Frame, rows: Rows, origins: list[int], step: int) -> Frame:
    new = range(frame.last_origin + 1, max(origins, default=0) + 1)
    return msgspec.structs.replace(frame, volumes=exposure.extend(frame.volumes, rows, new, step))

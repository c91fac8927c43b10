"""The paper's particle filter with parameter learning (its section 3.1), after Liu and West.

A particle is a point: Θ, ψ and γ of all lines at once. ψ is treated as a parameter. The steps are numbered as in
the paper, but the means and covariances are weighted, and Θ is moved on the scale where its prior is normal.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.paper import liu_west
from filters.kernels.paper.float32 import LANES, Singles
from filters.kernels.paper.liu_west import CHUNK, Move, ParticleArrays
from filters.kernels.runtime.threads import run_in_chunks, running_in_chunks
from filters.model.glm import Model
from filters.paper import checks, liu_west_likelihood
from filters.paper.liu_west_particles import Particles, Stored, from_posteriors
from filters.paper.origin_steps import Factor, RowStep, as_walks, is_calendar, lay_out
from filters.paper.static_glm import from_static
from filters.smc import pruning, resampling
from filters.smc.seeds import Use, generator
from filters.smc.state import BeforeStep, Fit, State, Step

# A rough count of operations, which is some minutes of one core.
MOST_WORK = 2e12
# Liu and West's discount factor of about 0.96.
SHRINKAGE = 0.98
# The SD of the first power and dispersion about the static GLM's, as a share of their priors' SDs.
STATIC_START_SD = 0.5
# Between the steps of one event, `before_step` is given a sample of this many particles.
SAMPLE_SIZE = 256

Centres = dict[str, dict[str, float]]  # By line and parameter.
Moments = Callable[[], tuple[Floats, Floats]]


class _Order(NamedTuple):
    """Where a step's workspace holds each factor, after `theta` rows of Θ, and which rows the new particles keep."""

    theta: int
    places: dict[Factor, int]
    retained: set[Factor]
    calendars: list[Factor]
    carried: list[Factor]

    @classmethod
    def of(cls, old: Particles, row: RowStep, theta: int, later: set[Factor]) -> "_Order":
        added = [(line, new_factor.code) for line, new_factor in row.new_factors]
        places = {factor: at for at, factor in enumerate([*old.calendars, *old.carried, *added], theta)}
        retained = {
            (line, code) for line, each in enumerate(row.lines.values()) for code in each.retained.tolist()
        }
        calendars = sorted(each for each in places if is_calendar(each[1]) and each in retained)
        carried = [each for each in old.carried if each in later] + [
            each for each in added if each not in calendars
        ]
        return cls(theta, places, retained, calendars, carried)

    def kept(self) -> tuple[Integers, Integers]:
        moving = [*range(self.theta), *map(self.places.get, self.calendars)]
        return np.array(moving, dtype=np.int64), np.array(
            [*map(self.places.get, self.carried)], dtype=np.int64
        )


@dataclass(frozen=True)
class LiuWest:
    state: State
    model: Model
    threads: int | None = None

    def run(self, fit: Fit, steps: list[Step], before_step: BeforeStep | None) -> tuple[Fit, float]:
        if before_step:
            before_step(fit, steps[0])
        return self.follow(fit, *self.plan(fit, steps), before_step)

    def trace(self, steps: list[Step]) -> Iterator[Fit]:
        rows, centres = self.plan(Fit(), steps)
        for row, (particles, _) in zip(rows, self._steps(Fit(), rows, centres, prune=False), strict=True):
            yield Fit(row.step.number, row.now, particles.posteriors(self.model, self.threads))

    def workload(self, lines: int, origins: int) -> float:
        cells, steps = lines * self.state.horizon, min(origins, 2 * self.state.horizon)
        return (
            self.state.settings.particle_count * steps * ((cells + 9 * lines) ** 2 + 100 * cells) / MOST_WORK
        )

    def warnings(self, ess: float) -> Iterator[str]:
        yield from checks.collapse(self.state, ess)
        yield from checks.unused_increments(self.state)

    def plan(self, fit: Fit, steps: list[Step]) -> tuple[list[RowStep], Centres]:
        """A first event of several rows is a triangle, and its static GLM gives the start."""
        rows, opening = lay_out(self.state, self.model, fit, steps), self.state.fit.opening or len(steps)
        if fit.steps or opening < 2:
            return rows, {}
        first, centres = from_static(self.model, rows[:opening])
        return first + rows[opening:], centres

    def follow(
        self, fit: Fit, rows: list[RowStep], centres: Centres, before_step: BeforeStep | None
    ) -> tuple[Fit, float]:
        ess = 1.0
        for at, (particles, share) in enumerate(self._steps(fit, rows, centres, prune=True)):
            ess, row = min(ess, share), rows[at]
            if before_step and at + 1 < len(rows):
                random = generator(self.state.settings.seed, Use.STEP, row.step.number, 1)
                sample = resampling.systematic(particles.weights, SAMPLE_SIZE, random)
                before_step(
                    Fit(row.step.number, row.now, particles.posteriors(self.model, 1, sample)),
                    rows[at + 1].step,
                )
        posteriors = particles.posteriors(self.model, self.threads)
        oldest = pruning.oldest_open(self.model, row.now)
        posteriors = {
            line: replace(each, scaling=pruning.without_closed(each.scaling, oldest))
            for line, each in posteriors.items()
        }
        return Fit(row.step.number, row.now, posteriors, self.state.fit.opening or len(rows)), ess

    def _steps(
        self, fit: Fit, rows: list[RowStep], centres: Centres, prune: bool
    ) -> Iterator[tuple[Particles, float]]:
        """The particles after each row, with the smaller of its two effective sample sizes."""
        last_use = {factor: at for at, row in enumerate(rows) for factor in _used(row)}
        particles = from_posteriors(
            self.model, fit.posteriors, self.state.settings.particle_count, set(last_use)
        )
        for at, row in enumerate(rows):
            share = 1.0
            if row.lines:
                later = {factor for factor, last in last_use.items() if last > at}
                particles, share = self._step(particles, row, centres, later, prune)
            yield particles, share

    def _step(
        self, old: Particles, row: RowStep, centres: Centres, later: set[Factor], prune: bool
    ) -> tuple[Particles, float]:
        model, count = self.model, len(old.weights)
        with _moments(old, len(old.scalings) * len(model.learnt), self.threads) as moments:
            random = generator(self.state.settings.seed, Use.STEP, row.step.number)
            order = _Order.of(old, row, len(row.lines) * len(model.learnt), later)
            scales, walks = (
                liu_west_likelihood.scales(model, len(row.lines)),
                as_walks(row.new_factors, order.places),
            )
            payments = liu_west_likelihood.payments(model, row, order.places)
            kept = order.kept()
        move = Move(*self._shrinkage(old, row, centres, moments), *kept)
        new = ParticleArrays(*(np.empty((len(rows), count), np.float32) for rows in kept))

        def advance(ancestors: Integers, key: int) -> Singles:
            result = np.empty(count, np.float32)
            arguments = (old.arrays, ancestors, move, scales, walks, payments, key, new, result)
            run_in_chunks(liu_west.advance, -(-count // LANES), self.threads, *arguments)
            return result

        ancestors, ahead, first_ess = np.arange(count), np.zeros(count, np.float32), 1.0
        if old.scalings:
            ahead = advance(ancestors, -1)  # Step 2: look ahead.
            with np.errstate(divide="ignore"):
                chances, first_ess = _normalised(np.log(old.weights.astype(np.float32)) + ahead)  # Step 3.
            ancestors = resampling.systematic(chances, count, random)  # Step 4.
        drawn = advance(ancestors, int(random.integers(2**63)))  # Step 5, or step 1.
        weights, second_ess = _normalised(drawn - ahead[ancestors])  # Step 6.

        values = zip(
            [*order.carried, *order.calendars], [*new.carried, *new.moving[order.theta :]], strict=True
        )
        stored = old.stored | {factor: Stored(each, len(old.ancestors) + 1) for factor, each in values}
        if prune:
            stored = {each: source for each, source in stored.items() if each in order.retained}
        scalings, history = (
            {line: each.scaling for line, each in row.lines.items()},
            [*old.ancestors, ancestors],
        )
        particles = Particles(
            scalings, weights, old.first_ancestors, new, order.calendars, order.carried, stored, history
        )
        return particles, min(first_ess, second_ess)

    def _shrinkage(
        self, old: Particles, row: RowStep, centres: Centres, moments: Moments
    ) -> tuple[Integers, float, Floats, Floats]:
        """x' = ξ x + (1 − ξ) mean + √(1 − ξ²) N(0, covariance), for Θ and for ψ. A new line draws its first Θ."""
        learnt, given = self.model.learnt, self.state.settings.shrinkage
        shrinkage, known = SHRINKAGE if given is None else given, len(old.scalings) * len(learnt)
        fresh = [
            centres.get(line, {}).get(name)
            for line in row.lines
            if line not in old.scalings
            for name in learnt
        ]
        source = np.insert(np.arange(len(old.arrays.moving)), known, np.full(len(fresh), -1))
        shift, root = np.zeros(len(source)), np.zeros((len(source), len(source)))
        if old.scalings:
            mean, covariance = moments()
            shift[source >= 0] = (1 - shrinkage) * mean
            root[np.ix_(source >= 0, source >= 0)] = (1 - shrinkage**2) ** 0.5 * np.linalg.cholesky(
                covariance
            )
        for at, centre in enumerate(fresh, known):
            shift[at], root[at, at] = (0.0, 1.0) if centre is None else (centre, STATIC_START_SD)
        return source, float(shrinkage), shift, root


def _normalised(log_weights: Singles) -> tuple[Floats, float]:
    """The weights, and their effective sample size as a share."""
    weights, squares = liu_west.normalised(log_weights, float(log_weights.max()))
    return weights, min(1.0, 1 / squares / len(weights))


def _used(row: RowStep) -> Iterator[Factor]:
    for line, each in enumerate(row.lines.values()):
        yield from ((line, code) for code in each.terms.used().tolist())
        yield from ((line, code) for new_factor in each.new_factors for code in new_factor.parents)


@contextmanager
def _moments(particles: Particles, theta: int, threads: int | None) -> Iterator[Moments]:
    """Sums the moving rows' weighted mean and covariance during the block. Θ and ψ are taken as independent."""
    moving, weights = particles.arrays.moving, particles.weights
    size, about = len(moving), moving[:, weights.argmax()].copy()
    first = np.where(np.arange(size) < theta, 0, theta)
    sums = np.zeros((-(-len(weights) // (CHUNK * LANES)), size, size + 1))

    def moments() -> tuple[Floats, Floats]:
        total = sums.sum(axis=0)
        gap, lower = total[:, -1], total[:, :-1]
        # After a collapse the covariance is singular, and rounding must not make it negative.
        lower += np.diag(1e-6 * size * np.diag(lower) + 1e-30)
        return about + gap, lower + np.tril(lower, -1).T - np.outer(gap, gap) * np.equal.outer(first, first)

    with running_in_chunks(liu_west.moments, len(sums), threads, moving, weights, about, first, sums):
        yield moments

"""Priors from a book of similar triangles, by empirical Bayes.

Each pass fits every portfolio under the priors so far, and takes the pooled posteriors as the next priors.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from evoreserve.api.estimate import configure, prepare_and_warn
from filters.arrays import Floats
from filters.case import step as case_step
from filters.case.fit import fit_line
from filters.case.model import case_model
from filters.case.state import CaseFit
from filters.errors import InputError
from filters.fit import changes_in, steps_of
from filters.kernels.runtime.threads import each_in_parallel
from filters.model import priors
from filters.model.factors import Kind, indexes_of, kinds_of
from filters.model.glm import Model, pattern_knots
from filters.model.priors import FACTORS, PARAMETERS, Prior
from filters.model.settings import Settings
from filters.smc.marginal import Marginal
from filters.smc.particles import Posterior
from filters.smc.state import Fit, State
from filters.triangle.ledger import entries
from stream.events.cells import Event
from stream.validation import validate

PASSES = 3
PARTICLES = 256
FEWEST_LINES = 5
# The priors so far count as this many lines, so that a small book cannot make them too sure.
WEIGHT_OF_PRIOR = 3
# A book shows one stretch of calendar time, however many triangles it has; and a level is relative to its own line.
NOT_LEARNT = {"calendar_step", "inflation_step", "loading", "growth", "level"}
# Their spreads are of each development's adequacy, and not of these terms, so only the medians are learnt.
ADEQUACY = ("case_adequacy", "case_emergence")

# The posterior mean and variance of each quantity, on the scale of its prior; a pattern's knot by its number.
Learnt = dict[str | int, tuple[float, float]]
Watch = Callable[[Iterable[list[Learnt]], str, int], Iterable[list[Learnt]]]


class LearntPriors(Struct, frozen=True):
    """The keys of a config file: `evoreserve.estimate(table, priors=learnt.priors, pattern=learnt.pattern)`."""

    preset: str
    priors: dict[str, Prior]
    pattern: tuple[float, ...]
    lines: int

    def to_toml(self) -> str:
        rows = [
            f"{name} = {{ median = {each.median!r}, spread = {each.spread!r} }}"
            for name, each in self.priors.items()
        ]
        top = [
            f"# Priors learnt from {self.lines} lines.",
            f'preset = "{self.preset}"',
            f"pattern = {list(self.pattern)}",
        ]
        return "\n".join([*top, "", "[priors]", *rows, ""])


def learn(
    events: Sequence[Event], settings: Settings, threads: int | None, passes: int, watch: Watch | None = None
) -> LearntPriors:
    """`settings` has a horizon. `watch` is given each pass's work, its title and its length."""
    if not settings.capabilities.full_model:
        raise InputError("priors are learnt with the marginal filter. Drop --filter.")
    timelines = {
        (each.origin_months, each.development_months): each for each in (event.timeline for event in events)
    }
    if len(timelines) > 1:
        raise InputError("the portfolios differ in their periods. Learn priors from those of one grain.")
    settings, (timeline,) = replace(settings, particles=settings.particles or PARTICLES), timelines.values()
    for number in range(1, passes + 1):
        # Each fit has particles of its own, so that their noise averages out over the book.
        seeds = np.random.default_rng([settings.seed, number]).integers(2**63, size=len(events)).tolist()
        jobs = [(replace(settings, seed=seed), event) for seed, event in zip(seeds, events, strict=True)]
        work: Iterable[list[Learnt]] = each_in_parallel(_learnt, jobs, threads)
        work = watch(work, f"Pass {number} of {passes}", len(events)) if watch else work
        learnt = [each for portfolio in work for each in portfolio]
        if len(learnt) < FEWEST_LINES:
            raise InputError(
                f"only {len(learnt)} lines have payments. Give a book of at least {FEWEST_LINES}."
            )
        settings = _pooled(Model(settings, timeline, settings.horizon or 1), learnt)
    return LearntPriors(settings.preset, settings.priors, settings.pattern, len(learnt))


def _learnt(job: tuple[Settings, Event], threads: int) -> list[Learnt]:
    settings, event = job
    state, incoming = validate(State(event.portfolio, settings), event)
    ledger = changes_in(state, incoming).ledger
    state = State(state.portfolio, settings, 0, state.timeline, state.horizon, ledger)
    method, fit = Marginal(state, state.model, threads, prune=False), Fit()
    for step in steps_of(entries(ledger), state.timeline):
        fit = method.advance(fit, step)
    learnt = {line: _learnt_by_line(method.model, posterior) for line, posterior in fit.posteriors.items()}
    for line in learnt if state.uses_case_reserves else ():
        judgement = settings.judgement.about(state.portfolio, line)
        case, _ = fit_line(case_model(method.model), None, ledger[line], judgement)
        if case and case.record.years:
            learnt[line] |= _learnt_from_case_reserves(method.model, case)
    return list(learnt.values())


def _learnt_from_case_reserves(model: Model, fit: CaseFit) -> Learnt:
    """The two terms of the adequacy's mean are fitted to the line's adequacies, by generalised least squares."""
    case = case_model(model)
    ages = case.years[np.searchsorted(case.lower, np.arange(case.knots))]
    terms = np.column_stack([np.ones(case.knots), 0.5**ages]) * case.period
    precision = np.linalg.pinv(case_step.prior(case).moments(case.grid.weights)[1][:-1, :-1])
    gaps = fit.gaussians.moments(fit.weights)[0][:-1] - case.mean
    moves = np.linalg.pinv(terms.T @ precision @ terms) @ terms.T @ precision @ gaps
    logs = np.log(case.grid.variation)
    centre = float(logs @ fit.weights)
    return {
        "case_variation": (centre, float((logs - centre) ** 2 @ fit.weights)),
        **{name: (model.priors[name].median + move, 0.0) for name, move in zip(ADEQUACY, moves, strict=True)},
    }


def _learnt_by_line(model: Model, posterior: Posterior) -> Learnt:
    result: Learnt = {}
    for name, values in posterior.parameters.items():
        free = priors.unconstrain(PARAMETERS[name].scale, values)
        mean = float(np.sum(free * posterior.weights))
        result[name] = (mean, float(np.sum((free - mean) ** 2 * posterior.weights)))
    kinds, indexes = kinds_of(posterior.factors), indexes_of(posterior.factors)
    columns: dict[str | int, int] = {
        int(indexes[at]): int(at) for at in np.flatnonzero(kinds == Kind.PATTERN)
    }
    for name in FACTORS:
        # The latest origin's factors would be the least known; the first origin's have seen every development.
        if Kind[name.upper()] in kinds:
            columns[name] = int(np.argmax(kinds == Kind[name.upper()]))
    means, covariance = posterior.moments(np.array(list(columns.values())))
    return result | {name: (means[at], covariance[at, at]) for at, name in enumerate(columns)}


def _pooled(model: Model, lines: list[Learnt]) -> Settings:
    gathered = defaultdict(list)
    for line in lines:
        for name, moments in line.items():
            gathered[name].append(moments)
    learnt, knots = dict(model.settings.priors), pattern_knots(model.horizon)
    offsets = np.zeros(len(knots))
    for name, found in gathered.items():
        if isinstance(name, int):
            offsets[name] = sum(mean for mean, _ in found) / (len(found) + WEIGHT_OF_PRIOR)
        elif name not in NOT_LEARNT and model.priors[name].spread > 0:
            learnt[name] = _pooled_prior(name, model.priors[name], np.array(found))
    pattern = model.pattern + np.interp(np.arange(1, model.horizon + 1), knots, offsets)
    return replace(model.settings, priors=learnt, pattern=tuple(np.round(pattern, 4).tolist()))


def _pooled_prior(name: str, prior: Prior, moments: Floats) -> Prior:
    scale = priors.QUANTITIES[name].scale
    before = [float(priors.unconstrain(scale, np.asarray(prior.median))), prior.spread**2]
    means, variances = np.vstack([moments, *[before] * WEIGHT_OF_PRIOR]).T
    median, spread = priors.constrain(scale, means.mean()), np.sqrt(variances.mean() + means.var())
    spread = prior.spread if name in ADEQUACY else min(spread, priors.WIDEST[scale])
    return Prior(float(f"{median:.4g}"), float(f"{spread:.3g}"))


def learn_priors(
    source: object,
    *,
    as_of: str | int | None = None,
    passes: int = PASSES,
    config: str | Path | None = None,
    **options: Any,
) -> LearntPriors:
    """Priors from the portfolios of a table, using only the cells known at `as_of`."""
    chosen = configure(config, options)
    _, events, settings = prepare_and_warn(source, as_of, chosen)
    return learn(events, settings, chosen.threads, max(passes, 1))

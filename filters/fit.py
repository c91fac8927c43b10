"""Take an event's cells into a portfolio's fit: forward where they can be, and from the ledger where not."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple, Protocol

from filters.case.fit import fit_line
from filters.case.model import case_model
from filters.case.outcome import CaseOutcome
from filters.case.state import CaseFit
from filters.model.dynamics import LateData
from filters.model.glm import Model
from filters.paper.dual_kalman import DualKalman
from filters.paper.liu_west import LiuWest
from filters.smc.marginal import Marginal
from filters.smc.state import BeforeStep, Fit, State, Step
from filters.triangle.changes import Changes, Grouping, InputCells, enter, renumbered
from filters.triangle.ledger import Entry, entries
from filters.triangle.periods import Timeline


class Filter(Protocol):
    """A filter reads cells from its state's ledger, and keeps what it learns as a posterior for each line."""

    def run(self, fit: Fit, steps: list[Step], before_step: BeforeStep | None) -> tuple[Fit, float]:
        """The fit after some steps, and their smallest effective sample size. May raise `LateData`."""

    def trace(self, steps: list[Step]) -> Iterator[Fit]:
        """The fit after each step from the start, with no factor pruned."""

    def workload(self, lines: int, origins: int) -> float:
        """About how much work a portfolio of this size is, as a share of the most that the filter takes on."""

    def warnings(self, ess: float) -> Iterator[str]:
        """What it has to say of its state's fit. `ess` is the smallest of the event's steps."""


FILTERS: dict[str, Callable[[State, Model, int | None], Filter]] = {
    "marginal": Marginal,
    "liu-west": LiuWest,
    "dual-kalman": DualKalman,
}


def filter_of(state: State, threads: int | None = None) -> Filter:
    return FILTERS[state.settings.filter](state, state.model, threads)


class Fitted(NamedTuple):
    state: State
    changes: Changes
    ess: float  # The smallest of any line in any of the steps.


class Observer(Protocol):
    def start(self, steps: int) -> None:
        """A run of steps begins, in place of any earlier one."""

    def after_case_steps(
        self, state: State, changes: Changes, outcomes: dict[str, list[CaseOutcome]]
    ) -> None:
        """The case view has taken these diagonals."""

    def before_step(self, state: State, fit: Fit, step: Step) -> None:
        """`fit` is about to take the step."""


def changes_in(state: State, incoming: InputCells) -> Changes:
    """An event within one origin is one row step. Any other is cut as its filter cuts a triangle."""
    is_row = len({origin for _, origin in incoming.amounts}) == 1
    return enter(state.ledger, incoming, state.fit.steps, _grouping(state, is_row))


def _grouping(state: State, is_row: bool = False) -> Grouping:
    return (
        (lambda origin, _: origin)
        if is_row or not state.settings.capabilities.steps_by_diagonal
        else state.timeline.calendar
    )


def fit_cells(
    state: State, incoming: InputCells, threads: int | None, observer: Observer | None = None
) -> Fitted:
    """New cells are absorbed forward. Two things rewind.

    After a restatement the same steps run again with the right value, which ends as a feed that was right all
    along. After a cell too late for the live factors the ledger runs as one event, which ends as its estimate.
    """
    changes = changes_in(state, incoming)
    state = replace(state, ledger=changes.ledger)
    posteriors = state.fit.posteriors
    resized = any(
        line in posteriors and origin <= posteriors[line].scaling.last_origin
        for line, origin in changes.exposures
    )
    with suppress(LateData):
        if changes.restated or resized:
            return _run(state, changes, Fit(), entries(state.ledger), threads, observer)
        return _run(state, changes, state.fit, changes.new, threads, observer)
    state = replace(state, ledger=renumbered(state.ledger, _grouping(state)))
    return _run(state, changes, Fit(), entries(state.ledger), threads, observer)


def refitted(state: State, threads: int | None) -> Fitted:
    """The same ledger under the state's settings and horizon, as if they had held all along."""
    state = replace(state, fit=replace(state.fit, cases={}))
    unchanged = changes_in(state, InputCells({}, {}, {}))
    with suppress(LateData):
        return _run(state, unchanged, Fit(), entries(state.ledger), threads, None)
    state = replace(state, ledger=renumbered(state.ledger, _grouping(state)))
    return _run(state, unchanged, Fit(), entries(state.ledger), threads, None)


def _run(
    state: State,
    changes: Changes,
    fit: Fit,
    cells: Iterable[tuple[str, int, Entry]],
    threads: int | None,
    observer: Observer | None,
) -> Fitted:
    steps = steps_of(cells, state.timeline)
    if observer:
        observer.start(len(steps))
    case_views = cache(lambda: _case_views(state, changes))

    def before_step(fit: Fit, step: Step) -> None:
        if observer:
            observer.before_step(state, fit, step)
        if step is steps[-1]:  # A filter may call this on another thread, beside its kernel.
            case_views()

    ess = min((posterior.ess for posterior in fit.posteriors.values()), default=1.0)
    if steps:
        fit, ess = filter_of(state, threads).run(fit, steps, before_step)
    cases, outcomes = case_views()
    state = replace(state, fit=replace(fit, cases=cases))
    if observer:
        observer.after_case_steps(state, changes, outcomes)
    return Fitted(state, changes, ess)


def _case_views(state: State, changes: Changes) -> tuple[dict[str, CaseFit], dict[str, list[CaseOutcome]]]:
    """A line's case view goes forward, unless something has changed in a period that it has already taken."""
    lines = [
        line
        for line, rows in state.ledger.items()
        if line in state.fit.cases or any(row.case_entries for row in rows.values())
    ]
    if not lines or not state.settings.capabilities.full_model:
        return {}, {}
    cells = [
        *((line, origin, entry.development) for line, origin, entry in changes.new),
        *((line, origin, 1) for line, origin in changes.exposures),
        *changes.restated,
        *changes.case_new,
        *changes.case_restated,
    ]
    earliest: dict[str, int] = {}
    for line, origin, development in cells:
        calendar = state.timeline.calendar(origin, development)
        earliest[line] = min(calendar, earliest.get(line, calendar))
    model, cases, outcomes = case_model(state.model), {}, {}
    for line in lines:
        before = state.fit.cases.get(line)
        if before and earliest.get(line, math.inf) <= before.record.now:
            before = None
        judgement = state.settings.judgement.about(state.portfolio, line)
        after, outcomes[line] = fit_line(model, before, state.ledger[line], judgement)
        if after:
            cases[line] = after
    return cases, outcomes


def steps_of(cells: Iterable[tuple[str, int, Entry]], timeline: Timeline) -> list[Step]:
    origins: dict[int, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    calendars: dict[int, set[int]] = defaultdict(set)
    for line, origin, entry in cells:
        origins[entry.step][line].add(origin)
        calendars[entry.step].add(timeline.calendar(origin, entry.development))
    return [
        Step(number, {line: sorted(each) for line, each in lines.items()}, sorted(calendars[number]))
        for number, lines in sorted(origins.items())
    ]

"""Actual against expected: each step's payments beside the forecast that the filter made just before them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import NamedTuple

import msgspec
import numpy as np

from filters.arrays import Floats
from filters.case.outcome import CaseOutcome
from filters.model.dynamics import LateData
from filters.model.glm import Model
from filters.monitoring.incurred import compare_incurred
from filters.reserve.cells import FutureCells
from filters.reserve.scenarios import project
from filters.results import ActualVsExpected, Alert, CellOutcome, GroupOutcome
from filters.smc import pruning
from filters.smc.observations import Observation, observe
from filters.smc.particles import thinned
from filters.smc.seeds import Use, generator
from filters.smc.state import Fit, State, Step
from filters.triangle import exposure
from filters.triangle.changes import Changes
from filters.triangle.ledger import Row, Rows

PARTICLES, SCENARIOS = 96, 768
# Past the scenario of this rank from either end, chances come from a tail fitted to those beyond it.
TAIL = 12
# In a group's shift, no cell counts for more than this many of its own spreads.
INFLUENCE = 2.5

# It is told how many of an event's steps are done, and how many there are.
OnStep = Callable[[int, int], None]


class Chances(NamedTuple):
    """Of an outcome at most, and at least, the actual one. They sum to over 1 where it ties with scenarios."""

    below: float
    above: float

    @property
    def percentile(self) -> float:
        return self.below / 2 + (1 - self.above) / 2

    @property
    def rarity(self) -> float:
        """The two-sided p-value."""
        return 2 * min(self)


class StepOutcome(NamedTuple):
    """Each outcome with its rarity. `whole` is of all the lines, where more than one had cells."""

    cells: list[tuple[CellOutcome, float]]
    lines: list[tuple[GroupOutcome, float]]
    whole: tuple[GroupOutcome, float] | None


class _LineScores(NamedTuple):
    """A line's cells, and the weighted sum of their deviations: in each scenario, and last the actual one."""

    cells: list[tuple[CellOutcome, float]]
    scores: Floats
    weight: float


@dataclass
class Monitor:
    """Shown each step of an event before the filter takes it. `before` is the state without the event."""

    before: State
    on_step: OnStep | None = None
    steps: dict[int, StepOutcome] = field(default_factory=dict)
    incurred: ActualVsExpected | None = None
    case_alerts: tuple[Alert, ...] = ()
    begun: int = 0
    planned: int = 0

    def start(self, steps: int) -> None:
        self.steps, self.begun, self.planned = {}, 0, steps

    def before_step(self, state: State, fit: Fit, step: Step) -> None:
        """`state` has the event's cells in its ledger, and `fit` is the filter's work up to the step."""
        if self.on_step:
            self.on_step(self.begun, self.planned)
        self.begun += 1
        # Without the allowance for systemic change, since that is what an alert is there to catch.
        model = state.model.without("systemic_risk")
        try:
            seen = {
                line: self._new_observations(state, model, line, step)
                for line in step.origins
                if line in fit.posteriors
            }
            seen = {line: each for line, each in seen.items() if each}
            if not seen:
                return
            wanted = {line: _cells(each) for line, each in seen.items()}
            earlier = _just_before(state, model, fit, step, seen)
            scores = {
                line: self._score(model, fit, line, seen[line], scenarios.payments, scenarios.expected)
                for line, scenarios in project(earlier, model, wanted, SCENARIOS, threads=1)
            }
        except LateData:
            return  # The filter will start again from the ledger, and show these cells in their turn.
        lines = sorted(scores)
        self.steps[step.number] = StepOutcome(
            [cell for line in lines for cell in scores[line].cells],
            [_group(line, [scores[line]]) for line in lines],
            _group(None, list(scores.values())) if len(lines) > 1 else None,
        )

    def after_case_steps(
        self, state: State, changes: Changes, outcomes: dict[str, list[CaseOutcome]]
    ) -> None:
        if state.uses_case_reserves:
            self.incurred, self.case_alerts = compare_incurred(state, changes, outcomes)

    def actual_vs_expected(self) -> ActualVsExpected | None:
        cells = tuple(cell for step in self.steps.values() for cell, _ in step.cells)
        if not cells:
            return None
        groups = [each for step in self.steps.values() for each in (step.whole, *step.lines) if each]
        return ActualVsExpected(
            actual=math.fsum(cell.actual for cell in cells),
            expected=math.fsum(cell.expected for cell in cells),
            groups=tuple(group for group, _ in groups),
            cells=cells,
        )

    def _new_observations(self, state: State, model: Model, line: str, step: Step) -> list[Observation]:
        """A step that is run again, after a restatement, holds none."""
        known, rows = self.before.ledger.get(line, {}), state.ledger[line]
        origins = [i for i in step.origins[line] if len(rows[i].entries) > len(known.get(i, Row()).entries)]
        seen = observe(
            model, rows, origins, step.number, state.settings.judgement.about(state.portfolio, line)
        )
        return [
            each
            for each in seen
            if all(entry.development != each.last for entry in known.get(each.origin, Row()).entries)
        ]

    def _score(
        self, model: Model, fit: Fit, line: str, seen: list[Observation], payments: Floats, expected: Floats
    ) -> _LineScores:
        """A common shift of a cell's mean moves it by mean / spread of its spreads; that is its weight."""
        ordered, actual = np.sort(payments.T, axis=1), np.array([each.amount for each in seen])
        ranks = [round(level * (len(payments) - 1)) for level in (0.05, 0.5, 0.95)]
        (low, middle, high), means = ordered[:, ranks].T, expected.mean(axis=0)
        spread = np.where(high > low, (high - low) / 3.29, np.inf)
        weights = middle.clip(min=0.0) / spread
        deviations = ((np.vstack([payments, actual]) - middle) / spread).clip(-INFLUENCE, INFLUENCE)
        cells, timeline = [], model.timeline
        for k, each in enumerate(seen):
            chance, published = chances(ordered[k], each.amount), self._published(fit, line, each)
            outcome = CellOutcome(
                line=line,
                origin=timeline.origin_label(each.origin),
                development=each.last,
                period=timeline.calendar_label(timeline.calendar(each.origin, each.last)),
                actual=each.amount,
                expected=float(means[k]) if published is None else published,
                low=float(low[k]),
                high=float(high[k]),
                percentile=chance.percentile,
            )
            cells.append((outcome, chance.rarity))
        return _LineScores(cells, np.einsum("sc,c->s", deviations, weights), float(np.sum(weights**2)))

    def _published(self, fit: Fit, line: str, seen: Observation) -> float | None:
        """The last result's own figure, if the filter stands where it stood then."""
        means = self.before.expectations.get(line, {}).get(seen.origin)
        if means is None or fit is not self.before.fit:
            return None
        skipped = self.before.horizon - len(means)
        return (
            math.fsum(means[seen.first - 1 - skipped : seen.last - skipped]) if seen.first > skipped else None
        )


def chances(ordered: Floats, actual: float) -> Chances:
    """From scenarios in ascending order."""
    below, above = _at_least(-ordered[::-1], -actual), _at_least(ordered, actual)
    if min(below, above) < TAIL / (len(ordered) + 1):
        return Chances(below, 1 - below) if below < above else Chances(1 - above, above)
    return Chances(below, above)


def _at_least(ordered: Floats, actual: float) -> float:
    """Far out, it is the chance that an exponential tail gives, allowing for doubt about that tail's scale."""
    count, threshold = len(ordered), float(ordered[-TAIL - 1])
    if actual <= threshold:
        return (count - int(np.searchsorted(ordered, actual)) + 0.5) / (count + 1)
    excess = float(np.sum(ordered[-TAIL:] - threshold))
    return (TAIL + 0.5) / (count + 1) * float((excess / (excess + (actual - threshold))) ** TAIL)


def _group(line: str | None, parts: list[_LineScores]) -> tuple[GroupOutcome, float]:
    """It is named for the one period or the one origin that its cells share, if they do."""
    cells = [cell for part in parts for cell, _ in part.cells]
    scores, weight = np.sum([part.scores for part in parts], axis=0), sum(part.weight for part in parts)
    chance = chances(np.sort(scores[:-1]), float(scores[-1]))
    by_period = len({cell.period for cell in cells}) == 1
    outcome = GroupOutcome(
        line=line,
        origin=None if by_period else cells[0].origin,
        period=cells[0].period if by_period else None,
        actual=math.fsum(cell.actual for cell in cells),
        expected=math.fsum(cell.expected for cell in cells),
        shift=float(scores[-1]) / weight if weight > 0 else 0.0,
        percentile=chance.percentile,
    )
    return outcome, chance.rarity


def _cells(seen: list[Observation]) -> FutureCells:
    """A column of scenarios for each observation, which may span several cells."""
    cells = [(each.origin, j, k) for k, each in enumerate(seen) for j in range(each.first, each.last + 1)]
    origins, developments, groups = np.array(cells, dtype=np.int64).T.copy()
    return FutureCells.summed(origins, developments, groups, apart=True)


def _just_before(
    state: State, model: Model, fit: Fit, step: Step, seen: dict[str, list[Observation]]
) -> State:
    """The state without the step's payments, but knowing the size of its new origins, and with few particles."""
    posteriors, ledger = dict(fit.posteriors), {}
    for position, (line, posterior) in enumerate(fit.posteriors.items()):
        if line in seen:
            scaling, rows = posterior.scaling, state.ledger[line]
            if seen[line][0].origin < scaling.first_origin:
                raise LateData
            new = range(scaling.last_origin + 1, seen[line][-1].origin + 1)
            scaling = msgspec.structs.replace(
                scaling, volumes=exposure.extend(scaling.volumes, rows, new, step.number)
            )
            random = generator(state.settings.seed, Use.COMPARISON, step.number, position)
            posteriors[line] = replace(thinned(posterior, PARTICLES, random), scaling=scaling)
            ledger[line] = _known(rows, fit.steps, pruning.oldest_open(model, fit.now))
    return replace(state, ledger=ledger, fit=replace(fit, posteriors=posteriors))


def _known(rows: Rows, step: int, oldest: int) -> Rows:
    """The open origins as they stood after a step; if none had a cell, then all origins."""
    for since in (oldest, -math.inf):
        origins = sorted(takewhile(lambda origin: origin >= since, reversed(rows)))  # noqa: B023
        known = {i: rows[i].as_of(step) for i in origins}
        if any(row.entries for row in known.values()):
            break
    return known

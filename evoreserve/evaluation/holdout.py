"""One portfolio's backtest: replay what was known through `update`, and score against what was hidden."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from evoreserve.evaluation.scores import Score, score_lognormal, score_scenarios
from evoreserve.evidence.mack import mack
from evoreserve.evidence.triangles import incurred_by_development, paid_by_development, triangle
from filters.errors import InputError
from filters.fit import changes_in
from filters.model.settings import Settings
from filters.reserve.cells import FutureCells, forecast_lines, outstanding
from filters.reserve.scenarios import project
from filters.smc.state import State
from filters.triangle.ledger import Ledger
from stream.events.cells import Event
from stream.events.diagonals import known_at, split
from stream.update import update
from stream.validation import validate

NEXT_DIAGONAL_SCENARIOS = 1000
# By line and origin: the development to which a forecast runs, and what had been paid by then.
Targets = dict[str, dict[int, tuple[int, float]]]


class Forecasts(Struct, frozen=True, omit_defaults=True):
    """The forecasts made at one valuation. A chain ladder is absent where it does not apply."""

    valuation: str
    model: Score
    mack: Score | None = None
    incurred_chain_ladder: Score | None = None


class Holdout(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`run_off` is absent if the file holds nothing to score against; `warnings` then says why."""

    portfolio: str
    as_of: str = ""
    run_off: Forecasts | None = None
    next_diagonals: tuple[Forecasts, ...] = ()
    warnings: tuple[str, ...] = ()


class _Replay(NamedTuple):
    """The events so far, the state after them, and the forecast of the next diagonal after each."""

    events: list[Event]
    state: State
    ahead: list[Forecasts | None]


def holdouts(
    event: Event, dates: Sequence[str], settings: Settings, threads: int | None = 1
) -> list[Holdout]:
    """One for each date. `event` is the portfolio's whole table, and `settings` has a horizon.

    A later date goes on from the replay of the one before it. Bad data never raises.
    """
    # The fit does not depend on the number of scenarios, and the steps' own reserves are not scored.
    start = replay = _Replay([], State(event.portfolio, replace(settings, scenarios=2)), [])
    found = []
    for as_of in dates:
        trial = Holdout(portfolio=event.portfolio, as_of=as_of)
        try:
            if (known := known_at(event, as_of)) is None:
                raise InputError(f"No cell is known as of {as_of}.")
            everything = changes_in(*validate(State(event.portfolio, settings), event)).ledger
            events = split(known, "diagonal") if settings.capabilities.steps_by_diagonal else [known]
            replay = replay if events[: len(replay.events)] == replay.events else start
            replay = _continued(replay, events, everything, settings.scenarios, threads)
            state = dataclasses.replace(replay.state, settings=settings)
            targets = _targets(state, everything, math.inf)
            run_off = _compare(state, targets, settings.scenarios, threads, is_run_off=True)
            warnings = () if run_off else (f"The file has no cell after {state.valuation} to score against.",)
            ahead = tuple(each for each in replay.ahead if each)
            found.append(replace(trial, run_off=run_off, next_diagonals=ahead, warnings=warnings))
        except InputError as error:
            found.append(replace(trial, warnings=(str(error),)))
    return found


def _continued(
    replay: _Replay, events: list[Event], everything: Ledger, scenarios: int, threads: int | None
) -> _Replay:
    state, ahead = replay.state, list(replay.ahead)
    for each in events[len(replay.events) :]:
        state, _ = update(state, each, threads)
        targets = _targets(state, everything, state.fit.now + 1)
        ahead.append(_compare(state, targets, min(scenarios, NEXT_DIAGONAL_SCENARIOS), threads))
    return _Replay(events, state, ahead)


def _targets(state: State, everything: Ledger, until: float) -> Targets:
    """For each origin that has begun, its last cell within the horizon and the calendar period `until`."""
    targets: Targets = {}
    for line, rows in state.ledger.items():
        for origin, row in rows.items():
            if not row.entries:
                continue
            end = (row.entries[-1].development, row.paid)
            for each in everything[line][origin].increments:
                is_due = state.timeline.calendar(origin, each.development) <= until
                if is_due and end[0] < each.development <= state.horizon:
                    end = (each.development, each.paid)
            targets.setdefault(line, {})[origin] = end
    return targets


def _compare(
    state: State, targets: Targets, count: int, threads: int | None, is_run_off: bool = False
) -> Forecasts | None:
    ends = [
        (state.ledger[line][origin], *end) for line, each in targets.items() for origin, end in each.items()
    ]
    if all(row.entries[-1].development == development for row, development, _ in ends):
        return None
    paid, outcome = math.fsum(row.paid for row, _, _ in ends), math.fsum(amount for _, _, amount in ends)
    model, wanted = state.model, {}
    for line in forecast_lines(state):
        origins, developments = outstanding(state, model, line)
        scored = developments <= np.array([targets[line][origin][0] for origin in origins.tolist()])
        wanted[line] = FutureCells.summed(origins[scored], developments[scored])
    mean, payments = 0.0, np.zeros(count)
    for _, scenarios in project(state, model, wanted, count, threads):
        mean, payments = mean + float(scenarios.cell_means.sum()), payments + scenarios.payments[:count, 0]
    valuation = state.timeline.calendar_label(state.fit.now)
    return Forecasts(
        valuation,
        score_scenarios(paid, mean, payments, outcome),
        _chain_ladder(state, targets, paid, outcome, incurred=False),
        _chain_ladder(state, targets, paid, outcome, incurred=True) if is_run_off else None,
    )


def _chain_ladder(
    state: State, targets: Targets, paid: float, outcome: float, incurred: bool
) -> Score | None:
    """Mack's forecast of cumulative paid. Lines are taken as independent.

    Projected incurred is turned into paid by their ratio at the target's development, where that has been seen.
    """
    mean = variance = 0.0
    for line, ends in targets.items():
        rows = [state.ledger[line][origin] for origin in ends]
        reached = np.array([row.entries[-1].development for row in rows])
        last = np.array([development for development, _ in ends.values()])
        payments = amounts = triangle([*map(paid_by_development, rows)], reached.max())
        shares = np.ones(len(rows))
        if incurred:
            amounts = triangle([*map(incurred_by_development, rows)], reached.max())
            if np.isnan(amounts[np.arange(len(rows)), reached - 1]).any():
                return None
            for row, j in enumerate(last.tolist()):
                if j <= reached.max() and (seen := (payments[:, j - 1] > 0) & (amounts[:, j - 1] > 0)).any():
                    shares[row] = payments[seen, j - 1].sum() / amounts[seen, j - 1].sum()
        fitted = mack(amounts, last)
        if not fitted.is_sound:
            return None
        ultimates = np.where(last > reached, shares * fitted.ultimates, [row.paid for row in rows])
        mean, variance = mean + float(ultimates.sum()), variance + float(shares @ fitted.covariance @ shares)
    return score_lognormal(paid, mean, variance**0.5, outcome)

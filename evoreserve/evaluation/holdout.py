"""One portfolio's backtest: replay what was known through `update`, and score against what was hidden."""

import dataclasses
import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from evoreserve.evaluation.mack import mack
from evoreserve.evaluation.scores import Score, score_lognormal, score_scenarios
from filters.arrays import Floats
from filters.errors import InputError
from filters.fit import changes_in
from filters.model.settings import Settings
from filters.reserve.cells import FutureCells, forecast_lines, outstanding
from filters.reserve.scenarios import project
from filters.smc.state import State
from filters.triangle.ledger import Ledger, Rows
from stream.events.cells import Event
from stream.events.diagonals import known_at, split
from stream.update import update
from stream.validation import validate

NEXT_DIAGONAL_SCENARIOS = 1000
# By line and origin: the development to which a forecast runs, and what had been paid by then.
Targets = dict[str, dict[int, tuple[int, float]]]


class Forecasts(Struct, frozen=True, omit_defaults=True):
    """The forecasts made at one valuation. `mack` is absent where Mack's method does not apply."""

    valuation: str
    model: Score
    mack: Score | None = None


class Holdout(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`run_off` is absent if the file holds nothing to score against; `warnings` then says why."""

    portfolio: str
    run_off: Forecasts | None = None
    next_diagonals: tuple[Forecasts, ...] = ()
    warnings: tuple[str, ...] = ()


def holdout(event: Event, as_of: str | int, settings: Settings, threads: int | None = 1) -> Holdout:
    """`event` is the portfolio's whole table, and `settings` has a horizon. Bad data never raises."""
    known = known_at(event, as_of)
    if known is None:
        return Holdout(portfolio=event.portfolio, warnings=(f"No cell is known as of {as_of}.",))
    try:
        return _holdout(event, known, settings, threads)
    except InputError as error:
        return Holdout(portfolio=event.portfolio, warnings=(str(error),))


def _holdout(event: Event, known: Event, settings: Settings, threads: int | None) -> Holdout:
    everything = changes_in(*validate(State(event.portfolio, settings), event)).ledger
    # The fit does not depend on the number of scenarios, and the steps' own reserves are not scored.
    state, ahead = State(event.portfolio, replace(settings, scenarios=2)), []
    for each in split(known, "diagonal") if settings.capabilities.steps_by_diagonal else [known]:
        state, result = update(state, each, threads)
        targets = _targets(state, everything, state.fit.now + 1)
        ahead.append(_compare(state, targets, min(settings.scenarios, NEXT_DIAGONAL_SCENARIOS), threads))
    state = dataclasses.replace(state, settings=settings)
    run_off = _compare(state, _targets(state, everything, math.inf), settings.scenarios, threads)
    warnings = () if run_off else (f"The file has no cell after {result.valuation} to score against.",)
    scored = tuple(each for each in ahead if each)
    return Holdout(portfolio=event.portfolio, run_off=run_off, next_diagonals=scored, warnings=warnings)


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


def _compare(state: State, targets: Targets, count: int, threads: int | None) -> Forecasts | None:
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
        valuation, score_scenarios(paid, mean, payments, outcome), _mack(state, targets, paid, outcome)
    )


def _mack(state: State, targets: Targets, paid: float, outcome: float) -> Score | None:
    """Lines are taken as independent."""
    mean = variance = 0.0
    for line, ends in targets.items():
        last = np.array([development for development, _ in ends.values()])
        fitted = mack(_triangle({origin: state.ledger[line][origin] for origin in ends}), last)
        if fitted is None:
            return None
        mean, variance = mean + fitted.ultimate, variance + fitted.standard_error**2
    return score_lognormal(paid, mean, variance**0.5, outcome)


def _triangle(rows: Rows) -> Floats:
    cumulative = np.full((len(rows), max(row.entries[-1].development for row in rows.values())), np.nan)
    for position, row in enumerate(rows.values()):
        for each in row.increments:
            cumulative[position, each.development - 1] = each.paid
    return cumulative

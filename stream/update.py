"""`update(state, event) -> (state, result)`: the one function behind every way in."""

from collections.abc import Iterator
from dataclasses import replace

import msgspec

from filters.fit import Fitted, fit_cells, refitted
from filters.model.settings import Settings
from filters.monitoring.actual_vs_expected import Monitor, OnStep
from filters.monitoring.alerts import alerts
from filters.monitoring.movement import Position, corrected_ledger, movement
from filters.monitoring.warnings import warnings_of
from filters.reserve.forecast import forecast
from filters.reserve.one_year import one_year
from filters.results import Diagnostics, Result
from filters.smc.state import State
from filters.triangle.changes import Changes, InputCells
from filters.triangle.judgement import Judgement
from filters.triangle.ledger import Row
from stream.events.cells import Cell, Event
from stream.events.decisions import Assumptions
from stream.guards import doubts
from stream.validation import validate, with_assumptions


def update(
    state: State,
    event: Event | Assumptions,
    threads: int | None = None,
    published: Result | None = None,
    on_step: OnStep | None = None,
) -> tuple[State, Result]:
    """Pure: the arguments are not changed, and the same ones give the same bytes on any number of threads.

    A known cell is ignored, a new one absorbed, and a changed one restated. Raises `InputError`.
    `published` is the state's last result, if an earlier model made it. The movement then opens at its reserve.
    """
    opening = Position(state, published)
    if isinstance(event, Assumptions):
        fitted = _judged(state, event, threads)
        state, result = _result(state, fitted, Monitor(fitted.state), event.id, threads)
        return state, msgspec.structs.replace(
            result, movement=movement(opening, Position(state), rebased=state)
        )
    basis, incoming = validate(state, event)
    if is_rebased := _needs_refit(state, basis):
        basis = valued(refitted(basis, threads).state, threads)
    monitor = Monitor(basis, on_step)
    fitted = fit_cells(basis, incoming, threads, monitor)
    after, result = _result(state, fitted, monitor, event.id, threads)
    moved = None
    if state.sequence:
        rebased = basis if is_rebased or published else None
        corrected = _corrected(basis, after, fitted.changes, threads)
        moved = movement(opening, Position(after), rebased=rebased, corrected=corrected)
    return after, msgspec.structs.replace(
        result,
        movement=moved,
        alerts=(*doubts(basis, fitted.changes), *result.alerts),
        warnings=(*event.warnings, *_about_the_basis(state, basis), *result.warnings),
    )


def absorbed(state: State, event: Event | Assumptions, threads: int | None) -> State:
    """The ledger and fit that `update` gives, without the cost of a forecast. Its expectations are stale."""
    if isinstance(event, Assumptions):
        return _judged(state, event, threads).state
    basis, incoming = validate(state, event)
    if _needs_refit(state, basis):
        basis = refitted(basis, threads).state
    return fit_cells(basis, incoming, threads).state


def valued(state: State, threads: int | None) -> State:
    """The state with the expectations of its own fit."""
    outlook = forecast(state, threads)
    return replace(state, expectations=outlook.expectations, tails=outlook.tails)


def under(state: State, settings: Settings, horizon: int, threads: int | None) -> State:
    """The same cells under other assumptions, with their expectations."""
    if (settings, horizon) == (state.settings, state.horizon):
        return state
    basis = replace(state, settings=settings, horizon=horizon)
    return valued(refitted(basis, threads).state if _needs_refit(state, basis) else basis, threads)


def withdrawn(
    before: State, remaining: State, id: str, threads: int | None, published: Result | None = None
) -> tuple[State, Result]:
    """The result of a withdrawal. `remaining` has absorbed the events that still count."""
    fitted = _unchanged(remaining, threads)
    after, result = _result(before, fitted, Monitor(remaining), id, threads)
    rebased = before if published else None
    if after.ledger == before.ledger:
        rebased = after
    elif after.settings != before.settings and after.timeline == before.timeline and after.ledger:
        horizon = before.horizon if after.settings.horizon == before.settings.horizon else after.horizon
        rebased = under(before, after.settings, horizon, threads)
    moved = movement(Position(before, published), Position(after), rebased=rebased, corrected=after)
    warnings = (*_about_what_is_left(before, after), *result.warnings)
    return after, msgspec.structs.replace(result, movement=moved, warnings=warnings)


def _result(
    before: State, fitted: Fitted, monitor: Monitor, id: str, threads: int | None
) -> tuple[State, Result]:
    outlook = forecast(fitted.state, threads)
    state = replace(
        fitted.state, sequence=before.sequence + 1, expectations=outlook.expectations, tails=outlook.tails
    )
    return state, Result(
        portfolio=state.portfolio,
        sequence=state.sequence,
        event=id,
        valuation=(state if state.ledger else before).valuation,
        filter=state.settings.filter,
        horizon=state.horizon,
        total=outlook.total,
        lines=outlook.lines,
        diversification_benefit=outlook.diversification_benefit,
        cash_flows=outlook.cash_flows,
        discounted=outlook.discounted,
        risk_adjustment=outlook.risk_adjustment,
        one_year=one_year(state, outlook, threads) if state.settings.one_year and state.ledger else None,
        actual_vs_expected=monitor.actual_vs_expected(),
        incurred_vs_expected=monitor.incurred,
        alerts=alerts(monitor, outlook),
        diagnostics=Diagnostics(ess=fitted.ess),
        warnings=warnings_of(fitted, outlook) if state.ledger else ("No cell is left in the portfolio.",),
        judgement=_judgement(state),
    )


def _needs_refit(state: State, basis: State) -> bool:
    def read_by_the_filter(each: State) -> object:
        return each.timeline, each.horizon, each.settings.judgement.in_fit

    return bool(state.ledger) and read_by_the_filter(state) != read_by_the_filter(basis)


def _unchanged(state: State, threads: int | None) -> Fitted:
    return fit_cells(state, InputCells({}, {}, {}), threads)


def _judged(state: State, event: Assumptions, threads: int | None) -> Fitted:
    basis = with_assumptions(state, event)
    return refitted(basis, threads) if _needs_refit(state, basis) else _unchanged(basis, threads)


def _corrected(before: State, after: State, changes: Changes, threads: int | None) -> State | None:
    """The state with the event's restatements and none of its new cells; None if it restates nothing."""
    resized = any(
        before.ledger.get(line, {}).get(origin, Row()).entries for line, origin in changes.exposures
    )
    if not (changes.restated or changes.case_restated or resized):
        return None
    if not (changes.new or changes.case_new):
        return after
    ledger = corrected_ledger(before.ledger, after.ledger)
    return valued(refitted(replace(before, ledger=ledger), threads).state, threads)


def _about_the_basis(state: State, basis: State) -> Iterator[str]:
    if state.ledger and basis.timeline != state.timeline:
        yield (
            f"This valuation falls between the earlier ones, so the portfolio now has {basis.timeline}. "
            f"Developments are counted in those periods, and the horizon is {basis.horizon}."
        )
    elif state.ledger and basis.horizon != state.horizon:
        yield f"The horizon follows the data, and moves from development {state.horizon} to {basis.horizon}."
        if basis.settings.judgement.about(state.portfolio).tail:
            yield f"The tail factor now applies from development {basis.horizon}. Judge it again if it is too high."


def _about_what_is_left(before: State, after: State) -> Iterator[str]:
    if before.ledger and after.ledger and after.timeline != before.timeline:
        yield (
            f"The portfolio now has {after.timeline}, and the horizon is {after.horizon}. A judgement that names "
            "a development or a horizon is read in those periods, so check the ones that came later."
        )


def revalued(state: State, result: Result, threads: int | None = None) -> Result:
    """The state's own result, after a change to the settings that `filters.model.settings.VALUATION` names."""
    outlook = forecast(state, threads)
    return msgspec.structs.replace(
        result,
        total=outlook.total,
        lines=outlook.lines,
        diversification_benefit=outlook.diversification_benefit,
        cash_flows=outlook.cash_flows,
        discounted=outlook.discounted,
        risk_adjustment=outlook.risk_adjustment,
        one_year=one_year(state, outlook, threads) if state.settings.one_year else None,
    )


def warm_up(settings: Settings) -> None:
    """Compile or load the kernels, so that the first real event does not wait for them."""
    small = Settings(filter=settings.filter, particles=16, scenarios=16, horizon=3)
    cells = [
        Cell(line=line, origin=origin, development=j, incremental=(9.0 + origin) / j, case_reserve=9.0 / j)
        for line in "ab"
        for origin in range(1, 4)
        for j in range(1, 5 - origin)
    ]
    update(State("default", small), Event(id="warm-up", cells=tuple(cells)), threads=1)


def _judgement(state: State) -> Judgement | None:
    """The judgements that concern this portfolio, for the record."""
    judgement = state.settings.judgement.about(state.portfolio)
    return None if judgement == Judgement() else judgement

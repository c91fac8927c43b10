"""`update(state, event) -> (state, result)`: the one function behind every way in."""

from dataclasses import replace

import msgspec

from filters.fit import changes_in, fit_cells
from filters.model.settings import Settings
from filters.monitoring.actual_vs_expected import Monitor
from filters.monitoring.alerts import alerts
from filters.monitoring.movement import movement
from filters.monitoring.warnings import warnings_of
from filters.reserve.forecast import forecast
from filters.reserve.one_year import one_year
from filters.results import Diagnostics, Result
from filters.smc.state import State
from filters.triangle.judgement import Judgement
from stream.events.cells import Cell, Event
from stream.validation import validate


def update(state: State, event: Event, threads: int | None = None) -> tuple[State, Result]:
    """Pure: the arguments are not changed, and the same ones give the same bytes on any number of threads.

    A known cell is ignored, a new one absorbed, and a changed one restated. Raises `InputError`.
    """
    before, monitor = state, Monitor(state)
    fitted = fit_cells(*validate(state, event), threads, monitor)
    outlook = forecast(fitted.state, threads)
    state = replace(fitted.state, sequence=before.sequence + 1, expectations=outlook.expectations)
    return state, Result(
        portfolio=state.portfolio,
        sequence=state.sequence,
        event=event.id,
        valuation=state.valuation,
        filter=state.settings.filter,
        horizon=state.horizon,
        total=outlook.total,
        lines=outlook.lines,
        diversification_benefit=outlook.diversification_benefit,
        cash_flows=outlook.cash_flows,
        discounted=outlook.discounted,
        risk_adjustment=outlook.risk_adjustment,
        one_year=one_year(state, outlook, threads) if state.settings.one_year else None,
        movement=movement(before, state, fitted.changes) if before.sequence else None,
        actual_vs_expected=monitor.actual_vs_expected(),
        incurred_vs_expected=monitor.incurred,
        alerts=alerts(monitor, outlook),
        diagnostics=Diagnostics(ess=fitted.ess),
        warnings=(*event.warnings, *warnings_of(fitted, outlook)),
        judgement=_judgement(state),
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


def has_changes(state: State, event: Event) -> bool:
    """Whether the event holds a cell or an exposure that is new or changed."""
    return bool(changes_in(*validate(state, event)))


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

"""The reserve: scenarios of all outstanding cells, summed by origin, line and portfolio."""

import dataclasses
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from filters.arrays import Floats, Integers
from filters.kernels.runtime.threads import for_each
from filters.model.glm import Model
from filters.reserve import risk_measures
from filters.reserve.cells import FutureCells, forecast_lines, origin_runs, reserved
from filters.reserve.discounting import discount_factors
from filters.reserve.risk_measures import Draws
from filters.reserve.scenarios import Scenarios, project
from filters.reserve.systemic_risk import SystemicRisk
from filters.results import CalendarShock, Discounted, Interval, LineSummary, RiskAdjustment, Summary
from filters.smc import calendar_shock, resampling
from filters.smc.particles import Posterior
from filters.smc.state import Expectations, State, Tails
from filters.triangle.ledger import Row

FEW_ORIGINS = 16  # So few are summarised sooner than a second thread could be woken.


class LineForecast(NamedTuple):
    """The outstanding cells with the mean of each, and the scenarios of their sum."""

    origins: Integers
    developments: Integers
    means: Floats
    payments: Floats
    present_values: Floats  # The same as `payments`, if there is no discounting.
    systemic: SystemicRisk


class Forecast(NamedTuple):
    total: Summary
    lines: dict[str, LineSummary]
    diversification_benefit: dict[str, float]
    cash_flows: dict[str, float]
    payments: Floats  # The scenarios of the total.
    details: dict[str, LineForecast]  # For the lines that have anything outstanding.
    horizon: int
    discounted: Discounted | None
    risk_adjustment: RiskAdjustment | None

    @property
    def expectations(self) -> Expectations:
        return {
            line: _of_each_origin(each.origins[within], each.means[within])
            for line, each in self.details.items()
            if (within := each.developments <= self.horizon).any()
        }

    @property
    def tails(self) -> Tails:
        return {
            line: _by_origin(each.origins[beyond], each.means[beyond])
            for line, each in self.details.items()
            if (beyond := each.developments > self.horizon).any()
        }


def forecast(state: State, threads: int | None = None) -> Forecast:
    model, settings, count = state.model, state.settings, state.settings.scenarios
    wanted = {line: wanted_cells(state, model, line) for line in forecast_lines(state)}
    lines, details, whole, values = {}, {}, Draws(*np.zeros((4, count))), np.zeros(count)
    for line, scenarios in project(state, model, wanted, count, threads):
        cells, columns = wanted[line], scenarios.payments[:count]
        origins = cells.groups[0, -1] + 1
        amounts, expected = (
            each.T[:origins, :count].sum(axis=0) for each in (scenarios.payments, scenarios.expected)
        )
        draws = Draws(amounts, expected, *scenarios.sources[:, :count])
        worth = columns[:, -1].copy() if settings.discount else amounts
        details[line] = LineForecast(*cells[:2], scenarios.cell_means, amounts, worth, scenarios.systemic)
        lines[line] = _line_summary(state, model, line, _Drawn(cells, scenarios, draws), threads)
        whole = Draws(*map(np.add, whole, draws))
        values += worth
    payments = whole.payments
    reporting = [line for line, rows in state.ledger.items() if any(row.entries for row in rows.values())]
    lines = {line: lines.get(line) or _line_summary(state, model, line, None) for line in reporting}
    error = math.sqrt(math.fsum(each.simulation_error**2 for each in lines.values()))
    if len(lines) == len(details) == 1:  # Its scenarios are the total's, and need not be sorted again.
        (only,) = lines.values()
        total = Summary(**{name: getattr(only, name) for name in Summary.__struct_fields__})
    else:
        total = _sum_of(state, list(lines.values()), error, whole)
    if not lines or len({each.exposure for each in lines.values()}) < len(lines):
        # Lines with equal exposures may be parts of one cover, whose premium would then be counted twice.
        total = replace(total, exposure=None, loss_ratio=None)
    benefit = {
        key: risk_measures.diversification_benefit(
            sorted(each.risk_margin[key] for each in lines.values()), margin
        )
        for key, margin in total.risk_margin.items()
    }
    by_line = {line: each.payments for line, each in details.items()}
    for line, shares in risk_measures.tail_shares(by_line, payments, settings.quantiles).items():
        by_level = dict(zip(map(risk_measures.level_key, settings.quantiles), shares, strict=True))
        allocated = {key: margin * by_level[key] for key, margin in total.risk_margin.items()}
        lines[line] = replace(lines[line], allocated_margin=allocated)
    flows = _cash_flows(state, model, [each[:3] for each in details.values()])
    valued = _valued(
        state, total, lines, {line: each.present_values for line, each in details.items()}, values
    )
    return Forecast(total, lines, benefit, flows, payments, details, state.horizon, *valued)


def wanted_cells(state: State, model: Model, line: str) -> FutureCells:
    """A column for each origin with anything outstanding; with discounting, a last for their present value."""
    cells = FutureCells.by_origin(*reserved(state, model, line))
    if not state.settings.discount or not len(cells.origins):
        return cells
    factors = discounts(state, model, cells.origins, cells.developments)
    last = np.full(len(factors), cells.groups.max() + 1)
    return cells._replace(groups=np.vstack([cells.groups, last]), worth=np.vstack([cells.worth, factors]))


class _Drawn(NamedTuple):
    cells: FutureCells
    scenarios: Scenarios
    draws: Draws  # Of the whole line.


def _line_summary(
    state: State, model: Model, line: str, drawn: _Drawn | None, threads: int | None = 1
) -> LineSummary:
    settings, rows = state.settings, state.ledger[line]
    summaries: dict[int, Summary] = {}
    open_after, tails, error, flows = {}, {}, 0.0, {}
    if drawn is not None:
        cells, scenarios, _ = drawn
        means = _of_each_origin(cells.origins, scenarios.cell_means)
        worth = _of_each_origin(cells.origins, scenarios.cell_means * cells.worth[-1])
        listed = list(means)

        def summarise(column: int) -> None:
            origin, payments = listed[column], scenarios.payments[: settings.scenarios, column]
            summaries[origin] = risk_measures.summarise(
                rows[origin].paid,
                risk_measures.distribution(math.fsum(means[origin]), payments, settings.quantiles),
                risk_measures.standard_error(scenarios.expected[:, column], scenarios.ancestor_groups),
                rows[origin].exposure,
                math.fsum(worth[origin]) if settings.discount else None,
            )

        for_each(summarise, len(listed), threads if len(listed) > FEW_ORIGINS else 1)
        error = risk_measures.standard_error(
            drawn.draws.expected, scenarios.ancestor_groups[: settings.scenarios]
        )
        at_horizon, beyond = cells.developments == model.horizon, cells.developments > model.horizon
        open_after = _by_origin(cells.origins[at_horizon], scenarios.open_after[at_horizon])
        tails = _by_origin(cells.origins[beyond], scenarios.cell_means[beyond])
        flows = _cash_flows(state, model, [(*cells[:2], scenarios.cell_means)])
    nothing, no_value = (
        risk_measures.distribution(0.0, None, settings.quantiles),
        0.0 if settings.discount else None,
    )
    origins = {
        model.timeline.origin_label(origin): _with_case_reserve(
            state,
            row,
            summaries.get(origin) or risk_measures.summarise(row.paid, nothing, 0.0, row.exposure, no_value),
            open_after.get(origin),
            tails.get(origin, 0.0),
        )
        for origin, row in rows.items()
        if row.entries
    }
    posterior = state.fit.posteriors.get(line)
    return LineSummary(
        **asdict(_sum_of(state, list(origins.values()), error, drawn and drawn.draws)),
        calendar_shock=drawn and _calendar_shock(state, model, line, drawn),
        views=drawn and drawn.scenarios.views,
        allocated_margin=nothing.quantiles,
        cash_flows=flows,
        origins=origins,
        parameters={} if posterior is None else parameter_intervals(model, posterior),
    )


def _calendar_shock(state: State, model: Model, line: str, drawn: _Drawn) -> CalendarShock | None:
    """If the latest diagonal is more likely than not a shock."""
    posterior = state.fit.posteriors.get(line)
    if posterior is None or posterior.scaling.shock is None:
        return None
    ordinary, temporary, lasting = calendar_shock.chances(posterior).tolist()
    lasting += ordinary
    if ordinary > 0.5 or not min(temporary, lasting) > 0:
        return None
    means = []
    for lasts in (False, True):
        posteriors = state.fit.posteriors | {line: calendar_shock.given(posterior, lasts)}
        supposed = dataclasses.replace(state, fit=dataclasses.replace(state.fit, posteriors=posteriors))
        wanted = {line: FutureCells.summed(*drawn.cells[:2])}
        means += [
            float(each.cell_means.sum())
            for _, each in project(supposed, model, wanted, state.settings.scenarios, 1)
        ]
    return CalendarShock(
        period=state.valuation,
        size=posterior.scaling.shock - 1,
        reading="lasting" if lasting > temporary else "temporary",
        chance_lasting=lasting,
        mean_if_temporary=means[0],
        mean_if_lasting=means[1],
    )


def _with_case_reserve(
    state: State, row: Row, summary: Summary, open_at_horizon: float | None, tail: float
) -> Summary:
    """If the origin has one for its latest payments. One that is past the horizon keeps its own open.

    A tail factor pays what is open at the horizon, as far as it goes, so that is not counted twice.
    """
    case = (
        row.case_reserves.get(row.entries[-1].development)
        if row.case_entries and state.uses_case_reserves
        else None
    )
    if case is None:
        return summary
    still_open = case if open_at_horizon is None else open_at_horizon
    return _with_ibnr(summary, case, max(still_open - tail, 0.0) if tail > 0 else still_open)


def _with_ibnr(summary: Summary, case: float, open_at_horizon: float) -> Summary:
    return replace(
        summary,
        case_reserve=case,
        open_at_horizon=open_at_horizon,
        ibnr=summary.mean + open_at_horizon - case,
    )


def _sum_of(state: State, parts: list[Summary], error: float, draws: Draws | None) -> Summary:
    """It has an exposure only if every part has one, since a loss ratio on some of the premium would mislead."""
    exposures = [each.exposure for each in parts if each.exposure is not None]
    summary = risk_measures.summarise(
        math.fsum(each.paid for each in parts),
        risk_measures.distribution(
            math.fsum(each.mean for each in parts), draws and draws.payments, state.settings.quantiles
        ),
        error,
        math.fsum(exposures) if len(exposures) == len(parts) else None,
        math.fsum(each.present_value or 0.0 for each in parts) if state.settings.discount else None,
    )
    summary = replace(summary, variance_shares=risk_measures.variance_shares(draws))
    if all(each.case_reserve is None for each in parts):
        return summary
    case = math.fsum(each.case_reserve or 0.0 for each in parts)
    return _with_ibnr(summary, case, math.fsum(each.open_at_horizon or 0.0 for each in parts))


def _valued(
    state: State, total: Summary, lines: dict[str, LineSummary], by_line: dict[str, Floats], values: Floats
) -> tuple[Discounted | None, RiskAdjustment | None]:
    settings, discounted, adjustment = state.settings, None, None
    mean = total.mean if total.present_value is None else total.present_value
    if settings.discount:
        discounted = Discounted(
            **asdict(risk_measures.distribution(mean, values, settings.quantiles)),
            rates=settings.discount,
            lines={
                line: risk_measures.distribution(
                    each.present_value or 0.0, by_line.get(line), settings.quantiles
                )
                for line, each in lines.items()
            },
        )
    if settings.risk_adjustment is not None:
        adjustment = risk_measures.risk_adjustment(settings.risk_adjustment, mean, by_line, values, lines)
    return discounted, adjustment


def _by_origin(origins: Integers, values: Floats) -> dict[int, float]:
    return dict(zip(origins.tolist(), values.tolist(), strict=True))


def _of_each_origin(origins: Integers, values: Floats) -> dict[int, tuple[float, ...]]:
    firsts, _ = origin_runs(origins)
    bounds, figures = [*firsts.tolist(), len(origins)], values.tolist()
    return {
        origin: tuple(figures[bounds[k] : bounds[k + 1]]) for k, origin in enumerate(origins[firsts].tolist())
    }


def parameter_intervals(model: Model, posterior: Posterior) -> dict[str, Interval]:
    """The parameters that are learnt, with the power in any case, and φ for amounts in the input's money."""
    error_model = model.error_model(posterior.parameters, len(posterior.weights))
    dispersion = model.dispersion_in_money(error_model.dispersion, error_model.power, posterior.scaling.unit)
    values = {"power": error_model.power, "dispersion": dispersion, **posterior.parameters}
    fixed = {
        name: Interval(*[float(each[0])] * 3) for name, each in values.items() if each.min() == each.max()
    }
    sample = resampling.systematic(posterior.weights, len(posterior.weights), None)
    return {
        name: fixed.get(name) or risk_measures.interval(each, posterior.weights, sample)
        for name, each in values.items()
    }


def periods_ahead(state: State, model: Model, origins: Integers, developments: Integers) -> Integers:
    """From 0, for the next period. A cell that is overdue is expected in that one."""
    return (model.calendars(origins, developments) - state.fit.now - 1).clip(min=0)


def discounts(state: State, model: Model, origins: Integers, developments: Integers) -> Floats:
    """What a payment of 1 in each of some cells is worth at the valuation."""
    ahead = periods_ahead(state, model, origins, developments)
    return discount_factors(state.settings.discount or (0.0,), ahead, model.timeline.periods_per_year)


def _cash_flows(
    state: State, model: Model, parts: Iterable[tuple[Integers, Integers, Floats]]
) -> dict[str, float]:
    """`parts` hold the origins, developments and means of cells."""
    if not (columns := [np.concatenate(each) for each in zip(*parts, strict=True)]):
        return {}
    flows = np.bincount(periods_ahead(state, model, *columns[:2]), columns[2])
    return {
        model.timeline.calendar_label(state.fit.now + 1 + k): flow for k, flow in enumerate(flows.tolist())
    }

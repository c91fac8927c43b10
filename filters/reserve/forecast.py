"""The reserve: scenarios of all outstanding cells, summed by origin, line and portfolio."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from filters.arrays import Floats, Integers
from filters.model.glm import Model
from filters.reserve import risk_measures
from filters.reserve.discounting import discount_factors
from filters.reserve.scenarios import FutureCells, Scenarios, outstanding, project
from filters.results import Discounted, Interval, LineSummary, RiskAdjustment, Summary
from filters.smc import resampling
from filters.smc.particles import Posterior
from filters.smc.state import Expectations, State, Tails


class LineForecast(NamedTuple):
    """The outstanding cells with the mean of each, and the scenarios of their sum."""

    origins: Integers
    developments: Integers
    means: Floats
    payments: Floats
    present_values: Floats  # The same as `payments`, if there is no discounting.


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
            line: dict(zip(each.origins[beyond].tolist(), each.means[beyond].tolist(), strict=True))
            for line, each in self.details.items()
            if (beyond := each.developments > self.horizon).any()
        }


def forecast(state: State, threads: int | None = None) -> Forecast:
    model, settings, count = state.model, state.settings, state.settings.scenarios
    wanted = {line: wanted_cells(state, model, line) for line in state.fit.posteriors}
    lines, details, payments, values = {}, {}, np.zeros(count), np.zeros(count)
    for line, scenarios in project(state, model, wanted, count, threads):
        cells, columns = wanted[line], scenarios.payments[:count]
        amounts = columns[:, : cells.groups[0, -1] + 1].sum(axis=1)
        worth = columns[:, -1].copy() if settings.discount else amounts
        details[line] = LineForecast(*cells[:2], scenarios.cell_means, amounts, worth)
        lines[line] = _line_summary(state, model, line, _Drawn(cells, scenarios, amounts))
        payments += amounts
        values += worth
    reporting = [line for line, rows in state.ledger.items() if any(row.entries for row in rows.values())]
    lines = {line: lines.get(line) or _line_summary(state, model, line, None) for line in reporting}
    error = math.sqrt(math.fsum(each.simulation_error**2 for each in lines.values()))
    total = _sum_of(state, list(lines.values()), error, payments)
    if len({each.exposure for each in lines.values()}) < len(lines):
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


def by_origin(origins: Integers, developments: Integers) -> FutureCells:
    """One column of scenarios for each origin."""
    groups = np.unique(origins, return_inverse=True)[1][None].astype(np.int64)
    return FutureCells(origins, developments, groups, np.ones(groups.shape))


def wanted_cells(state: State, model: Model, line: str) -> FutureCells:
    """A column for each origin with anything outstanding; with discounting, a last for their present value."""
    cells = by_origin(*outstanding(state, model, line))
    if not state.settings.discount or not len(cells.origins):
        return cells
    factors = discounts(state, model, cells.origins, cells.developments)
    last = np.full(len(factors), cells.groups.max() + 1)
    return cells._replace(groups=np.vstack([cells.groups, last]), worth=np.vstack([cells.worth, factors]))


class _Drawn(NamedTuple):
    cells: FutureCells
    scenarios: Scenarios
    amounts: Floats  # The scenarios of the whole line.


def _line_summary(state: State, model: Model, line: str, drawn: _Drawn | None) -> LineSummary:
    settings, rows = state.settings, state.ledger[line]
    reserved, error, flows = {}, 0.0, {}
    if drawn is not None:
        cells, scenarios, _ = drawn
        means = _of_each_origin(cells.origins, scenarios.cell_means)
        worth = _of_each_origin(cells.origins, scenarios.cell_means * cells.worth[-1])
        for column, origin in enumerate(means):
            reserved[origin] = risk_measures.summarise(
                rows[origin].paid,
                risk_measures.distribution(
                    math.fsum(means[origin]),
                    scenarios.payments[: settings.scenarios, column],
                    settings.quantiles,
                ),
                risk_measures.standard_error(scenarios.expected[:, column], scenarios.ancestor_groups),
                rows[origin].exposure,
                math.fsum(worth[origin]) if settings.discount else None,
            )
        error = risk_measures.standard_error(
            np.einsum("sg->s", scenarios.expected[:, : len(means)]), scenarios.ancestor_groups
        )
        flows = _cash_flows(state, model, [(*cells[:2], scenarios.cell_means)])
    nothing, no_value = (
        risk_measures.distribution(0.0, None, settings.quantiles),
        0.0 if settings.discount else None,
    )
    origins = {
        model.timeline.origin_label(origin): reserved.get(origin)
        or risk_measures.summarise(row.paid, nothing, 0.0, row.exposure, no_value)
        for origin, row in rows.items()
        if row.entries
    }
    posterior = state.fit.posteriors.get(line)
    return LineSummary(
        **asdict(_sum_of(state, list(origins.values()), error, None if drawn is None else drawn.amounts)),
        allocated_margin=nothing.quantiles,
        cash_flows=flows,
        origins=origins,
        parameters={} if posterior is None else parameter_intervals(model, posterior),
    )


def _sum_of(state: State, parts: list[Summary], error: float, payments: Floats | None) -> Summary:
    """It has an exposure only if every part has one, since a loss ratio on some of the premium would mislead."""
    exposures = [each.exposure for each in parts if each.exposure is not None]
    return risk_measures.summarise(
        math.fsum(each.paid for each in parts),
        risk_measures.distribution(
            math.fsum(each.mean for each in parts), payments, state.settings.quantiles
        ),
        error,
        math.fsum(exposures) if len(exposures) == len(parts) else None,
        math.fsum(each.present_value or 0.0 for each in parts) if state.settings.discount else None,
    )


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


def _of_each_origin(origins: Integers, values: Floats) -> dict[int, tuple[float, ...]]:
    distinct, firsts = np.unique(origins, return_index=True)
    bounds, figures = [*firsts.tolist(), len(origins)], values.tolist()
    return {origin: tuple(figures[bounds[k] : bounds[k + 1]]) for k, origin in enumerate(distinct.tolist())}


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

"""The reserve: scenarios of all outstanding cells, summed by origin, line and portfolio."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from filters import risk
from filters.arrays import Floats, Integers
from filters.cloud import Cloud
from filters.model import Model
from filters.results import Interval, LineSummary, Summary
from filters.scenarios import Cells, Scenarios, outstanding, simulate
from filters.state import State


class LineForecast(NamedTuple):
    """The outstanding cells with the mean of each, and the scenarios of their sum."""

    origins: Integers
    developments: Integers
    means: Floats
    payments: Floats


class Forecast(NamedTuple):
    total: Summary
    lines: dict[str, LineSummary]
    diversification_benefit: dict[str, float]
    cash_flows: dict[str, float]
    payments: Floats  # The scenarios of the total.
    details: dict[str, LineForecast]  # For the lines that have anything outstanding.


def forecast(state: State, threads: int | None = None) -> Forecast:
    model, levels, count = state.model, state.settings.quantiles, state.settings.scenarios
    wanted = {line: by_origin(*outstanding(state, model, line)) for line in state.fit.clouds}
    lines, details, payments = {}, {}, np.zeros(count)
    for line, scenarios in simulate(state, model, wanted, count, threads):
        cells = wanted[line]
        details[line] = LineForecast(*cells[:2], scenarios.cell_means, scenarios.payments[:count].sum(axis=1))
        lines[line] = _line_summary(state, model, line, cells, scenarios)
        payments += details[line].payments
    reporting = [line for line, rows in state.ledger.items() if any(row.entries for row in rows.values())]
    lines = {line: lines.get(line) or _line_summary(state, model, line, None, None) for line in reporting}
    paid, mean = (math.fsum(getattr(each, name) for each in lines.values()) for name in ("paid", "mean"))
    error = math.sqrt(math.fsum(each.simulation_error**2 for each in lines.values()))
    total = risk.summarise(paid, mean, error, payments, levels)
    benefit = {
        key: risk.diversification_benefit(sorted(each.risk_margin[key] for each in lines.values()), margin)
        for key, margin in total.risk_margin.items()
    }
    return Forecast(total, lines, benefit, _cash_flows(model, state.fit.now, details), payments, details)


def by_origin(origins: Integers, developments: Integers) -> Cells:
    """One column of scenarios for each origin."""
    groups = np.unique(origins, return_inverse=True)[1][None].astype(np.int64)
    return Cells(origins, developments, groups, np.ones(groups.shape))


def _line_summary(
    state: State, model: Model, line: str, cells: Cells | None, scenarios: Scenarios | None
) -> LineSummary:
    levels, count = state.settings.quantiles, state.settings.scenarios
    paid = {origin: row.paid for origin, row in state.ledger[line].items() if row.entries}
    nothing = risk.summarise(0.0, 0.0, 0.0, None, levels)
    origins = {origin: replace(nothing, paid=amount) for origin, amount in paid.items()}
    whole = replace(nothing, paid=math.fsum(paid.values()))
    if cells is not None and scenarios is not None:
        means = np.bincount(cells.groups[0], scenarios.cell_means).tolist()
        for column, origin in enumerate(np.unique(cells.origins).tolist()):
            error = risk.standard_error(scenarios.expected[:, column], scenarios.families)
            origins[origin] = risk.summarise(
                paid[origin], means[column], error, scenarios.payments[:count, column], levels
            )
        error = risk.standard_error(np.einsum("sg->s", scenarios.expected), scenarios.families)
        whole = risk.summarise(
            whole.paid, math.fsum(means), error, scenarios.payments[:count].sum(axis=1), levels
        )
    cloud = state.fit.clouds.get(line)
    return LineSummary(
        **asdict(whole),
        origins={model.timeline.origin_label(origin): summary for origin, summary in origins.items()},
        parameters={} if cloud is None else parameter_intervals(model, cloud),
    )


def parameter_intervals(model: Model, cloud: Cloud) -> dict[str, Interval]:
    """The parameters that are learnt, with the power in any case, and φ for amounts in the input's money."""
    law = model.law(cloud.parameters, len(cloud.weights))
    dispersion = (
        np.log1p(law.dispersion) if law.lognormal else law.dispersion * cloud.frame.unit ** (2 - law.power)
    )
    values = {"power": law.power, "dispersion": dispersion, **cloud.parameters}
    fixed = {
        name: Interval(*[float(each[0])] * 3) for name, each in values.items() if each.min() == each.max()
    }
    return {name: fixed.get(name) or risk.interval(each, cloud.weights) for name, each in values.items()}


def _cash_flows(model: Model, now: int, details: dict[str, LineForecast]) -> dict[str, float]:
    """A cell that is overdue is expected in the next period."""
    if not details:
        return {}
    ahead = np.concatenate(
        [model.calendars(each.origins, each.developments) - now - 1 for each in details.values()]
    )
    flows = np.bincount(ahead.clip(min=0), np.concatenate([each.means for each in details.values()]))
    return {model.timeline.calendar_label(now + 1 + k): flow for k, flow in enumerate(flows.tolist())}

"""Warnings, in an actuary's words, about thin samples and odd data."""

import math
from collections.abc import Iterator

import numpy as np

from filters.fit import Fitted, filter_of
from filters.model.glm import Model
from filters.monitoring import case_warnings
from filters.number_format import decimals_for, some_of
from filters.paper import checks as checks
from filters.reserve.cells import case_fit, with_case_reserves
from filters.reserve.forecast import Forecast
from filters.results import LineSummary
from filters.smc import pruning
from filters.smc.state import State
from filters.triangle import exposure
from filters.triangle.ledger import Rows
from filters.triangle.periods import parse_period

FEW_PAYMENTS = 12
NOISY = 0.03
# An exposure may be a premium if paid to date over it is within these.
PREMIUM_LIKE, HIGH_LOSS_RATIO = (0.005, 1.5), 2.0


def warnings_of(fitted: Fitted, forecast: Forecast) -> tuple[str, ...]:
    state, model = fitted.state, fitted.state.model
    found = list(_about_the_event(fitted, forecast))
    found += case_warnings.about_the_event(fitted)
    for line, summary in forecast.lines.items():
        prefix = f"{line}: " if list(forecast.lines) != ["all"] else ""
        texts = (
            *_about_a_line(state, model, line),
            *_about_the_reserve(summary, _judged_origins(state, line)),
            *case_warnings.about_a_line(state, line, summary),
        )
        found += [prefix + text for text in texts]
    return (*found, *_about_judgement(state))


def _about_the_event(fitted: Fitted, forecast: Forecast) -> Iterator[str]:
    label, total = fitted.state.timeline.origin_label, forecast.total
    restated = [f"{line} {label(origin)} at development {j}" for line, origin, j in fitted.changes.restated]
    restated += [f"the exposure of {line} {label(i)}" for line, i in fitted.changes.exposures_restated]
    if restated:
        yield f"Restated: {some_of(restated)}. The reserve is now as if the new figures had been given all along."
    yield from filter_of(fitted.state).warnings(fitted.ess)
    if total.simulation_error > NOISY * abs(total.mean) > 0:
        share = total.simulation_error / abs(total.mean)
        yield f"The reserve moves by about {share:.0%} from one seed to the next. Use more particles and scenarios."


def _about_a_line(state: State, model: Model, line: str) -> Iterator[str]:
    if line not in state.fit.posteriors:
        reserve = (
            "rests on the case reserves alone"
            if case_fit(state, line)
            else "is given as zero. Set it by other means"
        )
        yield f"There is no payment to learn from, so the reserve {reserve}."
        return
    # Only the origins that the filter still follows, so that a long history costs nothing.
    oldest = pruning.oldest_open(model, state.fit.now)
    rows = {origin: row for origin, row in state.ledger[line].items() if row.entries}
    recent = {origin: row for origin, row in rows.items() if origin >= oldest}
    yield from _about_amounts(model, recent, len(recent) == len(rows))
    yield from _about_coverage(model, rows, oldest, state.fit.now, state.fit.steps)
    label, volumes = model.timeline.origin_label, state.fit.posteriors[line].scaling.volumes
    dormant = [origin for origin, row in recent.items() if exposure.is_dormant(row, state.fit.steps)]
    held = with_case_reserves(state, line)
    if idle := [origin for origin in dormant if origin not in held]:
        yield f"No reserve is held for origin {some_of([*map(label, idle)])}: there is no exposure and no payment."
    if odd := [
        label(i) for i, volume in volumes.items() if volume.replaced and i in recent and i not in dormant
    ]:
        yield (
            f"The exposure of origin {some_of(odd)} is missing, not positive, or far out of line with the payments. "
            "It was set aside, and the origin sized by its neighbour and its own payments."
        )


def _judged_origins(state: State, line: str) -> set[str]:
    judgement = state.settings.judgement.about(state.portfolio, line)
    ratios = (*judgement.loss_ratio, *judgement.bornhuetter_ferguson)
    return {state.timeline.origin_label(parse_period(each.origin).number) for each in ratios}


def _about_the_reserve(summary: LineSummary, judged: set[str]) -> Iterator[str]:
    if shock := summary.calendar_shock:
        decimals, side = decimals_for(summary.mean), "above" if shock.size > 0 else "below"
        yield (
            f"Payments in {shock.period} were {abs(shock.size):.0%} {side} their forecast. "
            f"That is read as more likely {shock.reading}, with a {shock.chance_lasting:.0%} chance that it lasts. "
            f"The reserve would be {shock.mean_if_temporary:,.{decimals}f} if it is temporary, and "
            f"{shock.mean_if_lasting:,.{decimals}f} if it lasts. The next diagonal will tell."
        )
    exposed = {
        origin: each for origin, each in summary.origins.items() if (each.exposure or 0) > 0 and each.mean > 0
    }
    paid, exposure = (
        math.fsum(getattr(each, name) for each in summary.origins.values() if (each.exposure or 0) > 0)
        for name in ("paid", "exposure")
    )
    # An exposure that is not a premium, such as a count of policies, has no loss ratio to be high.
    if exposed and PREMIUM_LIKE[0] * exposure < paid < PREMIUM_LIKE[1] * exposure:
        high = {
            origin: f"{origin} ({each.loss_ratio:.0%})"
            for origin, each in exposed.items()
            if (each.loss_ratio or 0) > HIGH_LOSS_RATIO and each.mean > each.paid
        }
        for is_judged, advice in (
            (False, "rests on few payments. Consider an expected loss ratio as a judgement."),
            (True, "rests on a judgement. Check its `mean`: 70% is written 0.7."),
        ):
            if named := [text for origin, text in high.items() if (origin in judged) == is_judged]:
                ratio = f"the loss ratio of origin {some_of(named)}"
                yield f"If the exposure is a premium, {ratio} is very high, and {advice}"


def _about_amounts(model: Model, rows: Rows, is_all: bool) -> Iterator[str]:
    amounts = np.array([each.amount for row in rows.values() for each in row.increments])
    positive, negative = int(np.sum(amounts > 0)), int(np.sum(amounts < 0))
    if is_all and positive < FEW_PAYMENTS:
        yield f"Only {positive} of the cells hold a payment, so the reserve rests largely on the priors."
    if model.family in ("gamma", "lognormal") and positive < len(amounts):
        yield (
            f"{len(amounts) - positive} of the increments are not positive, which the {model.family} family "
            "cannot fit. They count as paid but were passed over in the fit, so the reserve may be too high."
        )
    elif negative and model.family != "gaussian":
        future = "none is forecast" if model.as_in_paper else "the forecast allows for more like them"
        yield f"{negative} of the increments are negative. They count as recoveries, and {future}."


def _about_coverage(model: Model, rows: Rows, oldest: int, now: int, step: int) -> Iterator[str]:
    timeline, horizon = model.timeline, model.horizon
    reached = {origin: row.entries[-1].development for origin, row in rows.items()}
    furthest = max((j for i, j in reached.items() if not exposure.is_dormant(rows[i], step)), default=horizon)
    if furthest > horizon:
        yield (
            f"Cells past the horizon, development {horizon}, count as paid but are not modelled. "
            "Set a longer horizon to reserve for them."
        )
    elif furthest < horizon:
        yield f"The data ends at development {furthest}; from there to {horizon} the curve is extrapolated."
    if young := [
        i
        for i, j in reached.items()
        if j <= horizon and 12 * model.ages[j - 1] < timeline.origin_months - 0.5
    ]:
        yield (
            f"Origin {some_of([*map(timeline.origin_label, young)])} has not ended. Its reserve is for the whole "
            "period, with the claims that have yet to occur."
        )
    behind = [i for i, j in reached.items() if j < min(horizon, furthest) and timeline.calendar(i, j) < now]
    if overdue := [timeline.origin_label(origin) for origin in behind if origin >= oldest]:
        yield (
            f"Origin {some_of(overdue)} has no figure for {timeline.calendar_label(now)}. "
            "Its reserve covers all that follows its last known cell."
        )
    if dropped := [timeline.origin_label(i) for i, j in reached.items() if j < horizon and i < oldest]:
        yield f"Origin {some_of(dropped)} stopped short of the horizon long ago, and is taken as settled."
    span = range(max(min(rows), oldest), max(rows))
    if absent := [timeline.origin_label(origin) for origin in span if origin not in rows]:
        yield f"Origin {some_of(absent)} has no cell, so no reserve is held for it."


def _about_judgement(state: State) -> Iterator[str]:
    """A judgement that meets nothing is most likely a slip."""
    judgement = state.settings.judgement
    for each in judgement.items:
        lines = [rows for line, rows in state.ledger.items() if each.covers(state.portfolio, line)]
        if not lines and each.portfolio in (None, state.portfolio):
            yield f"A judgement names the line {each.line}, which this portfolio does not have."
    for cell in judgement.exclude:
        rows = _rows_of(state, cell.portfolio, cell.line, cell.origin)
        if rows is not None and not any(
            e.development == cell.development for row in rows.values() for e in row.entries
        ):
            yield f"Origin {cell.origin} has no cell at development {cell.development} to exclude."
    for ratio in (*judgement.loss_ratio, *judgement.bornhuetter_ferguson):
        rows = _rows_of(state, ratio.portfolio, ratio.line, ratio.origin)
        if rows is not None and not any(row.entries and (row.exposure or 0) > 0 for row in rows.values()):
            yield f"The expected loss ratio of origin {ratio.origin} is unused: it needs a cell and an exposure."


def _rows_of(state: State, portfolio: str | None, line: str | None, origin: str | int) -> Rows | None:
    """An origin's row in each line that a judgement covers; None if it is about another portfolio."""
    if portfolio not in (None, state.portfolio):
        return None
    number = parse_period(origin).number
    found = [rows[number] for name, rows in state.ledger.items() if line in (None, name) and number in rows]
    return dict(enumerate(found))

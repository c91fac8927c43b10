"""Warnings about case reserves that are missing, odd or unused."""

from collections.abc import Iterator

from filters.case.averages import Sum
from filters.fit import Fitted
from filters.number_format import decimals_for, some_of
from filters.reserve.case_view import is_out_of_scale
from filters.reserve.cells import case_fit
from filters.results import LineSummary
from filters.smc.state import State

# Case reserves still open at the horizon are worth a warning from this share of the reserve.
MUCH_OPEN = 0.1
# The views are far apart if one is this many times the other.
FAR_APART = 2.0


def about_the_event(fitted: Fitted) -> Iterator[str]:
    state, changes = fitted.state, fitted.changes
    if state.settings.paid_only:
        return
    if not state.uses_case_reserves:
        if any(row.case_entries for rows in state.ledger.values() for row in rows.values()):
            yield (
                f"The {state.settings.filter} filter models payments only, so the case reserves are kept but not "
                "used. The marginal filter uses them."
            )
        return
    label = state.timeline.origin_label
    if restated := [
        f"{line} {label(origin)} at development {j}" for line, origin, j in changes.case_restated
    ]:
        yield f"Case reserves restated: {some_of(restated)}."
    waiting = [
        f"{line} {label(origin)} at development {j}"
        for line, origin, j in changes.case_new
        if j not in state.ledger[line][origin].paid_to_date
    ]
    if waiting:
        yield f"The case reserve of {some_of(waiting)} is kept, and will be used once paid to date is known there."


def about_a_line(state: State, line: str, summary: LineSummary) -> Iterator[str]:
    if (fit := case_fit(state, line)) is None:
        return
    label, rows, decimals = (
        state.timeline.origin_label,
        state.ledger[line],
        decimals_for(summary.mean or summary.paid),
    )
    odd = {label(origin): rows[origin].case_reserves[j] for origin, j in fit.record.set_aside}
    if negative := [origin for origin, amount in odd.items() if amount < 0]:
        yield (
            f"The case reserve of origin {some_of(negative)} is negative: incurred is less than paid. "
            "It was left out of the forecast. Check the figure."
        )
    if large := [origin for origin, amount in odd.items() if amount > 0]:
        yield (
            f"The case reserve of origin {some_of(large)} is many times anything that the line has incurred. "
            "It was left out of the forecast. Check the figure and its unit; if it is right, add to the reserve for it."
        )
    if is_out_of_scale(state.model, fit):
        yield "Case reserves are far too large for the payments, so the case view has no weight. Check their unit."
    elif not fit.sums[Sum.CASE].any():
        yield "Every case reserve is zero, so the case view has no weight."
    elif summary.views and min(means := [view.mean for view in summary.views.values()]) * FAR_APART < max(
        means
    ):
        yield (
            f"The views are far apart: {means[0]:,.{decimals}f} by payments and {means[1]:,.{decimals}f} by case "
            "reserves. Look at both before you rely on their blend."
        )
    if missing := [
        origin for origin, each in summary.origins.items() if each.case_reserve is None and each.mean
    ]:
        yield (
            f"Origin {some_of(missing)} has no case reserve for its latest payments. Its forecast leans on the "
            "paid view, and all of it counts in the line's IBNR."
        )
    if (still_open := summary.open_at_horizon or 0.0) > MUCH_OPEN * abs(summary.mean):
        yield (
            f"Case reserves of {still_open:,.{decimals}f} are expected to be still open at development "
            f"{state.horizon}, and are not in the reserve. Set a longer horizon, or a tail factor."
        )

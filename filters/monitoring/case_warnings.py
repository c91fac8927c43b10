"""Warnings about case reserves that are missing, odd or unused."""

from collections import defaultdict
from collections.abc import Iterator

from filters.case.averages import Sum
from filters.case.checks import NEXT_TO_NOTHING
from filters.case.state import CaseRecord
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
# Why a case reserve was set aside, and what to do.
NEGATIVE = ("is negative: incurred is less than paid", "Check the figure")
BROKEN = (
    "is on another scale than the line's earlier ones",
    "Check the whole period's figures and their unit",
)
TOO_LARGE = (
    "is many times what the line has held",
    "Check the figure and its unit; if it is right, add to the reserve for it",
)
NOTHING = ("is zero or next to it, which looks like a gap in the data", "Check the figure and its unit")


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
    decimals = decimals_for(summary.mean or summary.paid)
    yield from _about_those_set_aside(state, line, fit.record)
    if is_out_of_scale(state.model, fit):
        yield "Case reserves are far too large for the payments, so the case view has no weight. Check their unit."
        return
    if not fit.sums[Sum.CASE].any():
        yield "Every case reserve is zero, next to it or left out, so the case view has no weight."
    elif summary.views and not fit.record.is_broken:
        paid, case = summary.views["paid"].mean, summary.views["case"].mean
        if min(paid, case) * FAR_APART < max(paid, case):
            yield (
                f"The views are far apart: {paid:,.{decimals}f} by payments and {case:,.{decimals}f} by case "
                "reserves. Look at both before you rely on their blend."
            )
    if missing := [
        origin for origin, each in summary.origins.items() if each.case_reserve is None and each.mean
    ]:
        yield (
            f"Origin {some_of(missing)} has no case reserve for its latest payments. Its forecast leans on the "
            "paid view, and all of it counts in the line's IBNR."
        )
    has_tail = state.settings.judgement.about(state.portfolio, line).tail
    if (still_open := summary.open_at_horizon or 0.0) > MUCH_OPEN * abs(summary.mean) and not has_tail:
        yield (
            f"Case reserves of {still_open:,.{decimals}f} are expected to be still open at development "
            f"{state.horizon}, and are not in the reserve. Set a longer horizon, or a tail factor."
        )


def _about_those_set_aside(state: State, line: str, record: CaseRecord) -> Iterator[str]:
    rows, found = state.ledger[line], defaultdict(list)
    for origin, j in record.set_aside:
        case, paid = rows[origin].case_reserves[j], abs(float(rows[origin].paid_to_date[j]))
        if case < -NEXT_TO_NOTHING * paid:
            found[NEGATIVE].append(origin)
        elif record.is_broken:
            found[BROKEN].append(origin)
        elif case > NEXT_TO_NOTHING * paid:
            found[TOO_LARGE].append(origin)
        elif paid and record.latest:
            found[NOTHING].append(origin)
    for (fault, cure), origins in found.items():
        named = some_of([*map(state.timeline.origin_label, origins)])
        yield f"The case reserve of origin {named} {fault}. It was left out of the forecast. {cure}."

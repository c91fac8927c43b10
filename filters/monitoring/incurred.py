"""Actual against expected for incurred amounts, and the alert that case reserves have moved against payments."""

import math
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from filters.arrays import Floats
from filters.case.adequacy import Shift
from filters.case.outcome import CaseOutcome
from filters.number_format import decimals_for
from filters.results import ActualVsExpected, Alert, CellOutcome, GroupOutcome
from filters.smc.state import State
from filters.triangle.changes import Changes

_NORMAL = NormalDist()
_END = _NORMAL.inv_cdf(0.95)


def compare_incurred(
    state: State, changes: Changes, outcomes: dict[str, list[CaseOutcome]]
) -> tuple[ActualVsExpected | None, tuple[Alert, ...]]:
    """For the diagonals that the event added to or restated. The figures are changes in incurred over a period."""
    places = [
        *((line, origin, entry.development) for line, origin, entry in changes.new),
        *changes.case_new,
        *changes.case_restated,
    ]
    touched = {(line, state.timeline.calendar(origin, development)) for line, origin, development in places}
    cells: list[CellOutcome] = []
    groups, alerts = [], []
    for line, diagonals in outcomes.items():
        for each in (each for each in diagonals if (line, each.cells.calendar) in touched):
            period = state.timeline.calendar_label(each.cells.calendar)
            if len(each.actual):
                cells += _cells(state, line, period, each)
                groups.append(_group(line, period, each))
            if each.shift:
                alerts.append(_alert(state, line, each.cells.calendar, each.shift))
    if not cells:
        return None, tuple(alerts)
    actual, expected = math.fsum(cell.actual for cell in cells), math.fsum(cell.expected for cell in cells)
    return ActualVsExpected(
        actual=actual, expected=expected, groups=tuple(groups), cells=tuple(cells)
    ), tuple(alerts)


def _cube_root_normal(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The mean and SD of the cube root of a gamma amount over its mean, by Wilson and Hilferty."""
    ninth = (variance / mean**2).clip(1e-18, 4.0) / 9
    return 1 - ninth, np.sqrt(ninth)


def _cells(state: State, line: str, period: str, outcome: CaseOutcome) -> Iterator[CellOutcome]:
    mean = outcome.expected
    centre, sd = _cube_root_normal(mean, outcome.own_variance + outcome.shared_variance * mean**2)
    low, high = (mean * (centre + side * _END * sd).clip(min=0.0) ** 3 for side in (-1, 1))
    figures = np.array([outcome.actual, mean, low, high]) - outcome.opening
    scores = (np.cbrt(outcome.actual / mean) - centre) / sd
    columns = (outcome.cells.origins, outcome.cells.developments, *figures, scores)
    for origin, development, actual, expected, least, most, score in zip(
        *(each.tolist() for each in columns), strict=True
    ):
        yield CellOutcome(
            line=line,
            origin=state.timeline.origin_label(origin),
            development=development,
            period=period,
            actual=actual,
            expected=expected,
            low=least,
            high=most,
            percentile=_NORMAL.cdf(score),
        )


def _group(line: str, period: str, outcome: CaseOutcome) -> GroupOutcome:
    """The cells' factors are taken to move together."""
    actual, mean, opening = outcome.actual.sum(), outcome.expected.sum(), outcome.opening.sum()
    variance = outcome.own_variance.sum() + np.sum(np.sqrt(outcome.shared_variance) * outcome.expected) ** 2
    centre, sd = _cube_root_normal(mean, variance)
    return GroupOutcome(
        line=line,
        period=period,
        actual=float(actual - opening),
        expected=float(mean - opening),
        shift=float(actual / mean - 1),
        percentile=_NORMAL.cdf(float((np.cbrt(actual / mean) - centre) / sd)),
    )


def _alert(state: State, line: str, calendar: int, shift: Shift) -> Alert:
    """Of the whole diagonal; or of one cell, where the shift is one origin's."""
    timeline, decimals = state.timeline, decimals_for(max(shift.actual, shift.usual))
    period, origin, development = timeline.calendar_label(calendar), None, None
    figures = f"{shift.actual:z,.{decimals}f} where {shift.usual:z,.{decimals}f} is usual"
    if shift.origin is not None:
        origin, development = (
            timeline.origin_label(shift.origin),
            calendar - timeline.calendar(shift.origin, 0),
        )
        text = f"origin {origin}, development {development}: the case reserve is {figures}. " + (
            "The other origins have not moved with it, so it is taken as news of that origin's claims."
            if shift.is_believed
            else "It was left out of the forecast. Check the figure."
        )
    else:
        text = (
            f"calendar period {period}: case reserves are {'stronger' if shift.units > 0 else 'weaker'} against "
            f"payments than they have been. They are {figures}, a shift of {abs(shift.units):.0f} times the line's "
            "own noise. "
        ) + (
            "That points to a change in reserving practice, so weight has moved to the paid view. "
            "Ask the claims team."
            if shift.is_believed
            else "That is more than a change in reserving practice would do, so the forecast rests on the paid "
            "view. Check the figures and their unit."
        )
    return Alert(
        kind="case_adequacy" if origin is None else "cell",
        line=line,
        origin=origin,
        development=development,
        period=period,
        actual=shift.actual,
        expected=shift.usual,
        percentile=_NORMAL.cdf(shift.units),
        message=f"{line}, {text}" if len(state.ledger) > 1 or line != "all" else text[0].upper() + text[1:],
    )

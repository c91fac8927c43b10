"""Which outcomes surprised the model enough to name. The broadest come first, and then the rarest."""

from collections.abc import Iterator
from typing import get_args

from filters.monitoring.actual_vs_expected import Monitor, StepOutcome
from filters.number_format import decimals_for
from filters.reserve.forecast import Forecast
from filters.results import Alert, AlertKind, CellOutcome, GroupOutcome

# Under the model, the chance that one step raises an alert about its whole period or origin, about any one
# of its lines, and about any one of its cells. The first is the most willing, since it moves the reserve most.
WHOLE_ALARM, LINE_ALARM, CELL_ALARM = 0.03, 0.01, 0.01
# A cell that is out by less than this share of its line's expected payments is not worth a look.
MATERIAL = 0.01


def alerts(monitor: Monitor, outlook: Forecast) -> tuple[Alert, ...]:
    found = [alert for step in monitor.steps.values() for alert in _of_a_step(step, len(outlook.lines))]
    found += monitor.case_alerts
    kinds = get_args(AlertKind)
    return tuple(sorted(found, key=lambda each: (kinds.index(each.kind), -abs(each.percentile - 0.5))))


def _of_a_step(step: StepOutcome, lines: int) -> Iterator[Alert]:
    if step.whole is not None and step.whole[1] < WHOLE_ALARM:
        yield _about_a_group(*step.whole, is_whole=True)
    # A group of one cell would only repeat that cell's alert.
    if len(step.cells) > len(step.lines):
        for group, rarity in step.lines:
            if rarity < (LINE_ALARM / len(step.lines) if step.whole else WHOLE_ALARM):
                yield _about_a_group(group, rarity, is_whole=lines == 1)
    expected = {group.line: abs(group.expected) for group, _ in step.lines}
    for cell, rarity in step.cells:
        is_material = abs(cell.actual - cell.expected) >= MATERIAL * expected[cell.line]
        if rarity < CELL_ALARM / len(step.cells) and is_material:
            yield _about_a_cell(cell, rarity, lines)


def _about_a_group(group: GroupOutcome, rarity: float, is_whole: bool) -> Alert:
    place = f"origin {group.origin}" if group.period is None else f"calendar period {group.period}"
    subject = place[0].upper() + place[1:] if is_whole else f"{group.line}, {place}"
    side = "above" if group.percentile > 0.5 else "below"
    return Alert(
        kind=("origin" if group.period is None else "period") if is_whole else "line",
        line=None if is_whole else group.line,
        origin=group.origin,
        period=group.period,
        actual=group.actual,
        expected=group.expected,
        percentile=group.percentile,
        message=f"{subject}: the cells ran {side} their forecasts together. {_figures(group, rarity)}",
    )


def _about_a_cell(cell: CellOutcome, rarity: float, lines: int) -> Alert:
    subject = f"{cell.line}, origin" if lines > 1 or cell.line != "all" else "Origin"
    side = "high" if cell.percentile > 0.5 else "low"
    return Alert(
        kind="cell",
        line=cell.line,
        origin=cell.origin,
        development=cell.development,
        period=cell.period,
        actual=cell.actual,
        expected=cell.expected,
        percentile=cell.percentile,
        message=f"{subject} {cell.origin}, development {cell.development} is {side}. {_figures(cell, rarity)}",
    )


def _figures(outcome: CellOutcome | GroupOutcome, rarity: float) -> str:
    decimals = decimals_for(max(abs(outcome.actual), abs(outcome.expected)))
    odds = "under 1 in 10,000" if rarity < 1e-4 else f"about 1 in {float(f'{1 / rarity:.1g}'):,.0f}"
    return (
        f"Paid {outcome.actual:z,.{decimals}f} against {outcome.expected:z,.{decimals}f} expected; "
        f"the chance of a surprise this large was {odds}."
    )

"""Tell a mistake from a surprise, by the ledger alone, so that a whole file is checked without a fit.

What is plainly a mistake is refused unless the event confirms it. What is doubtful is taken with an alert.
docs/sign-off.md gives the rules in words, and how often real data meets them.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise

from filters.errors import InputError
from filters.number_format import decimals_for
from filters.results import Alert, AlertKind
from filters.smc.state import State
from filters.triangle.changes import Changes
from filters.triangle.ledger import Row, Rows
from filters.triangle.periods import Timeline, parse_period
from stream.events.payments import Payments, month_of, parse_day

LONGEST_GAP_MONTHS = 60
TIMES = 100
# In a line with fewer payments than this, one claim can be a hundred times all that came before.
ENOUGH_PAYMENTS = 10
# An origin that has paid no more than this many times its exposure may be real, however sudden.
PLAUSIBLE_LOSS_RATIO = 5.0
# A late development's yardstick is at least this share of the most that any origin has paid.
SMALLEST_YARDSTICK = 0.03
SEVERAL = 3

Cells = dict[str, list[tuple[int, int]]]  # Origins and developments, by line.


class Implausible(InputError):
    """The event is plainly a mistake, unless its sender confirms it."""

    CURE = (
        'Correct it. If it is right, confirm it: give --confirm, or `"confirm": true` in an event, or name an '
        "inbox table like claims.confirmed.csv."
    )

    @classmethod
    def of(cls, portfolio: str, id: str, cause: str) -> "Implausible":
        return cls(f"portfolio {portfolio!r}, event {id!r}: {cause} {cls.CURE}")


def mistake_in(state: State, changes: Changes) -> str | None:
    """The first plain mistake among the changes to a state's ledger."""
    timeline = state.timeline
    paid = _by_line([*((line, i, entry.development) for line, i, entry in changes.new), *changes.restated])
    case = _by_line([*changes.case_new, *changes.case_restated])
    calendars = {
        timeline.calendar(*cell) for part in (paid, case) for cells in part.values() for cell in cells
    }
    found = [_far_ahead(timeline, _valuations(state)[-1:], calendars)]
    for line, cells in paid.items():
        before, after = state.ledger.get(line, {}), changes.ledger[line]
        found += [_too_large(timeline, line, before, after, cells), _too_small(line, before, after, cells)]
    for line, cells in _by_line(changes.restated).items():
        found.append(_restated_too_small(timeline, line, state.ledger[line], changes.ledger[line], cells))
    for line, cells in case.items():
        found.append(_case_too_large(timeline, line, state.ledger.get(line, {}), changes.ledger[line], cells))
    return next(filter(None, found), None)


def mistake_in_payments(
    state: State, message: Payments, timeline: Timeline, latest: int | None
) -> str | None:
    """`latest` is the last calendar period that holds any earlier payment or cell."""
    months = {month_of(parse_day(date)) + timeline.lead for date in {each.date for each in message.payments}}
    calendars = {(month - timeline.first_age) // timeline.development_months + 1 for month in months}
    if latest is not None and (cause := _far_ahead(timeline, [latest], calendars)):
        return cause
    sums: dict[tuple[str, str | int], float] = defaultdict(float)
    for payment in message.payments:
        sums[payment.line, payment.origin] += payment.amount
    largest = {
        line: _most_paid(state.ledger.get(line, {}), ENOUGH_PAYMENTS) for line in {line for line, _ in sums}
    }
    for (line, origin), amount in sums.items():
        row = state.ledger.get(line, {}).get(parse_period(origin).number, Row())
        if abs(amount) > TIMES * largest[line] > 0 and not _within_exposure(amount, row):
            return (
                f"line {line!r}, origin {origin} pays {_money(amount)}, which is {abs(amount) / largest[line]:,.0f} "
                "times the most that any origin has paid in all. The unit may be wrong."
            )
    return None


def _by_line(places: Iterable[tuple[str, int, int]]) -> Cells:
    cells: Cells = defaultdict(list)
    for line, origin, development in places:
        cells[line].append((origin, development))
    return cells


def _valuations(state: State) -> list[int]:
    """The latest calendar periods that hold a cell, in order."""
    return sorted(
        {
            state.timeline.calendar(origin, j)
            for rows in state.ledger.values()
            for origin, row in rows.items()
            for j in [e.development for e in row.entries[-2:]]
            + [e.development for e in row.case_entries[-1:]]
        }
    )[-2:]


def _beyond(known: list[int], calendars: Iterable[int]) -> list[int]:
    return [*known, *sorted(each for each in calendars if not known or each > known[-1])]


def _far_ahead(timeline: Timeline, latest: list[int], calendars: set[int]) -> str | None:
    for earlier, later in pairwise(_beyond(latest, calendars)):
        if (months := (later - earlier) * timeline.development_months) > LONGEST_GAP_MONTHS:
            return (
                f"it has a valuation of {timeline.calendar_label(later)}, which is {months / 12:,.3g} years after "
                f"the one before, {timeline.calendar_label(earlier)}. An origin or a date may be mistyped."
            )
    return None


def _within_exposure(amount: float, *rows: Row | None) -> bool:
    """The first positive exposure counts. Give the stored row first: a file in a wrong unit has wrong premiums too."""
    exposures = (row.exposure for row in rows if row and row.exposure and row.exposure > 0)
    return abs(amount) <= PLAUSIBLE_LOSS_RATIO * next(exposures, 0.0)


def _most_paid(rows: Rows, enough: int) -> float:
    """Zero if the line has too few payments to say."""
    increments = [each for row in rows.values() for each in row.increments if each.amount > 0]
    return max(abs(each.paid) for each in increments) if len(increments) >= enough else 0.0


def _amount(row: Row | None, development: int) -> float:
    return (
        next((e.amount for e in reversed(row.increments) if e.development == development), 0.0)
        if row
        else 0.0
    )


def _too_large(
    timeline: Timeline, line: str, before: Rows, after: Rows, cells: list[tuple[int, int]]
) -> str | None:
    """The yardstick is the largest known payment from the development before on, which no forecast much exceeds."""
    changed = set(cells)
    suspects: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
    for i, j in cells:
        amount = _amount(after[i], j)
        neighbour = _amount((before if (i - 1, j) in changed and before else after).get(i - 1), j)
        if abs(amount) > TIMES * abs(neighbour) and not _within_exposure(amount, before.get(i), after[i]):
            suspects[timeline.calendar(i, j)].append((i, j, amount))
    for calendar, found in sorted(suspects.items()):
        known = [each for row in before.values() for each in row.increments if each.amount > 0] + [
            each
            for i, row in after.items()
            for each in row.increments
            if each.amount > 0
            and timeline.calendar(i, each.development) < calendar
            and each.development > (before[i].entries[-1].development if before.get(i, Row()).entries else 0)
        ]
        most = max((abs(each.paid) for each in known), default=0.0)
        large = []
        for i, j, amount in found:
            if abs(amount) > TIMES * SMALLEST_YARDSTICK * most > 0:
                usual = max([SMALLEST_YARDSTICK * most, *(e.amount for e in known if e.development >= j - 1)])
                if abs(amount) > TIMES * usual:
                    large.append((abs(amount) / usual, i, j, amount))
        if large and (len(known) >= ENOUGH_PAYMENTS or min(len(large), len(known)) >= SEVERAL):
            times, i, j, amount = max(large)
            others = f" So are {len(large) - 1} more cells of that valuation." if len(large) > 1 else ""
            return (
                f"line {line!r}, origin {timeline.origin_label(i)}, development {j} pays {_money(amount)}, which is "
                f"{times:,.0f} times the most that could be expected.{others} The unit may be wrong."
            )
    return None


def _too_small(line: str, before: Rows, after: Rows, cells: list[tuple[int, int]]) -> str | None:
    """Paid to date all but vanishes in every origin at once. To restate a wrong diagonal is not that."""
    origins = {i for i, _ in cells if i in before and before[i].paid > 0}
    fallen = [i for i in origins if 0 < after[i].paid < before[i].paid / TIMES]
    if len(fallen) < SEVERAL or any(after[i].paid >= before[i].paid / TIMES for i in origins):
        return None
    # A figure that falls back to the size of the origin's first is a correction.
    if any(after[i].paid > before[i].increments[0].paid / 10 > 0 for i in fallen):
        return None
    old, new = (math.fsum(rows[i].paid for i in fallen) for rows in (before, after))
    return (
        f"in line {line!r}, paid to date of {len(fallen)} origins falls from {_money(old)} to {_money(new)}. "
        "The unit may be wrong."
    )


def _restated_too_small(
    timeline: Timeline, line: str, before: Rows, after: Rows, cells: list[tuple[int, int]]
) -> str | None:
    """A whole triangle in a wrong unit comes oldest first, so that no one event of it looks like `_too_small`.

    A correction brings a cell back to the size of the next origin's, and does not take it far below that.
    """
    fallen = []
    for i, j in cells:
        cumulative = next(each.cumulative for each in after[i].entries if each.development == j)
        new, old, neighbour = (
            next((e.paid if cumulative else e.amount for e in row.increments if e.development == j), 0.0)
            for row in (after[i], before[i], before.get(i + 1, Row()))
        )
        if 0 < new < min(old, neighbour) / TIMES:
            fallen.append((old, new, i, j))
    if len(fallen) < SEVERAL:
        return None
    old, new, i, j = max(fallen)
    return (
        f"line {line!r}, origin {timeline.origin_label(i)}, development {j} is restated from {_money(old)} to "
        f"{_money(new)}, and {len(fallen) - 1} more cells fall likewise. The unit may be wrong."
    )


def _case_too_large(
    timeline: Timeline, line: str, before: Rows, after: Rows, cells: list[tuple[int, int]]
) -> str | None:
    for i, j in cells:
        amount = next(each.amount for each in reversed(after[i].case_entries) if each.development == j)
        near = (each.amount for at in (i, i - 1) for each in before.get(at, Row()).case_entries[-1:])
        if abs(amount) <= TIMES * max(map(abs, near), default=0) or _within_exposure(
            amount, before.get(i), after[i]
        ):
            continue
        known = [abs(each.amount) for row in before.values() for each in row.case_entries if each.amount]
        if len(known) < ENOUGH_PAYMENTS:
            return None
        if abs(amount) > TIMES * (usual := max(*known, _most_paid(before, 1))):
            return (
                f"line {line!r}, origin {timeline.origin_label(i)}, development {j} has an incurred amount or case "
                f"reserve of {_money(amount)}, which is {abs(amount) / usual:,.0f} times the largest so far. "
                "The unit may be wrong."
            )
    return None


def _money(amount: float) -> str:
    return f"{amount:,.{decimals_for(abs(amount))}f}"


def doubts(state: State, changes: Changes) -> tuple[Alert, ...]:
    """Alerts about where an event's new cells lie, whatever their amounts."""
    if not state.ledger:
        return ()
    new = _by_line((line, i, entry.development) for line, i, entry in changes.new)
    return (*_about_the_valuation(state, changes, new), *_about_newcomers(state, changes, new))


def _alert(kind: AlertKind, cause: str, changes: Changes, cells: Cells, **place: str) -> Alert:
    """These cells had no forecast, so they have no percentile but the middle one."""
    actual = math.fsum(_amount(changes.ledger[line][i], j) for line, each in cells.items() for i, j in each)
    message = f"{cause} If that is a mistake, withdraw the event."
    return Alert(kind=kind, actual=actual, expected=0.0, percentile=0.5, message=message, **place)  # type: ignore[arg-type]


def _about_the_valuation(state: State, changes: Changes, new: Cells) -> Iterator[Alert]:
    timeline, label, known = state.timeline, state.timeline.calendar_label, _valuations(state)
    case = {timeline.calendar(i, j) for _, i, j in changes.case_new}
    ahead = _beyond(known[-1:], case | {timeline.calendar(*cell) for cells in new.values() for cell in cells})
    if len(ahead) < 2:
        return
    usual = min(known[-1] - known[0], timeline.periods_per_year) or 1
    skipped = next(((earlier, later) for earlier, later in pairwise(ahead) if later - earlier > usual), None)
    period = skipped[1] if skipped else ahead[-1]
    cells = {line: [c for c in each if timeline.calendar(*c) == period] for line, each in new.items()}
    if skipped:
        cause = (
            f"The valuation moves from {label(skipped[0])} to {label(period)}, and skips what lies between."
        )
        yield _alert("valuation", cause, changes, cells, period=label(period))
        return
    for line, latest in cells.items():
        rows = changes.ledger[line]
        is_row = len(new[line]) > 1 == len({i for i, _ in new[line]})
        if len(latest) == 1 and not is_row:
            behind = sum(
                timeline.calendar(i, row.entries[-1].development) == ahead[-2]
                for i, row in rows.items()
                if row.entries and row.entries[-1].development < state.horizon
            )
            if behind >= SEVERAL:
                origin = timeline.origin_label(latest[0][0])
                cause = (
                    f"In line {line}, origin {origin} alone is valued at {label(period)}, "
                    f"while {behind} open origins stay at {label(ahead[-2])}."
                )
                yield _alert("valuation", cause, changes, {line: latest}, line=line, period=label(period))


def _about_newcomers(state: State, changes: Changes, new: Cells) -> Iterator[Alert]:
    timeline = state.timeline
    for line, cells in new.items():
        known, rows = state.ledger.get(line, {}), changes.ledger[line]
        fresh = sorted({i for i, _ in cells if not known.get(i, Row()).entries})
        late = [i for i in fresh if rows[i].entries[0].development > timeline.periods_per_origin]
        if not known:
            if late:
                cause = (
                    f"Line {line} is new, and starts as late as development "
                    f"{max(rows[i].entries[0].development for i in late)}. It may be a misspelling of another: "
                    f"the portfolio has {', '.join(list(state.ledger)[:10])}."
                )
                yield _alert("new_line", cause, changes, {line: cells}, line=line)
            continue
        for i in fresh:
            if i in late:
                cause = f"starts at development {rows[i].entries[0].development}"
            elif i - 1 not in rows and i + 1 not in rows:
                cause = "has no neighbour"
            else:
                continue
            origin, own = timeline.origin_label(i), {line: [cell for cell in cells if cell[0] == i]}
            text = f"In line {line}, origin {origin} is new, and {cause}."
            yield _alert("new_origin", text, changes, own, line=line, origin=origin)

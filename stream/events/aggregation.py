"""Add payments up by cell, and release the cells of closed periods to the filter.

A closed period's cell with no payment is a zero, which is an observation. A payment for a closed period
changes a released cell, which the filter takes as a restatement. A line may open with a triangle and go on
with payments, but no period takes both: neither could be told to include the other.

Reserve transactions are changes in the case reserve. They are added to the balance that the triangle ended with.
An origin that was open before the transactions began, with no such balance, has no case reserves.
"""

import datetime
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Literal, NamedTuple, cast

import numpy as np
from msgspec import Struct

from filters import limits
from filters.errors import InputError
from filters.triangle.ledger import CaseEntry, Entry, Row
from filters.triangle.periods import Timeline, parse_period
from stream.events.cells import Cell, Event
from stream.events.diagonals import calendar_of
from stream.events.payments import Payment, Payments, month_of, parse_day
from stream.events.sums import EXACT, calendar_period, exact_sums

MOST_CELLS = 250_000
LONGEST_SILENCE_MONTHS = 24


class Key(NamedTuple):
    line: str
    origin: int
    calendar: int


class Closing(Struct, frozen=True, omit_defaults=True):
    """What came of some payments: the last closed calendar period, and the cells for the filter."""

    closed: int | None = None
    event: Event | None = None


@dataclass(frozen=True)
class Aggregator:
    """One portfolio's payments so far. Each method returns a new value."""

    timeline: Timeline | None = None
    closed: int | None = None
    sums: dict[Key, Decimal] = field(default_factory=dict)
    exposures: dict[tuple[str, int], float] = field(default_factory=dict)
    reserve_changes: dict[Key, Decimal] = field(default_factory=dict)
    released: dict[Key, Cell] = field(default_factory=dict)
    # The latest calendar period of each (line, origin) that was given as a cell.
    tabled: dict[tuple[str, int], int] = field(default_factory=dict)
    # What those cells said, for the case reserves that they end with.
    rows: dict[tuple[str, int], Row] = field(default_factory=dict)

    def with_cells(self, event: Event) -> "Aggregator":
        """Note an event of cells, which must keep to the periods before a line's payments."""
        timeline, tabled, starts = self._agreed(event.timeline), dict(self.tabled), self._starts()
        for cell in (cell for cell in event.cells if cell.amount is not None):
            key, calendar = (cell.line, parse_period(cell.origin).number), calendar_of(cell, timeline)
            if calendar >= starts.get(cell.line, calendar + 1):
                raise InputError(
                    f"line {cell.line!r} is added up from payments since "
                    f"{timeline.calendar_label(starts[cell.line])}, so it takes no cell for origin "
                    f"{cell.origin}, development {cell.development}. Send the difference as a payment."
                )
            tabled[key] = max(calendar, tabled.get(key, calendar))
        rows = dict(self.rows)
        for cell in event.cells:
            key = cell.line, parse_period(cell.origin).number
            rows[key] = _with_cell(rows.get(key, Row()), cell)
        return replace(self, timeline=timeline, tabled=tabled, rows=rows)

    def with_payments(self, message: Payments) -> "Aggregator":
        timeline = self._timeline_of(message)
        exposures, ends = dict(self.exposures), self._table_ends()
        paid: list[tuple[Key, float]] = []
        reserved: list[tuple[Key, float]] = []
        for payment in message.payments:
            key = _key_of(payment, timeline)
            if key.calendar <= ends.get(key.line, -1):
                raise InputError(
                    f"line {key.line!r} was given as cells up to {timeline.calendar_label(ends[key.line])}, "
                    f"so it takes no payment of {payment.date}. Send the corrected cell."
                )
            paid.append((key, 0.0 if payment.is_reserve else payment.amount))
            if payment.is_reserve:
                reserved.append((key, payment.amount))
            if payment.exposure is not None:
                exposures[key.line, key.origin] = payment.exposure
        sums, changes = _added(self.sums, paid), _added(self.reserve_changes, reserved)
        if len({key.line for key in sums}) > limits.LINES:
            raise InputError(f"a portfolio holds at most {limits.LINES} lines. Split it.")
        return replace(self, timeline=timeline, sums=sums, reserve_changes=changes, exposures=exposures)

    def closed_by(self, message: Payments, lateness_days: int | None) -> int | None:
        """The last closed calendar period, once an event's `close`, watermark and newest payment count."""
        timeline, ends = self._known_timeline(), []
        if message.close is not None:
            ends.append(end := timeline.end_of(parse_period(message.close)))
            if (end - timeline.first_age) % timeline.development_months:
                raise InputError(
                    f"{message.close} ends inside a period of a portfolio with {timeline}. Close a whole one."
                )
        if message.watermark is not None:
            ends.append(month_of(parse_day(message.watermark)) + timeline.lead)
        if lateness_days is not None and message.payments:
            newest = parse_day(max(payment.date for payment in message.payments))
            day = datetime.date.fromordinal(max(1, newest.toordinal() - lateness_days))
            ends.append(month_of(day) + timeline.lead)
        closed = calendar_period(max(ends), timeline) - 1 if ends else None
        if closed is None or (self.closed is not None and closed <= self.closed):
            return self.closed
        self._check_silence(closed, timeline)
        return closed

    def release(self, message: Payments, closed: int | None) -> Closing:
        """The cells, up to the calendar period `closed`, that are new or changed."""
        timeline = self._known_timeline()
        cells = () if closed is None else self._changed_cells(timeline, closed)
        if not cells:
            return Closing(closed)
        event = Event(
            id=message.id,
            portfolio=message.portfolio,
            cells=cells,
            development_months=cast(Literal[1, 3, 6, 12], timeline.development_months),
            first_age=timeline.first_age,
            year_end=timeline.year_end,
        )
        return Closing(closed, event)

    def after(self, release: Closing) -> "Aggregator":
        released = self.released
        if release.event is not None:
            timeline, released = release.event.timeline, dict(released)
            for cell in release.event.cells:
                key = Key(cell.line, parse_period(cell.origin).number, calendar_of(cell, timeline))
                released[key] = cell
        return replace(self, closed=release.closed, released=released)

    def _agreed(self, timeline: Timeline) -> Timeline:
        if self.timeline not in (None, timeline):
            raise InputError(
                f"the event has {timeline}, but its portfolio has {self.timeline}. Use another portfolio."
            )
        return timeline

    def _timeline_of(self, message: Payments) -> Timeline:
        grains = {payment.period.months for payment in message.payments}
        if len(grains) > 1:
            raise InputError("the origins are periods of different lengths. Spell them all alike.")
        if not grains:
            if self.timeline is None or not self.sums:
                raise InputError(
                    f"portfolio {message.portfolio!r} has no payments to close. Send them first."
                )
            return self.timeline
        (origin_months,) = grains
        usual = self.timeline
        if usual is None or usual.origin_months != origin_months:
            usual = Timeline(origin_months, origin_months, origin_months)
        months = message.development_months or usual.development_months
        if months > origin_months:
            raise InputError("`development_months` is longer than an origin. Shorten it or leave it out.")
        first_age = usual.first_age if months == usual.development_months else months
        year_end = (message.year_end or usual.year_end) if origin_months > 1 else 12
        return self._agreed(Timeline(origin_months, months, first_age, year_end))

    def _known_timeline(self) -> Timeline:
        assert self.timeline is not None, "`with_payments` comes first"
        return self.timeline

    def _table_ends(self) -> dict[str, int]:
        ends: dict[str, int] = {}
        for (line, _), calendar in self.tabled.items():
            ends[line] = max(calendar, ends.get(line, calendar))
        return ends

    def _starts(self) -> dict[str, int]:
        """Each paying line's first period of payments: the one after its cells, or that of its first payment."""
        starts: dict[str, int] = {}
        for key in self.sums:
            starts[key.line] = min(key.calendar, starts.get(key.line, key.calendar))
        return starts | {line: end + 1 for line, end in self._table_ends().items() if line in starts}

    def _check_silence(self, closed: int, timeline: Timeline) -> None:
        """A mistyped year would otherwise close decades as zeros, and a period cannot be reopened."""
        paid = max((key.calendar for key in self.sums if key.calendar <= closed), default=closed)
        if (months := (closed - paid) * timeline.development_months) > LONGEST_SILENCE_MONTHS:
            raise InputError(
                f"this would close the {months} months to {timeline.calendar_label(closed)}, which hold no "
                "payment. Check the dates; if they are right, send a payment of 0 in the last period."
            )

    def _changed_cells(self, timeline: Timeline, last: int) -> tuple[Cell, ...]:
        origins: dict[str, set[int]] = {}
        for line, origin in (*self.tabled, *((k.line, k.origin) for k in self.sums if k.calendar <= last)):
            origins.setdefault(line, set()).add(origin)
        spans = [
            (line, origin, range(max(start, timeline.calendar(origin, 1)), last + 1))
            for line, start in sorted(self._starts().items())
            if line in origins
            for origin in range(min(origins[line]), max(origins[line]) + 1)
        ]
        if sum(len(calendars) for _, _, calendars in spans) > MOST_CELLS:
            raise InputError(f"the payments span more than {MOST_CELLS:,} cells. Check origins and dates.")
        reserved: dict[str, int] = {}  # The period from which each line has case reserves.
        for key in self.reserve_changes:
            reserved[key.line] = min(key.calendar, reserved.get(key.line, key.calendar))
        cells = []
        for line, origin, calendars in spans:
            first = timeline.calendar(origin, 1)
            given = self.rows.get((line, origin), Row()).case_reserves
            opening = given.get(calendars.start - first) if calendars.start > first else 0.0
            balance = Decimal(repr(opening or 0.0))
            since = last + 1 if opening is None else reserved.get(line, last + 1)
            for calendar in range(calendars.start, min(calendars.stop, first + limits.DEVELOPMENTS)):
                key = Key(line, origin, calendar)
                balance = EXACT.add(balance, self.reserve_changes.get(key, 0))
                cell = Cell(
                    line=line,
                    origin=timeline.origin_label(origin),
                    development=calendar - first + 1,
                    incremental=float(self.sums.get(key, 0)),
                    exposure=self.exposures.get((line, origin)),
                    case_reserve=float(balance) if calendar >= since else None,
                )
                if self.released.get(key) != cell:
                    cells.append(cell)
        return tuple(cells)


def _added(sums: dict[Key, Decimal], amounts: list[tuple[Key, float]]) -> dict[Key, Decimal]:
    codes: dict[Key, int] = {}
    cells = np.array([codes.setdefault(key, len(codes)) for key, _ in amounts], np.intp)
    totals = exact_sums(cells, np.array([amount for _, amount in amounts], float), len(codes))
    return sums | {key: EXACT.add(sums.get(key, 0), total) for key, total in zip(codes, totals, strict=True)}


def _with_cell(row: Row, cell: Cell) -> Row:
    paid = {entry.development: entry for entry in row.entries}
    case = {entry.development: entry for entry in row.case_entries}
    if cell.amount is not None:
        paid[cell.development] = Entry(cell.development, cell.amount, cell.cumulative is not None)
    if cell.case_amount is not None:
        case[cell.development] = CaseEntry(cell.development, cell.case_amount, cell.incurred is not None)
    return Row(tuple(paid[j] for j in sorted(paid)), None, tuple(case[j] for j in sorted(case)))


def _key_of(payment: Payment, timeline: Timeline) -> Key:
    origin, month = payment.period, month_of(parse_day(payment.date)) + timeline.lead
    if month < origin.end - origin.months:
        raise InputError(f"the payment of {payment.date} is before its origin, {origin}. Check the two.")
    calendar = calendar_period(month, timeline)
    if calendar - timeline.calendar(origin.number, 1) >= limits.DEVELOPMENTS:
        raise InputError(
            f"the payment of {payment.date} is more than {limits.DEVELOPMENTS} periods after its origin, "
            f"{origin}. Write the origin with its year, like 2023 or 2023Q4."
        )
    return Key(payment.line, origin.number, calendar)

"""Close periods of claim-level payments by Beam's windows and watermark.

The windows say only when a period is complete. The store adds the payments up, by the ids of their events,
so that one counts once however a runner groups and retries them.
"""

import datetime
from typing import Any

import apache_beam as beam
from apache_beam.coders.coders import IntervalWindowCoder
from apache_beam.transforms import trigger
from apache_beam.transforms.window import (
    GlobalWindows,
    IntervalWindow,
    NonMergingWindowFn,
    TimestampedValue,
    WindowFn,
)
from apache_beam.utils.timestamp import Timestamp

from filters.errors import InputError
from filters.triangle.periods import GRAINS
from stream.events.messages import as_message
from stream.events.payments import Payments, month_of, parse_day

DAY = 86_400
EPOCH = datetime.date(1970, 1, 1)
# A backfill may come with a watermark that is decades past its payments.
LATEST_SECONDS = 100 * 366 * DAY


def _seconds(day: datetime.date) -> int:
    return (day - EPOCH).days * DAY


def _day(time: Timestamp) -> datetime.date:
    return EPOCH + datetime.timedelta(days=time.micros // (DAY * 10**6))


class CalendarWindows(NonMergingWindowFn):  # type: ignore[misc]
    """Months, quarters, halves or years of a fiscal year, in UTC, each moved `delay` seconds later."""

    def __init__(self, months: int, year_end: int, delay: int) -> None:
        self.months, self.year_end, self.delay = months, year_end, delay

    def assign(self, context: WindowFn.AssignContext) -> list[IntervalWindow]:
        month = month_of(_day(context.timestamp - self.delay))
        first = month - (month - self.year_end) % self.months
        start, end = (datetime.date(each // 12, each % 12 + 1, 1) for each in (first, first + self.months))
        return [IntervalWindow(_seconds(start) + self.delay, _seconds(end) + self.delay)]

    def get_window_coder(self) -> IntervalWindowCoder:
        return IntervalWindowCoder()


class ClosePeriods(beam.PTransform):  # type: ignore[misc]
    """Pass events on, and add one that closes each period of payments when the watermark has passed it.

        events | ClosePeriods(months=3, grace_days=10) | UpdateReserves("reserves")

    A period is `months` long, in a year that ends with the month `year_end`, and stays open for
    `grace_days` after its end. The end of a bounded input closes every period that holds a payment.
    """

    def __init__(self, months: int = 12, *, year_end: int = 12, grace_days: int = 0) -> None:
        super().__init__()
        if months not in GRAINS or year_end not in range(1, 13) or grace_days not in range(36_501):
            raise InputError(
                f"ClosePeriods has months={months!r}, year_end={year_end!r} and grace_days={grace_days!r}. "
                "Give 1, 3, 6 or 12 months, a year_end from 1 to 12, and 0 to 36,500 days."
            )
        self._windows = CalendarWindows(months, year_end, grace_days * DAY)

    def expand(self, events: beam.PCollection) -> beam.PCollection:
        events = events | "Events" >> in_one_window()
        closes = (
            events
            | "Payment months" >> beam.FlatMap(_payment_months, self._windows.delay)
            | "Periods"
            >> beam.WindowInto(
                self._windows,
                trigger=trigger.AfterWatermark(late=trigger.AfterCount(1)),
                accumulation_mode=trigger.AccumulationMode.DISCARDING,
                allowed_lateness=LATEST_SECONDS,
            )
            | beam.GroupByKey()
            | "Close" >> beam.Map(_close, self._windows.delay)
            | "Closes" >> in_one_window()
        )
        return (events | "Backdate" >> beam.Map(_backdated), closes) | beam.Flatten()


def in_one_window() -> beam.PTransform:
    """Beam's state belongs to a key and a window, and a portfolio outlives every window."""
    return beam.WindowInto(GlobalWindows())


def _payments(event: object) -> Payments | None:
    try:
        message = as_message(event)
    except InputError:
        return None  # It is passed on, and refused with its reason there.
    return message if isinstance(message, Payments) and message.payments else None


def _month_starts(message: Payments) -> set[int]:
    """The first and last years are left out, since a period's ends must be dates too."""
    days = {parse_day(payment.date).replace(day=1) for payment in message.payments}
    return {_seconds(day) for day in days if datetime.MINYEAR < day.year < datetime.MAXYEAR}


def _payment_months(event: object, delay: int) -> list[Any]:
    if (message := _payments(event)) is None:
        return []
    return [TimestampedValue((message.portfolio, True), start + delay) for start in _month_starts(message)]


def _backdated(event: object, timestamp: Timestamp = beam.DoFn.TimestampParam) -> Any:
    """Payments that a source stamped with their arrival must still come before the close of their period."""
    message = _payments(event)
    if message is None or message.close is not None or message.watermark is not None:
        return TimestampedValue(event, timestamp)
    return TimestampedValue(event, min([timestamp, *_month_starts(message)]))


def _close(group: tuple[str, object], delay: int, window: IntervalWindow = beam.DoFn.WindowParam) -> Any:
    """A late firing makes the same event again, which is a harmless repeat."""
    after = _day(window.end - delay)
    last = after - datetime.timedelta(days=1)
    return Payments(id=f"window-{last}", portfolio=group[0], watermark=after.isoformat())

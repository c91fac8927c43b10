"""Claim-level payments, and the word that a period is closed."""

import datetime
import math
import re
from typing import Annotated, Literal

from msgspec import Meta, Struct

from filters import limits
from filters.errors import InputError
from filters.triangle.periods import Period, parse_period
from stream.events.audit import Audited, Name

_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def parse_day(text: str) -> datetime.date:
    try:
        if _DAY.fullmatch(text):
            return datetime.date.fromisoformat(text)
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a date. Write it like 2024-03-31.")


def month_of(day: datetime.date) -> int:
    """Months from the start of year 0 to the start of the day's month."""
    return day.year * 12 + day.month - 1


class Payment(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """An amount paid on `date` for an accident of the period `origin`. A recovery is negative."""

    line: Name = "all"
    origin: str | int
    date: Annotated[str, Meta(description="The day of the payment, like 2024-03-31.")]
    amount: float
    exposure: float | None = None
    claim: Name | None = None

    def __post_init__(self) -> None:
        parse_period(self.origin)
        parse_day(self.date)
        for value in (self.amount, self.exposure):
            if value is not None and not (math.isfinite(value) and abs(value) <= limits.AMOUNT):
                raise InputError(f"{value} is not an amount. Give a number within ±{limits.AMOUNT:g}.")

    @property
    def period(self) -> Period:
        return parse_period(self.origin)


class Payments(Audited, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """Payments to gather, then the periods to close.

    `close` names the last period that is complete. `watermark` is a day before which no more payments
    are expected: it closes the periods that ended before it. `development_months` and `year_end` are
    as in an event of cells, and need be given only once.
    """

    payments: tuple[Payment, ...] = ()
    close: str | int | None = None
    watermark: str | None = None
    development_months: Literal[1, 3, 6, 12] | None = None
    year_end: Annotated[int, Meta(ge=1, le=12)] | None = None

    def __post_init__(self) -> None:
        if not self.payments and self.close is None and self.watermark is None:
            raise InputError("the event is empty. Give it `cells`, `payments`, `close` or `watermark`.")
        if self.close is not None:
            parse_period(self.close)
        if self.watermark is not None:
            parse_day(self.watermark)

"""Claim-level payments, and the word that a period is closed."""

import datetime
import math
import re
import unicodedata
from typing import Annotated, Literal

from msgspec import Meta, Struct

from filters import limits
from filters.errors import InputError
from filters.triangle.periods import Period, parse_period
from stream.events.audit import Audited, Name

_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")

TransactionType = Literal["payment", "recovery", "reserve"]
_PART = "indemnity|ind|loss|claim|expenses?|exp|alae|lae|dcc|legal|medical|fees?|costs?"
_AROUND = f"{_PART}|partial|part|final|interim|initial|new|case|change|chg|movement|adjustment|adj|increase|decrease"
_TYPES: dict[TransactionType, re.Pattern[str]] = {
    "payment": re.compile(
        f"(({_AROUND}) )*(payments?|paid|pay|pmt|pymt|paymt|pd|cheque|check|settlement)( ({_AROUND}))*"
        "|loss|indemnity|expenses?|alae|(legal )?fees?"
    ),
    "recovery": re.compile("recovery|recoveries|recov|salvage|subrogation|subro|refund|void|reversal"),
    "reserve": re.compile(
        f"(({_AROUND}) )*(reserves?|res|rsv|rsrv|resv|estimates?|est|outstanding|os|o s|case)( ({_AROUND}))*"
    ),
}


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


def transaction_type(code: str) -> TransactionType | None:
    """What a claims system's code stands for; None unless that is plain. `R` could be two things."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", code[:80]))
    text = " ".join(re.findall(r"[^\W\d_]+", spaced.casefold()))
    return next((name for name, pattern in _TYPES.items() if pattern.fullmatch(text)), None)


class Payment(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """An amount paid on `date` for an accident of the period `origin`. A recovery is negative.

    With the `type` `reserve`, or a code such as `RES`, the amount is a change in the case reserve instead.
    """

    line: Name = "all"
    origin: str | int
    date: Annotated[str, Meta(description="The day of the payment, like 2024-03-31.")]
    amount: float
    exposure: float | None = None
    claim: Name | None = None
    type: Name | None = None

    def __post_init__(self) -> None:
        parse_period(self.origin)
        parse_day(self.date)
        for value in (self.amount, self.exposure):
            if value is not None and not (math.isfinite(value) and abs(value) <= limits.AMOUNT):
                raise InputError(f"{value} is not an amount. Give a number within ±{limits.AMOUNT:g}.")
        if self.type is not None and transaction_type(self.type) is None:
            raise InputError(f"the type {self.type!r} is not known. Give `payment`, `recovery` or `reserve`.")
        if self.type is not None and transaction_type(self.type) == "recovery" and self.amount > 0:
            raise InputError(
                f"the {self.type!r} of {self.date} is positive. Give a recovery as a negative amount."
            )

    @property
    def is_reserve(self) -> bool:
        return self.type is not None and transaction_type(self.type) == "reserve"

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

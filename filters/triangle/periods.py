"""Periods as users spell them, and as the whole numbers that the model counts in."""

import re
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from filters.errors import InputError

GRAINS = {12: "year", 6: "half-year", 3: "quarter", 1: "month"}
_LABEL = re.compile(r"([0-9]{1,4})(?:H([12])|Q([1-4])|-(0[1-9]|1[0-2]))?")


class Period(NamedTuple):
    """The `number`th period of `months` months since the start of year 0."""

    months: int
    number: int

    def __str__(self) -> str:
        year, part = divmod(self.number, 12 // self.months)
        suffix = {12: "", 6: f"H{part + 1}", 3: f"Q{part + 1}", 1: f"-{part + 1:02d}"}[self.months]
        return f"{year}{suffix}"

    @property
    def end(self) -> int:
        """Months from the start of year 0 to the end of this period."""
        return (self.number + 1) * self.months


@lru_cache(maxsize=16_384, typed=True)
def parse_period(label: str | int) -> Period:
    """Read `7`, `2023`, `2023H1`, `2023Q4` or `2023-11`."""
    match = _LABEL.fullmatch(str(label))
    if match is None:
        raise InputError(f"{label!r} is not a period. Write it like 7, 2023, 2023H1, 2023Q4 or 2023-11.")
    year, *parts = match.groups()
    for months, part in zip((6, 3, 1), parts, strict=True):
        if part:
            return Period(months, int(year) * (12 // months) + int(part) - 1)
    return Period(12, int(year))


class Timeline(Struct, frozen=True):
    """How long a portfolio's origins and development periods are, in months.

    `first_age` is the age of an origin at the end of development 1. It is shorter than
    `development_months` when the book is valued part-way through a period (ages 6, 18, 30, …).

    Years, halves and quarters are those of the fiscal year that closes with the month `year_end`,
    and that year is named for the calendar year in which it closes. Months keep their calendar names.
    """

    origin_months: int = 12
    development_months: int = 12
    first_age: int = 12
    year_end: int = 12

    @property
    def lead(self) -> int:
        """The months by which the fiscal year starts before the calendar year of its name."""
        return 12 - self.year_end

    @property
    def periods_per_origin(self) -> int:
        return self.origin_months // self.development_months

    @property
    def periods_per_year(self) -> int:
        return 12 // self.development_months

    @property
    def origins_per_year(self) -> int:
        return 12 // self.origin_months

    def calendar(self, origin: int, development: int) -> int:
        """The calendar period of a cell, counted in development periods."""
        return origin * self.periods_per_origin + development - 1

    def calendar_end(self, calendar: int) -> int:
        """Months from the start of year 0 to the valuation date of a calendar period."""
        return calendar * self.development_months + self.first_age

    def end_of(self, period: Period) -> int:
        """The end of a period that a user named, on the scale of `calendar_end`."""
        return period.end + (self.lead if period.months == 1 else 0)

    def calendar_ending(self, period: Period) -> int:
        """The calendar period that ends when a named one does."""
        return (self.end_of(period) - self.first_age) // self.development_months

    def origin_label(self, origin: int) -> str:
        return str(Period(self.origin_months, origin))

    def calendar_label(self, calendar: int) -> str:
        """Spelt like an origin, or as the month of the valuation where that falls inside a period."""
        if self.first_age == self.development_months > 1:
            return str(Period(self.development_months, calendar))
        return str(Period(1, self.calendar_end(calendar) - 1 - self.lead))

    def __str__(self) -> str:
        text = f"origins by {GRAINS[self.origin_months]}, development by {GRAINS[self.development_months]}"
        if self.first_age != self.development_months:
            text += f" from age {self.first_age} months"
        return f"{text}, years ending with month {self.year_end}" if self.lead else text

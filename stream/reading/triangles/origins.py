"""Put a table's origins and valuations on one scale of months."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from filters.errors import InputError
from filters.triangle.periods import GRAINS, Period
from stream.reading.options import MONTHS, ReadOptions
from stream.reading.parse.dates import Moment, date_order, read_moments
from stream.reading.parse.headers import unit_of
from stream.reading.parse.vocabulary import words
from stream.reading.triangles.records import Records


@dataclass(frozen=True)
class Origins:
    """The period of each distinct label. `lead` is as in `Timeline`; `dated` labels are days or months."""

    periods: list[Period]
    lead: int
    dated: bool


def moments_of(records: Records, role: str, options: ReadOptions, periods: bool = True) -> list[Moment]:
    """The moment of each distinct label of a role."""
    labels, header = records.labels[role], records.header(role)
    every = (
        text
        for name, column in records.labels.items()
        if name not in ("line", "portfolio")
        for text in column.texts
    )
    order = options.date_order or date_order(every, records.table.place, periods)
    unit = unit_of(header) or (MONTHS.get(options.grain) if role == "origin" else None)
    moments = read_moments(labels.texts, unit, order)
    if None in moments:
        code = moments.index(None)
        raise InputError(
            f"{records.at(labels.first_row(code), role)}: {labels.texts[code][:60]!r} is not a period or a "
            "date. Write it like 2023, 2023Q4, 2023-11 or 2023-11-30, or remove the row."
        )
    fiscal = bool({"fiscal", "financial", "fy"} & set(words(header).split()))
    return [moment._replace(fiscal=True) if fiscal else moment for moment in moments if moment]


def longest_grain(months: Iterable[int], at_most: int = 12) -> int:
    """The longest grain that divides every one of these numbers of months."""
    divisor = math.gcd(*months)
    return next(grain for grain in GRAINS if grain <= at_most and divisor % grain == 0)


def fiscal_lead(origins: list[Moment], valuations: list[Moment], options: ReadOptions, place: str) -> int:
    """From the option; else, for origins that are marked as fiscal, from the month of the valuations."""
    if options.year_end:
        return 12 - options.year_end
    months = {moment.month % 12 for moment in valuations if moment.on_calendar}
    if not months or not any(moment.fiscal and not moment.on_calendar for moment in origins):
        return 0
    if (
        len(months) == 1
        and origins[0].months == 12
        and all(moment.closes_month or not moment.day for moment in valuations)
    ):
        return 11 - months.pop()
    raise InputError(
        f"{place}: the origins are fiscal periods, and the dates do not show when the year ends. "
        "Give its last month, as in --year-end 6."
    )


def read_origins(records: Records, valuations: list[Moment], options: ReadOptions) -> Origins:
    moments = moments_of(records, "origin", options)
    if not all(moment.on_calendar for moment in moments):
        for code, moment in enumerate(moments):
            if moment.day:
                labels = records.labels["origin"]
                raise InputError(
                    f"{records.at(labels.first_row(code), 'origin')}: {labels.texts[code]!r} is a date, "
                    "while other origins are periods. Spell all origins alike."
                )
        lead = fiscal_lead(moments, valuations, options, records.table.place)
        return Origins(
            [Period(moment.months, moment.month // moment.months) for moment in moments], lead, False
        )
    months = _grain_of_dates(records, moments, options)
    if options.year_end:
        lead = 12 - options.year_end
    elif options.grain and any((moment.month - moments[0].month) % months for moment in moments):
        lead = 0
    else:
        lead = -_start_of(moments, months) % months
    lead = lead if months > 1 else 0
    return Origins([Period(months, (moment.month + lead) // months) for moment in moments], lead, True)


def _grain_of_dates(records: Records, moments: list[Moment], options: ReadOptions) -> int:
    """The length of origins that are named by a day or a month: `2023-04` may stand for a quarter."""
    named = MONTHS.get(options.grain) or unit_of(records.header("origin"))
    distinct = sorted({moment.month for moment in moments})
    spacing = longest_grain(month - distinct[0] for month in distinct)
    if named and (options.grain or named <= spacing):
        return named
    if not any(moment.day for moment in moments) and len(distinct) < 3:
        return 1
    if len(distinct) == 1:
        raise InputError(
            f"{records.at(0, 'origin')}: one date does not show how long the origin is. "
            "Give --grain year, half, quarter or month."
        )
    return spacing


def _start_of(moments: list[Moment], months: int) -> int:
    """The first month of some origin. A month's last day, or a quarter's last month, marks an end."""
    (month, _), *_ = Counter(moment.month % months for moment in moments).most_common()
    ends = all(moment.closes_month for moment in moments) or month % 3 == 2
    return month + ends

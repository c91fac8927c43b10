"""Work out each record's age in months, however development is counted."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from filters.errors import InputError
from filters.triangle.periods import GRAINS
from stream.reading.options import MONTHS, Counting, ReadOptions
from stream.reading.parse.dates import Moment, count_in, counts_on, is_period, open_ended
from stream.reading.parse.headers import unit_of
from stream.reading.triangles.origins import Origins, longest_grain, moments_of, read_origins
from stream.reading.triangles.records import Records

Integers = NDArray[np.int64]
RecordsByOrigin = dict[tuple[int, int], list[int]]
"""The distinct counts of development, in order, of each series (a portfolio's line) and origin."""

COUNTED = {
    "lag0": "a lag from 0",
    "lag1": "a lag from 1",
    "months": "an age in months",
    "calendar": "a valuation",
}


@dataclass(frozen=True)
class Ages:
    """`step` is the longest that each record's development period can be."""

    origins: Origins
    months: Integers
    step: Integers
    counting: Counting


def read_ages(records: Records, options: ReadOptions, warnings: list[str]) -> Ages:
    """Where there is both a count and a valuation, they must agree."""
    times = [role for role in ("valuation", "payment", "development") if role in records.labels]
    dates = [role for role in times if _holds_periods(records, role, options, len(times) == 1)]
    counts = [role for role in times if role not in dates][-1:]
    valuations = moments_of(records, dates[0], options) if dates else []
    origins = read_origins(records, valuations, options)
    if not counts:
        return _by_valuation(records, dates[0], valuations, origins, warnings)
    if not dates:
        return _by_count(records, counts[0], origins, options, warnings)
    valued = _by_valuation(records, dates[0], valuations, origins, warnings)
    numbers = _counts(records, counts[0])
    if len(valuations) == 1 and any(len(row) > 1 for row in _rows(records, origins, numbers).values()):
        return _stamped(records, _by_count(records, counts[0], origins, options, warnings), valued, warnings)
    try:
        counted = _by_count(records, counts[0], origins, options, [])
    except InputError:
        counted = valued
    slack = records.labels[dates[0]].spread([moment.months for moment in valuations])
    if (
        counted is not valued
        and ((valued.months - slack < counted.months) & (counted.months <= valued.months)).all()
    ):
        return counted
    _check_agreement(records, numbers, valued.months, counts[0], dates[0])
    return valued


def _holds_periods(records: Records, role: str, options: ReadOptions, alone: bool) -> bool:
    if role == "development" and options.development_as:
        return options.development_as == "calendar"
    counts = [count_in(text) for text in records.labels[role].texts]
    texts = records.labels[role].texts
    large = sum(
        is_period(text) and (count is None or count > 1500) for text, count in zip(texts, counts, strict=True)
    )
    if 2 * large > len(texts):
        return True
    origins = [count_in(text) for text in records.labels["origin"].texts]
    if None in counts or any(origin is None or origin > 1500 for origin in origins):
        return False
    if role != "development":
        return alone or not options.development_as
    # Origins are numbered too. Calendar periods then run from each origin's own number to a common last one.
    spans: dict[int, set[int]] = defaultdict(set)
    for origin, count in zip(
        records.labels["origin"].codes.tolist(), records.labels[role].codes.tolist(), strict=True
    ):
        spans[origins[origin] or 0].add(counts[count] or 0)
    starts_at_origin = all(min(span) == origin for origin, span in spans.items())
    return len(spans) > 2 and starts_at_origin and len({max(span) for span in spans.values()}) == 1


def _starts(records: Records, origins: Origins) -> tuple[Integers, Integers]:
    """The first month and the length of each record's origin."""
    labels = records.labels["origin"]
    starts = labels.spread([period.end - period.months for period in origins.periods])
    return starts.astype(np.int64), labels.spread([period.months for period in origins.periods]).astype(
        np.int64
    )


def _by_valuation(
    records: Records, role: str, moments: list[Moment], origins: Origins, warnings: list[str]
) -> Ages:
    labels = records.labels[role]
    starts, lengths = _starts(records, origins)
    ends = [moment.month + moment.months + (origins.lead if moment.on_calendar else 0) for moment in moments]
    ages = labels.spread(ends) - starts
    step = longest_grain((end - ends[0] for end in ends), int(lengths.min()))
    firsts = all(moment.day == 1 for moment in moments)
    months = all(moment.on_calendar and not moment.day for moment in moments)
    if (firsts or months) and step > 1 and (ages % 3 == 1).all():
        if ages.min() == 1 and (firsts or origins.dated or (step < 12 and len(moments) > 1)):
            ages += step - 1
            said = f"the {GRAINS[step]} that starts then"
        else:
            ages -= firsts
            said = "the close of the month before" if firsts else "the close of that month"
        if not origins.dated or ages.min() != step:
            warnings.append(f"{records.table.place}: the valuation {labels.texts[0]} is read as {said}.")
    spelt = [moment.months if not moment.on_calendar else 12 for moment in moments]
    return Ages(origins, ages, np.minimum(labels.spread(spelt), lengths), "calendar")


def _counts(records: Records, role: str) -> Integers:
    labels = records.labels[role]
    counts = [open_ended(text) or count_in(text) for text in labels.texts]
    if counts[0] is None and 0 not in counts and any(map(counts_on, labels.texts[1:2])):
        counts[0] = 0
    for code, count in enumerate(counts):
        if count is None or abs(count) > 20_000:
            raise InputError(
                f"{records.at(labels.first_row(code), role)}: {labels.texts[code][:60]!r} is not a "
                "development period like the others. Give a whole number: a lag, or an age in months."
            )
    return labels.spread([count or 0 for count in counts]).astype(np.int64)


def _rows(records: Records, origins: Origins, counts: Integers) -> RecordsByOrigin:
    series = np.zeros(len(records), np.int64)
    for role in records.labels.keys() & {"portfolio", "line"}:
        series = series * len(records.labels[role].texts) + records.labels[role].codes
    numbers = records.labels["origin"].spread([period.number for period in origins.periods])
    paid = ~np.isnan(records.amounts.values)
    rows: dict[tuple[int, int], set[int]] = defaultdict(set)
    for name, origin, count in zip(*(part[paid].tolist() for part in (series, numbers, counts)), strict=True):
        rows[name, origin].add(count)
    return {key: sorted(row) for key, row in rows.items()}


def _by_count(
    records: Records, role: str, origins: Origins, options: ReadOptions, warnings: list[str]
) -> Ages:
    counts, (_, lengths) = _counts(records, role), _starts(records, origins)
    rows, header = _rows(records, origins, counts), records.header(role)
    unit = unit_of(header or records.labels[role].texts[0].rstrip("0123456789").lstrip("0123456789"))
    seen = {count for row in rows.values() for count in row}
    if records.layout.across == role:  # The headers of empty columns also show how development is counted.
        headed = (count_in(records.table.headers[index]) for index in records.layout.roles["amount"])
        seen |= {count for count in headed if count is not None}
    distinct = sorted(seen) or [1]
    counting = options.development_as or _counting(records, role, rows, distinct, unit, int(lengths.min()))
    if counting == "months":
        return Ages(origins, counts, lengths, counting)
    chosen = MONTHS.get(options.development_grain)
    lags = counts + (counting == "lag0")
    if counting == "lag0" and (spacing := longest_grain(distinct)) > 1 and _in_months(rows, distinct, unit):
        return Ages(origins, counts + spacing, np.minimum(spacing, lengths), counting)
    step = np.full(len(records), unit or chosen or 0)
    if not step[0]:
        step = lengths // _periods_per_origin(records, role, rows, int(lengths.min()))
        if (step < lengths).any():
            warnings.append(
                f"{records.table.place}: development is read by {GRAINS[int(step.min())]}, as each origin "
                f"has {lengths.min() // step.min()} periods more than the next. If not, give "
                "--development-grain."
            )
    return Ages(origins, lags * step, np.minimum(step, lengths), counting)


def _in_months(rows: RecordsByOrigin, distinct: list[int], unit: int | None) -> bool:
    """Whether the counts go up by quarters, halves or years of months."""
    if unit == 1:
        return True
    gaps = [later - earlier for row in rows.values() for earlier, later in pairwise(row)]
    if len(gaps) > 1 and median_low(gaps) in (3, 6, 12):
        return True
    spacing = longest_grain(count - distinct[0] for count in distinct)
    return spacing > 1 and (
        len(distinct) > 2 or (len(distinct) == 2 and (bool(gaps) or distinct[0] % 12 == 0 == spacing % 12))
    )


def _counting(
    records: Records, role: str, rows: RecordsByOrigin, distinct: list[int], unit: int | None, length: int
) -> Counting:
    from_zero = sum(row[0] == 0 for row in rows.values())
    if from_zero:
        at_zero = _counts(records, role) == 0
        second = distinct[distinct.index(0) + 1] if distinct[-1] else 0
        empty = not np.nansum(np.abs(records.amounts.values[at_zero])) and second > 1
        # A lone diagonal, or missing upper-left cells, leave one row of a series that starts at lag 1.
        starts = [row for row in rows.values() if row[0] == second > 0]
        if empty or from_zero < len(starts) + any(len(row) > 1 for row in starts):
            raise InputError(
                f"{records.at(int(at_zero.argmax()), role)}: development 0 is before the origin, since the "
                f"other amounts start at {second}. Correct or remove it, or give --development-as lag0."
            )
        return "lag0"
    if _in_months(rows, distinct, unit):
        return "months"
    if distinct[0] == 0:
        return "lag0"
    own = records.header(role).casefold() == "development"
    if not (own or unit or length == 1) and len(distinct) < 3 and all(count % 3 == 0 for count in distinct):
        if "age" in records.header(role).casefold():
            return "months"
        raise InputError(
            f"{records.at(0, role)}: development {distinct[0]} may be a lag or an age in months. "
            "Give --development-as lag1 or --development-as months."
        )
    return "lag1"


def _periods_per_origin(records: Records, role: str, rows: RecordsByOrigin, length: int) -> int:
    """By how many lags each origin is ahead of the next, where the latest diagonal shows more than one."""
    slopes = Counter(
        row[-1] - rows[name, origin + 1][-1]
        for (name, origin), row in rows.items()
        if (name, origin + 1) in rows
    )
    del slopes[0]
    (slope, seen), *_ = slopes.most_common() or [(1, 0)]
    if slope < 2 or length % slope or length // slope not in GRAINS or 2 * seen <= slopes.total():
        return 1
    whole = all(len(row) == row[-1] - row[0] + 1 and row[0] <= 1 for row in rows.values())
    if seen >= (2 if whole else 3) and 4 * seen >= 3 * slopes.total():
        return slope
    if not whole and records.header(role).casefold() == "development":
        return 1
    raise InputError(
        f"{records.table.place}: an origin has {slope} development periods more than the next, so these may "
        f"be {GRAINS[length // slope]}s. Give --development-grain, as year, half, quarter or month."
    )


def _stamped(records: Records, counted: Ages, valued: Ages, warnings: list[str]) -> Ages:
    """One date on every row is that of the latest diagonal, which may so turn out to be a short one."""
    paid = ~np.isnan(records.amounts.values)
    early = int((counted.months - valued.months)[paid].max(initial=-1000))
    if 0 < early < counted.step.min() and counted.counting != "months":
        raise InputError(
            f"{records.table.place}: the valuation is {early} months before the last lag ends, so either "
            "every diagonal is valued part-way through or only the last. Give development as an age in "
            "months."
        )
    if early:
        warnings.append(
            f"{records.table.place}: the valuation on every row is not the latest diagonal's, and is not "
            "used."
        )
    return counted


def _check_agreement(records: Records, counts: Integers, ages: Integers, count: str, valuation: str) -> None:
    """Each count must stand for one age."""
    usual: dict[int, int] = {}
    for (number, age), _ in Counter(zip(counts.tolist(), ages.tolist(), strict=True)).most_common():
        usual.setdefault(number, age)
    wrong = np.array([usual[number] for number in counts.tolist()]) != ages
    if wrong.any():
        record = int(wrong.argmax())
        raise InputError(
            f"{records.at(record, count)}: development {counts[record]} does not agree with the "
            f"{records.header(valuation)!r} of {records.labels[valuation][record]}. Correct one of them, or "
            f"leave a column out with --column {valuation}= or --column {count}=."
        )

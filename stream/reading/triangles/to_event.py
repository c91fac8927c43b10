"""Check one portfolio's facts against each other, and make its event."""

import math
import re
from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any

from filters import limits
from filters.errors import InputError
from filters.triangle.periods import GRAINS, Period, Timeline
from stream.events.cells import Cell, Event
from stream.reading.options import MONTHS, ReadOptions
from stream.reading.parse.headers import words
from stream.reading.triangles.cumulative import rows_of
from stream.reading.triangles.origins import longest_grain
from stream.reading.triangles.raw_cells import Fact
from stream.reading.triangles.records import telling_column

_TOTAL = re.compile(r"((grand|sub) ?)?totals?( all)?( lines| classes)?")
_MAYBE_TOTAL = re.compile(
    r"\b(totals?|all|combined|summary|sum|overall|aggregate|consolidated|gesamt|summe)\b"
)


def without_totals(facts: list[Fact], warnings: list[str]) -> list[Fact]:
    """Leave out a line or portfolio that is named Total, or is named like it and is the sum of the others."""
    for role in ("line", "portfolio"):
        names = {getattr(fact, role) for fact in facts if fact.amount is not None}
        for name in sorted(name for name in names if _MAYBE_TOTAL.search(words(name))):
            own = [fact for fact in facts if getattr(fact, role) == name]
            scope = {fact.portfolio for fact in own}
            others = [
                fact
                for fact in facts
                if getattr(fact, role) != name and (role != "line" or fact.portfolio in scope)
            ]
            named_total = (
                _TOTAL.fullmatch(words(name)) and role == "line" and any(f.amount is not None for f in others)
            )
            if named_total or (len(names) > 2 and _is_sum(own, others)):
                warnings.append(
                    f"{own[0].source.table.place}: {role} {name!r} is left out, as it is the total of the "
                    "others."
                )
                facts = [fact for fact in facts if getattr(fact, role) != name]
    return facts


def _is_sum(own: list[Fact], others: list[Fact]) -> bool:
    total, parts = (math.fsum(fact.amount or 0 for fact in facts) for facts in (own, others))
    return total != 0 and math.isclose(total, parts, rel_tol=1e-3)


def make_event(facts: list[Fact], options: ReadOptions, warnings: list[str]) -> Event:
    paid = [fact for fact in facts if fact.amount is not None]
    _check_size(paid)
    timeline = _timeline(facts, paid, options, warnings)
    exposures = _exposures(facts)
    amounts = list(_amounts([fact for fact in paid if fact.measure == "paid"], warnings).values())
    if amounts:
        _check_spacing(amounts, timeline, warnings)
    cells: dict[tuple[str, Period, int], dict[str, float | None]] = {}
    for fact in (*amounts, *(fact for fact in paid if fact.measure != "paid")):
        line, origin = fact.line, fact.origin
        development = (fact.age - timeline.first_age) // timeline.development_months + 1
        if development > limits.DEVELOPMENTS:
            raise InputError(
                f"{fact.place}: it is development period {development:,} of origin {origin}, over the limit "
                f"of {limits.DEVELOPMENTS:,}. Correct it, or say how development is counted with "
                "--development-as."
            )
        if abs(fact.amount or 0) > limits.AMOUNT:
            raise InputError(
                f"{fact.source.table.place}: a cell's payments pass ±{limits.AMOUNT:g}. Correct them."
            )
        key = str(fact.kind) if fact.measure == "paid" else fact.measure
        cells.setdefault((line, origin, development), {})[key] = fact.amount
    rows, lines = {key[:2] for key in cells}, {key[0] for key in cells}
    cells |= {
        (line, origin, 1): {} for line, origin in exposures if (line, origin) not in rows and line in lines
    }
    labels = {origin: str(origin) for _, origin, _ in cells}
    unusual: dict[str, Any] = {
        "development_months": timeline.development_months if timeline.periods_per_origin > 1 else None,
        "first_age": timeline.first_age if timeline.first_age < timeline.development_months else None,
        "year_end": timeline.year_end if timeline.lead else None,
    }
    ordered = tuple(
        Cell(
            line=line,
            origin=labels[origin],
            development=lag,
            exposure=exposures.get((line, origin)),
            **cells[line, origin, lag],
        )
        for line, origin, lag in sorted(cells)
    )
    return Event(id="table", portfolio=paid[0].portfolio, cells=ordered, **unusual)


def _check_size(paid: list[Fact]) -> None:
    place = f"{paid[0].source.table.place}: portfolio {paid[0].portfolio!r}"
    if (lines := len({fact.line for fact in paid})) > limits.LINES:
        raise InputError(
            f"{place} has {lines:,} lines, over the limit of {limits.LINES}. Group them, or make them "
            "portfolios with --column portfolio=HEADER."
        )
    first, last = (pick(paid, key=lambda fact: fact.origin.end) for pick in (min, max))
    if (
        last.origin.end - first.origin.end >= limits.ORIGINS * first.origin.months
        or last.origin.end > 120_000
    ):
        raise InputError(
            f"{place} has origins from {first.origin} (row {first.row}) to {last.origin} (row {last.row}), "
            f"over the limit of {limits.ORIGINS:,}. Correct the one that is wrong."
        )


def _timeline(facts: list[Fact], paid: list[Fact], options: ReadOptions, warnings: list[str]) -> Timeline:
    (months, _), *_ = Counter(fact.origin.months for fact in paid).most_common()
    usual = next(fact for fact in paid if fact.origin.months == months)
    for fact in facts:
        if fact.origin.months != months:
            raise InputError(
                f"{fact.source.table.at(fact.row)}: origin {fact.origin} is a {GRAINS[fact.origin.months]}, "
                f"while others are {GRAINS[months]}s. Spell all origins of a portfolio alike."
            )
        if fact.amount is not None and fact.source.lead != usual.source.lead:
            raise InputError(
                f"{fact.source.table.place}: its years end in another month than those of "
                f"{usual.source.table.place}. Spell all origins alike, or give --year-end."
            )
    place = usual.source.table.place
    if MONTHS.get(options.grain, months) != months:
        warnings.append(f"{place}: the origins are {GRAINS[months]}s already, so --grain is not used.")
    ages = {fact.age for fact in paid}
    step = longest_grain((age - usual.age for age in ages), min(fact.step for fact in paid))
    chosen = MONTHS.get(options.development_grain or usual.source.table.declared.development_grain, step)
    if chosen > step:
        raise InputError(
            f"{place}: development goes by {GRAINS[step]} or less. Give a shorter --development-grain, or "
            "none."
        )
    return Timeline(
        months, chosen, (usual.age - 1) % chosen + 1, 12 - usual.source.lead if months > 1 else 12
    )


def _exposures(facts: list[Fact]) -> dict[tuple[str, Period], float]:
    given: dict[tuple[str, Period], Fact] = {}
    for fact in facts:
        if fact.exposure is not None:
            first = given.setdefault((fact.line, fact.origin), fact)
            if first.exposure != fact.exposure:
                raise InputError(
                    f"{fact.source.table.at(fact.row, fact.source.exposure_column)}: {_origin(fact)} has "
                    f"two exposures ({_money(first.exposure)} in {_row(first, fact)} and "
                    f"{_money(fact.exposure)} here). "
                    f"{_cure(first, fact, 'Give it one, or use none with --column exposure=')}"
                )
    return {key: fact.exposure for key, fact in given.items() if fact.exposure is not None}


def _amounts(paid: list[Fact], warnings: list[str]) -> dict[tuple[str, Period, int], Fact]:
    """One fact a cell. Where a cell is given both ways, the cumulative amount is taken."""
    given: dict[tuple[str, Period, int, str | None], Fact] = {}
    repeats = []
    for fact in paid:
        first = given.setdefault((fact.line, fact.origin, fact.age, fact.kind), fact)
        if first.amount != fact.amount:
            raise InputError(
                f"{fact.place}: {_origin(fact)} has this development period twice ({_money(first.amount)} in "
                f"{_row(first, fact)} and {_money(fact.amount)} here). {_cure(first, fact, 'Keep one')}"
            )
        if first is not fact:
            repeats.append(fact)
    if repeats:
        warnings.append(
            f"{repeats[0].place}: it repeats an earlier cell, and counts once ({len(repeats):,} such in all)."
        )
    cells = {key[:3]: fact for key, fact in given.items() if fact.kind == "incremental"}
    for (line, origin, age, kind), fact in given.items():
        if kind == "cumulative":
            increment, before = (
                cells.get((line, origin, age)),
                given.get((line, origin, age - fact.step, kind)),
            )
            if increment and (before or age <= fact.step):
                _check_increment(fact, increment.amount or 0, before.amount or 0 if before else 0)
            cells[line, origin, age] = fact
    return cells


def _check_increment(fact: Fact, increment: float, before: float) -> None:
    """Both may have been rounded."""
    if not math.isclose(before + increment, fact.amount or 0, rel_tol=1e-3, abs_tol=1.5):
        raise InputError(
            f"{fact.place}: the cumulative amount {_money(fact.amount)} is not the one before plus the "
            f"incremental {_money(increment)}. Keep one of the two, or choose with --column amount=HEADER "
            "or --sheet."
        )


def _money(value: float | None) -> str:
    return f"{value:,.15g}"


def _origin(fact: Fact) -> str:
    return f"origin {fact.origin}" + ("" if fact.line == "all" else f" of line {fact.line!r}")


def _row(first: Fact, second: Fact) -> str:
    return (
        f"row {first.row}"
        if first.source.table.place == second.source.table.place
        else first.source.table.at(first.row)
    )


def _cure(first: Fact, second: Fact, otherwise: str) -> str:
    table = first.source.table
    if table.place != second.source.table.place:
        return f"{otherwise}, or choose a sheet with --sheet."
    if table is not second.source.table:
        return f"{otherwise}, or put the name of its line above each triangle."
    if header := telling_column(table, (first.row, second.row)):
        return (
            f"If {header!r} tells them apart, give --column line={header!r} or --column portfolio={header!r}."
        )
    if otherwise == "Keep one" and not first.source.wide:
        return "Keep one; or, to add up payments, name their date with --column payment=HEADER."
    return f"{otherwise}."


def _check_spacing(paid: list[Fact], timeline: Timeline, warnings: list[str]) -> None:
    """Point out what one mistyped period would cause, and refuse increments of unknown length."""
    place, step = paid[0].source.table.place, timeline.development_months
    rows = rows_of(paid)
    gaps = Counter(later.age - earlier.age for row in rows for earlier, later in pairwise(row))
    usual = gaps.most_common(1)[0][0] if gaps.total() > 2 else step
    if usual > step and usual in GRAINS:
        if any(fact.kind == "incremental" for fact in paid):
            raise InputError(
                f"{place}: most increments are {usual} months apart while development goes by "
                f"{GRAINS[step]}, so what each covers is not clear. Give cumulative amounts, or an "
                "increment for every period."
            )
        warnings.append(
            f"{place}: most amounts are {usual} months apart, and are read by {GRAINS[step]} with gaps."
        )
    diagonals: dict[int, list[Fact]] = defaultdict(list)
    for fact in paid:
        diagonals[fact.valuation].append(fact)
    *earlier, latest = sorted(diagonals)
    if (
        earlier
        and len(diagonals[latest]) == 1
        and len(diagonals[earlier[-1]]) > 2 * len({fact.line for fact in paid})
    ):
        warnings.append(
            f"{diagonals[latest][0].place}: this cell alone is valued so late, and sets the valuation."
        )
    origins = sorted({row[0].origin for row in rows})
    for before, after in pairwise(origins):
        if after.end - before.end > 120 and len(origins) > 2:
            warnings.append(f"{place}: there is no origin between {before} and {after}. Check both.")

"""Check one portfolio's cells against each other, and make its event."""

import math
from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any

from filters import limits
from filters.errors import InputError
from filters.triangle.periods import GRAINS, Period, Timeline
from stream.events.cells import Cell, Event
from stream.reading.options import MONTHS, ReadOptions
from stream.reading.triangles.cumulative import rows_of
from stream.reading.triangles.origins import longest_grain
from stream.reading.triangles.raw_cells import RawCell
from stream.reading.triangles.records import telling_column


def make_event(raw: list[RawCell], options: ReadOptions, warnings: list[str]) -> Event:
    """The payments set the timeline, so that it is the same with case reserves and without."""
    observed = [cell for cell in raw if cell.amount is not None]
    _check_size(observed)
    paid = [cell for cell in observed if cell.measure == "paid"]
    timeline = _timeline(
        [cell for cell in raw if cell.measure == "paid" or not paid], paid or observed, options, warnings
    )
    exposures = _exposures(raw)
    amounts = list(_amounts(paid, warnings).values())
    if amounts:
        _check_spacing(amounts, timeline, warnings)
    fields: dict[tuple[str, Period, int], dict[str, float | None]] = {}
    for cell in (
        *amounts,
        *_on_timeline([cell for cell in observed if cell.measure != "paid"], timeline, warnings),
    ):
        development = (cell.age - timeline.first_age) // timeline.development_months + 1
        if development > limits.DEVELOPMENTS:
            raise InputError(
                f"{cell.place}: it is development period {development:,} of origin {cell.origin}, over the limit "
                f"of {limits.DEVELOPMENTS:,}. Correct it, or say how development is counted with "
                "--development-as."
            )
        if abs(cell.amount or 0) > limits.AMOUNT:
            raise InputError(
                f"{cell.source.table.place}: a cell's payments pass ±{limits.AMOUNT:g}. Correct them."
            )
        name = str(cell.kind) if cell.measure == "paid" else cell.measure
        fields.setdefault((cell.line, cell.origin, development), {})[name] = cell.amount
    rows, lines = {key[:2] for key in fields}, {key[0] for key in fields}
    fields |= {
        (line, origin, 1): {} for line, origin in exposures if (line, origin) not in rows and line in lines
    }
    labels = {origin: str(origin) for _, origin, _ in fields}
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
            **fields[line, origin, lag],
        )
        for line, origin, lag in sorted(fields)
    )
    return Event(id="table", portfolio=observed[0].portfolio, cells=ordered, **unusual)


def _on_timeline(case: list[RawCell], timeline: Timeline, warnings: list[str]) -> list[RawCell]:
    def fits(cell: RawCell) -> bool:
        aligned = (cell.age - timeline.first_age) % timeline.development_months == 0
        return aligned and cell.origin.months == timeline.origin_months and cell.source.lead == timeline.lead

    if others := [cell for cell in case if not fits(cell)]:
        warnings.append(
            f"{others[0].place}: {len(others):,} incurred amounts or case reserves are left out, as the payments "
            f"have {timeline} and these do not fit that."
        )
    return list(filter(fits, case)) if others else case


def _check_size(paid: list[RawCell]) -> None:
    place = f"{paid[0].source.table.place}: portfolio {paid[0].portfolio!r}"
    if (lines := len({cell.line for cell in paid})) > limits.LINES:
        raise InputError(
            f"{place} has {lines:,} lines, over the limit of {limits.LINES}. Group them, or make them "
            "portfolios with --column portfolio=HEADER."
        )
    first, last = (pick(paid, key=lambda cell: cell.origin.end) for pick in (min, max))
    if (
        last.origin.end - first.origin.end >= limits.ORIGINS * first.origin.months
        or last.origin.end > 120_000
    ):
        raise InputError(
            f"{place} has origins from {first.origin} (row {first.row}) to {last.origin} (row {last.row}), "
            f"over the limit of {limits.ORIGINS:,}. Correct the one that is wrong."
        )


def _timeline(
    cells: list[RawCell], paid: list[RawCell], options: ReadOptions, warnings: list[str]
) -> Timeline:
    (months, _), *_ = Counter(cell.origin.months for cell in paid).most_common()
    usual = next(cell for cell in paid if cell.origin.months == months)
    for cell in cells:
        if cell.origin.months != months:
            raise InputError(
                f"{cell.source.table.at(cell.row)}: origin {cell.origin} is a {GRAINS[cell.origin.months]}, "
                f"while others are {GRAINS[months]}s. Spell all origins of a portfolio alike."
            )
        if cell.amount is not None and cell.source.lead != usual.source.lead:
            raise InputError(
                f"{cell.source.table.place}: its years end in another month than those of "
                f"{usual.source.table.place}. Spell all origins alike, or give --year-end."
            )
    place = usual.source.table.place
    if MONTHS.get(options.grain, months) != months:
        warnings.append(f"{place}: the origins are {GRAINS[months]}s already, so --grain is not used.")
    ages = {cell.age for cell in paid}
    step = longest_grain((age - usual.age for age in ages), min(cell.step for cell in paid))
    chosen = MONTHS.get(options.development_grain or usual.source.table.declared.development_grain, step)
    if chosen > step:
        raise InputError(
            f"{place}: development goes by {GRAINS[step]} or less. Give a shorter --development-grain, or "
            "none."
        )
    return Timeline(
        months, chosen, (usual.age - 1) % chosen + 1, 12 - usual.source.lead if months > 1 else 12
    )


def _exposures(cells: list[RawCell]) -> dict[tuple[str, Period], float]:
    given: dict[tuple[str, Period], RawCell] = {}
    for cell in cells:
        if cell.exposure is not None:
            first = given.setdefault((cell.line, cell.origin), cell)
            if first.exposure != cell.exposure:
                raise InputError(
                    f"{cell.source.table.at(cell.row, cell.source.exposure_column)}: {_origin(cell)} has "
                    f"two exposures ({_money(first.exposure)} in {_row(first, cell)} and "
                    f"{_money(cell.exposure)} here). "
                    f"{_cure(first, cell, 'Give it one, or use none with --column exposure=')}"
                )
    return {key: cell.exposure for key, cell in given.items() if cell.exposure is not None}


def _amounts(paid: list[RawCell], warnings: list[str]) -> dict[tuple[str, Period, int], RawCell]:
    """One cell a cell. Where a cell is given both ways, the cumulative amount is taken."""
    given: dict[tuple[str, Period, int, str | None], RawCell] = {}
    repeats = []
    for cell in paid:
        first = given.setdefault((cell.line, cell.origin, cell.age, cell.kind), cell)
        if first.amount != cell.amount:
            raise InputError(
                f"{cell.place}: {_origin(cell)} has this development period twice ({_money(first.amount)} in "
                f"{_row(first, cell)} and {_money(cell.amount)} here). {_cure(first, cell, 'Keep one')}"
            )
        if first is not cell:
            repeats.append(cell)
    if repeats:
        warnings.append(
            f"{repeats[0].place}: it repeats an earlier cell, and counts once ({len(repeats):,} such in all)."
        )
    chosen = {key[:3]: cell for key, cell in given.items() if cell.kind == "incremental"}
    for (line, origin, age, kind), cell in given.items():
        if kind == "cumulative":
            increment, before = (
                chosen.get((line, origin, age)),
                given.get((line, origin, age - cell.step, kind)),
            )
            if increment and (before or age <= cell.step):
                _check_increment(cell, increment.amount or 0, before.amount or 0 if before else 0)
            chosen[line, origin, age] = cell
    return chosen


def _check_increment(cell: RawCell, increment: float, before: float) -> None:
    """Both may have been rounded."""
    if not math.isclose(before + increment, cell.amount or 0, rel_tol=1e-3, abs_tol=1.5):
        raise InputError(
            f"{cell.place}: the cumulative amount {_money(cell.amount)} is not the one before plus the "
            f"incremental {_money(increment)}. Keep one of the two, or choose with --column amount=HEADER "
            "or --sheet."
        )


def _money(value: float | None) -> str:
    return f"{value:,.15g}"


def _origin(cell: RawCell) -> str:
    return f"origin {cell.origin}" + ("" if cell.line == "all" else f" of line {cell.line!r}")


def _row(first: RawCell, second: RawCell) -> str:
    return (
        f"row {first.row}"
        if first.source.table.place == second.source.table.place
        else first.source.table.at(first.row)
    )


def _cure(first: RawCell, second: RawCell, otherwise: str) -> str:
    table = first.source.table
    if table.place != second.source.table.place:
        return f"{otherwise}, or choose a sheet with --sheet."
    if table is not second.source.table:
        return f"{otherwise}, or put the name of its line above each triangle."
    if header := telling_column(table, (first.row, second.row)):
        return (
            f"If {header!r} tells lines apart, give --column line={header!r} or --column portfolio={header!r}. "
            f"If it tells paid from other amounts, give --column measure={header!r} and say which is which "
            "with --measure."
        )
    if otherwise == "Keep one" and not first.source.wide:
        return (
            "Keep one. If the rows are of single claims, name the claims with --column claim=HEADER and date "
            "the rows with --column valuation=HEADER, or with --column payment=HEADER if each is a payment."
        )
    return f"{otherwise}."


def _check_spacing(paid: list[RawCell], timeline: Timeline, warnings: list[str]) -> None:
    """Point out what one mistyped period would cause, and refuse increments of unknown length."""
    place, step = paid[0].source.table.place, timeline.development_months
    rows = rows_of(paid)
    gaps = Counter(later.age - earlier.age for row in rows for earlier, later in pairwise(row))
    usual = gaps.most_common(1)[0][0] if gaps.total() > 2 else step
    if usual > step and usual in GRAINS:
        if any(cell.kind == "incremental" for cell in paid):
            raise InputError(
                f"{place}: most increments are {usual} months apart while development goes by "
                f"{GRAINS[step]}, so what each covers is not clear. Give cumulative amounts, or an "
                "increment for every period."
            )
        warnings.append(
            f"{place}: most amounts are {usual} months apart, and are read by {GRAINS[step]} with gaps."
        )
    diagonals: dict[int, list[RawCell]] = defaultdict(list)
    for cell in paid:
        diagonals[cell.valuation].append(cell)
    *earlier, latest = sorted(diagonals)
    if (
        earlier
        and len(diagonals[latest]) == 1
        and len(diagonals[earlier[-1]]) > 2 * len({cell.line for cell in paid})
    ):
        warnings.append(
            f"{diagonals[latest][0].place}: this cell alone is valued so late, and sets the valuation."
        )
    origins = sorted({row[0].origin for row in rows})
    for before, after in pairwise(origins):
        if after.end - before.end > 120 and len(origins) > 2:
            warnings.append(f"{place}: there is no origin between {before} and {after}. Check both.")

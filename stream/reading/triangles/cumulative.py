"""Settle what the amounts are: cumulative or incremental, real zeros or padding."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from itertools import accumulate, pairwise

from filters.errors import InputError
from filters.triangle.periods import Period
from stream.events.sums import EXACT
from stream.reading.options import Amounts, ReadOptions
from stream.reading.parse.dates import valuation_month
from stream.reading.parse.money import Mark
from stream.reading.triangles.raw_cells import RawCell

OriginCells = list[RawCell]


def rows_of(cells: Iterable[RawCell]) -> list[OriginCells]:
    """The amounts of each origin of each line, in order of age."""
    rows: dict[tuple[str, str, Period, Amounts | None], OriginCells] = defaultdict(list)
    for cell in cells:
        if cell.amount is not None:
            rows[cell.portfolio, cell.line, cell.origin, cell.kind].append(cell)
    return [sorted(row, key=lambda cell: cell.age) for row in rows.values()]


def running_totals(row: OriginCells) -> OriginCells:
    """A row of increments as totals to date, as far as it has no gap."""
    whole = next(
        (at for at, cell in enumerate(row) if not at * cell.step < cell.age <= (at + 1) * cell.step), None
    )
    totals = accumulate((Decimal(repr(cell.amount)) for cell in row[:whole]), EXACT.add)
    return [
        replace(cell, amount=float(total), kind="cumulative")
        for cell, total in zip(row, totals, strict=False)
    ]


def drop_future(cells: list[RawCell], options: ReadOptions, warnings: list[str]) -> None:
    """Empty the cells after the valuation, which spreadsheets fill with zeros or dashes and R with NA."""
    known = [cell for cell in cells if cell.amount is not None]
    if not known:
        return
    if options.valuation is not None:
        end = valuation_month(options.valuation, known[0].source.lead, options.date_order)
    else:
        end = _end_of_data(known)
    future = [cell for cell in known if cell.valuation > end]
    if future:
        why = (
            "they are after --valuation"
            if options.valuation
            else ("they are all zero and lie below the latest diagonal. If they are real, give --valuation")
        )
        warnings.append(f"{future[0].place}: this cell and {len(future) - 1:,} more are left out, as {why}.")
    for cell in future:
        cell.amount = None
    absent = [cell for cell in cells if cell.mark == Mark.ABSENT]
    for cell in absent:
        if cell.age > 0 and (cell.valuation <= end or (len(absent) < 3 and not cell.source.wide)):
            raise InputError(
                f"{cell.place}: the amount is not a number (NA, NaN or the like). Give a number, "
                "or leave the cell empty if it is not known."
            )


def _end_of_data(known: list[RawCell]) -> int:
    """The latest valuation, but for a lower triangle of nothing but zeros."""
    latest = max(cell.valuation for cell in known)
    end = max((cell.valuation for cell in known if cell.amount), default=latest)
    if end == latest:
        return latest
    beyond = [row for row in rows_of(known) if row[-1].valuation > end]
    if (
        all(cell.mark == Mark.DASH for row in beyond for cell in row if cell.valuation > end)
        and len(beyond) > 1
    ):
        diagonal = len({row[-1].valuation for row in beyond}) == 1
        return latest if diagonal else end
    # Real zeros end on one diagonal, or follow payments that have dwindled; padding squares the triangle off.
    newest = max(cell.origin.end for cell in known)
    paying = sum(any(cell.amount and cell.valuation == end for cell in row) for row in beyond)
    squared = len({row[-1].valuation for row in beyond}) > 1 and paying > 1
    falls = known[0].kind != "incremental" and 2 * paying > len(beyond) + 1
    first_period = newest - known[0].origin.months < end <= newest
    return end if squared and (first_period or (falls and end > newest)) else latest


def verdict(rows: list[OriginCells]) -> Amounts | None:
    """What the amounts must be, if their shape leaves no doubt."""
    amounts = [[cell.amount or 0.0 for cell in row if cell.mark != Mark.DASH] for row in rows]
    amounts = [row for row in amounts if len(row) > 1 and max(row) > 0]
    changes = [later - earlier for row in amounts for earlier, later in pairwise(row) if earlier or later]
    if len(changes) < 6:
        return None
    rises, falls = sum(c for c in changes if c > 0), -sum(c for c in changes if c < 0)
    falling = sum(change < 0 for change in changes) / len(changes)
    longest = max(map(len, amounts))
    mature = [row for row in amounts if 2 * len(row) > longest]
    kept = sum(row[-1] for row in mature) / sum(max(row) for row in mature)
    # Early increments rise too, so a young and small triangle that only rises shows nothing.
    old_enough = len(changes) >= 20 or max(row[-1].age for row in rows) > 36
    if old_enough and rises > 0 and falls <= 0.1 * rises and falling <= 0.25 and kept >= 0.9:
        return "cumulative"
    return "incremental" if falls >= 0.5 * rises and falling >= 0.35 and kept <= 0.5 else None


def settle_kinds(cells: list[RawCell], warnings: list[str]) -> Amounts | None:
    """Give every amount its kind. Returns the kind that had to be inferred, if any."""
    by_kind: dict[Amounts | None, list[OriginCells]] = defaultdict(list)
    for row in rows_of(cells):
        by_kind[row[0].kind].append(row)
    unsaid = by_kind.pop(None, [])
    for kind, rows in by_kind.items():
        if rows[0][0].source.summed or (looks := verdict(rows)) in (None, kind):
            continue
        warnings.append(
            f"{rows[0][0].source.table.place}: the amounts are read as {kind}, but look {looks}. Check that."
        )
    inferred = _infer(unsaid) if unsaid else None
    for row in unsaid:
        for cell in row:
            cell.kind = inferred
    _read_dashes([row for rows in (unsaid, *by_kind.values()) for row in rows], warnings)
    return inferred


def _infer(rows: list[OriginCells]) -> Amounts:
    if all(len(row) == 1 and row[0].age <= row[0].step for row in rows):
        return "cumulative"  # In the first period the two are the same.
    if any(a.age == b.age and a.amount != b.amount for row in rows for a, b in pairwise(row)):
        return "cumulative"  # A cell is given twice, and the refusal of that names the better cure.
    series: dict[tuple[str, str], list[OriginCells]] = defaultdict(list)
    for row in rows:
        series[row[0].portfolio, row[0].line].append(row)
    overall, each = verdict(rows), Counter(map(verdict, series.values()))
    if overall is None or 20 * (len(series) - each[overall] - each[None]) > len(series):
        raise InputError(
            f"{rows[0][0].source.table.place}: neither the header nor the numbers show whether the amounts "
            "are cumulative or incremental. Give --cumulative or --incremental, or put that word in the "
            "header."
        )
    return overall


def _read_dashes(rows: list[OriginCells], warnings: list[str]) -> None:
    """A dash is zero, but paid to date does not fall back to nothing: there it is an empty cell."""
    dashes = []
    for row in rows:
        paid = False
        for cell in row:
            paid = paid or bool(cell.amount)
            if cell.mark == Mark.DASH and paid and cell.kind == "cumulative":
                cell.amount = None
            elif cell.mark == Mark.DASH:
                dashes.append(cell)
    if dashes:
        warnings.append(
            f"{dashes[0].place}: a dash is read as zero ({len(dashes):,} in all). Empty those that are not "
            "known."
        )

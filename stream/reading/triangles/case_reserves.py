"""Bring incurred amounts, case reserves and bulk reserves to one figure a cell."""

import math
from collections import defaultdict
from dataclasses import replace
from decimal import Decimal
from itertools import accumulate

from filters.triangle.periods import Period
from stream.reading.triangles.cumulative import rows_of
from stream.reading.triangles.raw_cells import Fact

CellKey = tuple[str, str, Period, int]


def _key(fact: Fact) -> CellKey:
    return fact.portfolio, fact.line, fact.origin, fact.age


def _exact(fact: Fact) -> Decimal:
    return Decimal(repr(fact.amount))


def _running(row: list[Fact]) -> list[Fact]:
    """A row of increments as totals to date, as far as it has no gap."""
    whole = next(
        (at for at, fact in enumerate(row) if not at * fact.step < fact.age <= (at + 1) * fact.step), None
    )
    totals = accumulate(map(_exact, row[:whole]))
    return [
        replace(fact, amount=float(total), kind="cumulative")
        for fact, total in zip(row, totals, strict=False)
    ]


def settle_case_reserves(facts: list[Fact], paid: list[Fact], warnings: list[str]) -> list[Fact]:
    """Incurred to date without bulk reserves, or the case reserve where that is given."""
    to_date = {
        _key(fact): fact.amount or 0.0
        for row in rows_of(paid)
        for fact in (_running(row) if row[0].kind == "incremental" else row)
    }
    columns: dict[tuple[int, str], list[Fact]] = defaultdict(list)
    for fact in facts:
        columns[id(fact.source), fact.measure].append(fact)
    cells: dict[str, dict[CellKey, Fact]] = defaultdict(dict)
    for (_, measure), own in columns.items():
        rows = rows_of(own)
        if rows and _are_increments(rows, to_date):
            rows = [_running(row) for row in rows]
        cells[measure] |= {_key(fact): fact for row in rows for fact in row}
    incurred = {
        key: replace(fact, amount=float(_exact(fact) - _exact(bulk)))
        if (bulk := cells["bulk"].get(key))
        else fact
        for key, fact in cells["incurred"].items()
    }
    if incurred and math.fsum(f.amount or 0 for f in incurred.values()) < 0.5 * math.fsum(
        to_date.get(key, 0) for key in incurred
    ):
        warnings.append(
            f"{next(iter(incurred.values())).place}: this column is left out, as it is far below the payments "
            "and so cannot be the incurred amount."
        )
        incurred = {}
    return list((incurred | cells["case_reserve"]).values())


def _are_increments(rows: list[list[Fact]], paid: dict[CellKey, float]) -> bool:
    if kind := rows[0][0].kind:
        return kind == "incremental"

    def short(rows: list[list[Fact]]) -> float:
        later = [(fact, paid.get(_key(fact), 0)) for row in rows for fact in row[1:] if fact.amount]
        if rows[0][0].measure != "incurred":
            return sum((fact.amount or 0) < 0 for fact, _ in later) / max(len(later), 1)
        return sum((fact.amount or 0) < 0.9 * floor for fact, floor in later) / max(len(later), 1)

    summed = [running for row in rows if (running := _running(row))]
    return bool(summed) and short(rows) > 0.3 and short(summed) < 0.1

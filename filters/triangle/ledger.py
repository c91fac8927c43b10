"""Every cell that a portfolio has been given, as it was given. Nothing in it is ever changed in place."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from msgspec import Struct


class Entry(Struct, frozen=True, array_like=True):
    """`step` is the filter step that takes the cell; 0 until it is in a ledger."""

    development: int
    amount: float
    cumulative: bool
    step: int = 0


class CaseEntry(Struct, frozen=True, array_like=True):
    """What was said of a cell's case reserve: the balance itself, or with `incurred` that plus paid to date."""

    development: int
    amount: float
    incurred: bool


class Increment(NamedTuple):
    """What was paid in `development` and the `periods` − 1 before it; 0 periods if that cannot be told."""

    development: int
    periods: int
    amount: float
    paid: float  # To date, with this amount.
    step: int


class Row(Struct, frozen=True, array_like=True, dict=True):
    """One origin of one line, in order of development."""

    entries: tuple[Entry, ...] = ()
    exposure: float | None = None
    case_entries: tuple[CaseEntry, ...] = ()

    @cached_property
    def increments(self) -> tuple[Increment, ...]:
        """Worked out in decimal, so that cumulative and incremental forms of the same data agree to the bit."""
        result, paid, reached, has_hole = [], Decimal(0), 0, False
        for entry in self.entries:
            given, gap = Decimal(repr(entry.amount)), entry.development - reached
            if entry.cumulative:
                amount, periods, has_hole = given - paid, 0 if has_hole else gap, False
            else:
                amount, periods, has_hole = given, 1, has_hole or gap > 1
            paid, reached = paid + amount, entry.development
            result.append(Increment(reached, periods, float(amount), float(paid), entry.step))
        return tuple(result)

    @cached_property
    def paid_to_date(self) -> dict[int, Decimal]:
        """By development, wherever it can be told: not after a missing increment."""
        result, paid, reached = {}, Decimal(0), 0
        for entry in self.entries:
            if entry.cumulative or entry.development == reached + 1:
                given = Decimal(repr(entry.amount))
                paid = result[entry.development] = given if entry.cumulative else paid + given
                reached = entry.development
        return result

    @cached_property
    def case_reserves(self) -> dict[int, float]:
        """By development. An incurred amount gives one only once its payments are known."""
        return {
            each.development: float(Decimal(repr(each.amount)) - self.paid_to_date[each.development])
            if each.incurred
            else each.amount
            for each in self.case_entries
            if not each.incurred or each.development in self.paid_to_date
        }

    @property
    def paid(self) -> float:
        if self.entries and self.entries[-1].cumulative:
            return self.entries[-1].amount
        return self.increments[-1].paid if self.entries else 0.0

    def reached(self, step: int) -> int:
        """The last development known after a step; 0 if there is none."""
        return next((entry.development for entry in reversed(self.entries) if entry.step <= step), 0)


Rows = dict[int, Row]  # By origin.
Ledger = dict[str, Rows]  # By line.


def entries(ledger: Ledger) -> Iterator[tuple[str, int, Entry]]:
    for line, rows in ledger.items():
        for origin, row in rows.items():
            for entry in row.entries:
                yield line, origin, entry


def first_origin(rows: Rows) -> int:
    return min(origin for origin, row in rows.items() if row.entries)

"""Every cell that a portfolio has been given, as it was given. Nothing in it is ever changed in place."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace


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


class _Tally(NamedTuple):
    """Kept in decimal, so that cumulative and incremental forms of the same data agree to the bit."""

    increments: tuple[Increment, ...] = ()
    paid: Decimal = Decimal(0)
    has_hole: bool = False

    def after(self, entries: tuple[Entry, ...]) -> "_Tally":
        result, paid, has_hole = list(self.increments), self.paid, self.has_hole
        for entry in entries:
            given = Decimal(repr(entry.amount))
            gap = entry.development - (result[-1].development if result else 0)
            if entry.cumulative:
                amount, periods, has_hole = given - paid, 0 if has_hole else gap, False
            else:
                amount, periods, has_hole = given, 1, has_hole or gap > 1
            paid += amount
            result.append(Increment(entry.development, periods, float(amount), float(paid), entry.step))
        return _Tally(tuple(result), paid, has_hole)


class Row(Struct, frozen=True, array_like=True, dict=True):
    """One origin of one line, in order of development."""

    entries: tuple[Entry, ...] = ()
    exposure: float | None = None
    case_entries: tuple[CaseEntry, ...] = ()

    @cached_property
    def _tally(self) -> _Tally:
        return _Tally().after(self.entries)

    @cached_property
    def increments(self) -> tuple[Increment, ...]:
        return self._tally.increments

    def as_of(self, step: int) -> "Row":
        """Without the payments of later steps. If those are its last, its increments are not worked out again."""
        row = replace(self, entries=tuple(each for each in self.entries if each.step <= step))
        if row.entries == self.entries[: len(row.entries)]:
            row.__dict__["increments"] = self.increments[: len(row.entries)]
        return row

    def with_case_entries(self, case_entries: tuple[CaseEntry, ...]) -> "Row":
        row = replace(self, case_entries=case_entries)
        row.__dict__.update({name: self.__dict__[name] for name in self.__dict__.keys() - {"case_reserves"}})
        return row

    def with_entries(self, added: list[Entry]) -> "Row":
        """If they follow its own, the increments that it has worked out are not worked out again."""
        ordered = tuple(sorted([*self.entries, *added], key=lambda entry: entry.development))
        row, known = replace(self, entries=ordered), len(self.entries)
        if "_tally" in self.__dict__ and ordered[:known] == self.entries:
            row.__dict__["_tally"] = self._tally.after(ordered[known:])
        return row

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

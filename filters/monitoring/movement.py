"""The roll-forward from one reserve to a later one, by line and origin, with its causes apart."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from msgspec.structs import replace

from filters.results import Change, LineChange, Movement, Result
from filters.smc.state import State
from filters.triangle.ledger import Ledger, Row
from filters.triangle.periods import parse_period


class Position(NamedTuple):
    """A state that holds its expectations. Where a `published` result is given, its reserves count instead."""

    state: State
    published: Result | None = None

    def row(self, line: str, origin: int) -> Row:
        return self.state.ledger.get(line, {}).get(origin, _NO_ROW)

    def means(self, line: str, origin: int) -> tuple[float, ...]:
        return self.state.expectations.get(line, {}).get(origin, ())

    def reserves(self) -> dict[tuple[str, int], float]:
        if self.published is not None:
            return {
                (name, parse_period(label).number): summary.mean
                for name, line in self.published.lines.items()
                for label, summary in line.origins.items()
                if summary.mean
            }
        expectations, tails = self.state.expectations, self.state.tails
        return {
            (line, i): math.fsum(self.means(line, i)) + tails.get(line, {}).get(i, 0.0)
            for source in (expectations, tails)
            for line, origins in source.items()
            for i in origins
        }


_NO_ROW = Row()


def movement(
    opening: Position,
    closing: Position,
    *,
    rebased: State | None = None,
    corrected: State | None = None,
    developed: State | None = None,
) -> Movement:
    """The analysis of change goes through five positions. One that is not given equals its neighbour.

        opening → rebased → corrected → developed → closing
        assumptions, corrections, experience, assumptions

    The middle three share one timeline. An origin with no reserve and no new figure is left out.
    """
    second = opening if rebased is None else Position(rebased)
    third = second if corrected is None else Position(corrected)
    fourth = closing if developed is None else Position(developed)
    stages = (opening, second, third, fourth, closing)
    distinct = {id(stage): stage for stage in stages}
    reserves = {key: stage.reserves() for key, stage in distinct.items()}
    moved: dict[str, set[int]] = defaultdict(set)
    for each in reserves.values():
        for line, origin in each:
            moved[line].add(origin)
    for one, other in ((second, fourth), (fourth, second)):
        for line, rows in one.state.ledger.items():
            for origin, row in rows.items():
                if row.entries != other.row(line, origin).entries:
                    moved[line].add(origin)
    lines = {}
    for line in sorted(moved):
        by_origin = {}
        for origin in sorted(moved[line]):
            holder = closing if closing.row(line, origin).entries else opening
            amounts = [reserves[id(stage)].get((line, origin), 0.0) for stage in stages]
            by_origin[holder.state.timeline.origin_label(origin)] = _change(stages, amounts, line, origin)
        lines[line] = LineChange(**_sums(by_origin.values()), origins=by_origin)
    return Movement(**_sums(lines.values()), lines=lines)


def _change(stages: tuple[Position, ...], reserves: list[float], line: str, origin: int) -> Change:
    first, second, third, fourth, _ = stages
    opening, rebased, corrected, developed, closing = reserves
    old, known, new = (stage.row(line, origin) for stage in (first, third, fourth))
    reached = known.entries[-1].development if known.entries else 0
    periods = max(0, new.entries[-1].development - reached) if reached and new.entries else 0
    # Expected payments are those of the opening reserve, if its periods are the ones that have now passed.
    source = first if first.state.timeline == third.state.timeline else second
    expected, on_new_basis, after_corrections = (
        math.fsum(stage.means(line, origin)[:periods]) for stage in (source, second, third)
    )
    # What is now said to have been paid by the development that the opening reserve started from.
    until = tuple(entry for entry in new.entries if entry.development <= reached)
    by_then = known.paid if until == known.entries else Row(until).paid
    new_origins = 0.0 if reached else developed
    return Change(
        opening=opening,
        expected_payments=expected,
        re_estimation=closing - new_origins - (opening - expected),
        new_origins=new_origins,
        closing=closing,
        actual_payments=new.paid - by_then if reached else 0.0,
        new_origin_payments=0.0 if reached else new.paid,
        restated_payments=by_then - old.paid,
        assumption_changes=(rebased - on_new_basis) - (opening - expected) + (closing - developed),
        corrections=(corrected - after_corrections) - (rebased - on_new_basis),
    )


def _sums(changes: Collection[Change]) -> dict[str, float]:
    return {name: math.fsum(getattr(each, name) for each in changes) for name in Change.__struct_fields__}


def corrected_ledger(earlier: Ledger, later: Ledger) -> Ledger:
    """The cells of the earlier ledger with the figures of the later one, less those that it no longer has."""
    ledger: Ledger = {}
    for line, rows in earlier.items():
        for origin, old in rows.items():
            if (new := later.get(line, {}).get(origin)) is None:
                continue
            steps = {entry.development: entry.step for entry in old.entries}
            reported = {entry.development for entry in old.case_entries}
            ledger.setdefault(line, {})[origin] = replace(
                new,
                entries=tuple(
                    replace(e, step=steps[e.development]) for e in new.entries if e.development in steps
                ),
                case_entries=tuple(entry for entry in new.case_entries if entry.development in reported),
                exposure=new.exposure if steps or reported else old.exposure,
            )
    return ledger

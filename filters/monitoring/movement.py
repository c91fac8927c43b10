"""The roll-forward from the last published reserve to this one, by line and origin."""

import math
from collections import defaultdict
from collections.abc import Collection

from filters.results import Change, LineChange, Movement
from filters.smc.state import State
from filters.triangle.changes import Changes
from filters.triangle.ledger import Row


def movement(before: State, after: State, changes: Changes) -> Movement:
    """Both states hold the expectations of their results. An origin with no reserve and no news is left out."""
    moved: dict[str, set[int]] = defaultdict(set)
    for line, origin, _ in (*changes.new, *changes.restated):
        moved[line].add(origin)
    for state in (before, after):
        for line, origins in state.expectations.items():
            moved[line].update(origins)
    lines = {}
    for line in sorted(moved):
        by_origin = {
            after.timeline.origin_label(origin): _change(before, after, line, origin)
            for origin in sorted(moved[line])
        }
        lines[line] = LineChange(**_sums(by_origin.values()), origins=by_origin)
    return Movement(**_sums(lines.values()), lines=lines)


def _change(before: State, after: State, line: str, origin: int) -> Change:
    old, new = before.ledger.get(line, {}).get(origin, Row()), after.ledger[line][origin]
    means, remaining = (state.expectations.get(line, {}).get(origin, ()) for state in (before, after))
    opening, closing = math.fsum(means), math.fsum(remaining)
    if not old.entries:
        nothing = dict.fromkeys(Change.__struct_fields__, 0.0)
        return Change(
            **nothing | {"new_origins": closing, "closing": closing, "new_origin_payments": new.paid}
        )
    reached = old.entries[-1].development
    expected = math.fsum(means[: new.entries[-1].development - reached])
    # What is now said to have been paid by the development that the opening reserve started from.
    known = tuple(entry for entry in new.entries if entry.development <= reached)
    by_then = old.paid if known == old.entries else Row(known).paid
    return Change(
        opening=opening,
        expected_payments=expected,
        re_estimation=closing - (opening - expected),
        new_origins=0.0,
        closing=closing,
        actual_payments=new.paid - by_then,
        new_origin_payments=0.0,
        restated_payments=by_then - old.paid,
    )


def _sums(changes: Collection[Change]) -> dict[str, float]:
    return {name: math.fsum(getattr(each, name) for each in changes) for name in Change.__struct_fields__}

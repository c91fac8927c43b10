"""The report's figures and sentences."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from evoreserve.output.text import ultimate_in_words
from filters.monitoring.alerts import MATERIAL
from filters.number_format import decimals_for
from filters.results import Movement, Result

Part = TypeVar("Part")

_SCALES = ((1e12, "T", "trillions"), (1e9, "B", "billions"), (1e6, "M", "millions"), (1e3, "k", "thousands"))
# From here on, a sentence abbreviates an amount, and a table drops three digits at a time.
LARGE = 1e7
# A move in the ultimate is named if it is this share of all the moves, and worth a look at this many SDs.
DRIVER, NOTABLE = 0.15, 1.0
# Under this share of the reserve, a part of the movement is the rounding of sums.
ROUNDING = 1e-9
JUDGEMENTS = {
    "exclude": "Excluded cell",
    "loss_ratio": "Expected loss ratio",
    "inflation": "Inflation",
    "tail": "Tail factor",
    "bornhuetter_ferguson": "Bornhuetter-Ferguson",
    "horizon": "Horizon",
    "discount": "Discount rates",
}
EVENTS = {
    "cells": "Claims data",
    "payments": "Payments",
    "close": "Period closed",
    "withdraw": "Withdrawal",
    "judge": "Judgement",
    "sign": "Signed",
}


def _minus(text: str) -> str:
    return text.replace("-", "−")


@dataclass(frozen=True)
class Money:
    """Writes amounts of about `size` alike."""

    size: float

    @classmethod
    def of(cls, result: Result) -> "Money":
        return cls(abs(result.total.mean or result.total.paid))

    def __call__(self, amount: float, sign: str = "") -> str:
        """For a sentence or a headline."""
        for unit, letter, _ in _SCALES if self.size >= LARGE else ():
            if abs(amount) >= unit:
                return _minus(f"{amount / unit:{sign},.{decimals_for(amount / unit)}f}{letter}")
        return _minus(f"{amount:{sign if amount else ''}z,.{decimals_for(self.size)}f}")

    @property
    def _scale(self) -> tuple[float, str]:
        return next(((unit, word) for unit, _, word in _SCALES if self.size >= unit * LARGE / 1e3), (1.0, ""))

    def cell(self, amount: float, sign: str = "") -> str:
        """For a table that carries `note`."""
        return _minus(f"{amount / self._scale[0]:{sign}z,.{decimals_for(self.size)}f}") if amount else "–"

    @property
    def note(self) -> str:
        return f"Amounts in {self._scale[1]}." if self._scale[1] else ""


def share(part: float, whole: float, decimals: int = 1, sign: str = "") -> str:
    return _minus(f"{part / whole:{sign}z,.{decimals}%}") if whole > 0 else "–"


def figure(value: float) -> str:
    """Three digits of a parameter."""
    return _minus(f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}")


def ratio(value: float | None) -> str:
    """An exposure that is no premium, such as car-years, gives a cost for each unit and not a percentage."""
    return "–" if value is None else share(value, 1) if abs(value) < 20 else f"{figure(value)} a unit"


def moment(at: str | None) -> str:
    """A sender may write the time in any way. The usual one is made easier to read."""
    return re.sub(r"^(\d{4}-\d\d-\d\d)T(\d\d:\d\d):\d\dZ$", r"\1 \2 UTC", at or "")


def percentile(level: float) -> str:
    if 0.001 <= level <= 0.999:
        return f"percentile {100 * level:.1f}"
    return "above percentile 99.9" if level > 0.5 else "below percentile 0.1"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def title(result: Result) -> str:
    """A table with no portfolio column gives a name that means nothing to a reader."""
    return "Outstanding claims" if result.portfolio == "default" else result.portfolio


def valuation(result: Result) -> str:
    return f"period {result.valuation}" if len(result.valuation) < 4 else result.valuation


def margin_level(result: Result) -> str:
    """The level nearest to 75%, at which reserves are most often held."""
    return min(result.total.quantiles, key=lambda level: abs(float(level) - 0.75))


def paired(names: Iterable[str], parts: Mapping[str, Part]) -> list[tuple[str, Part]]:
    return [(name, parts[name]) for name in names if name in parts]


def opening(result: Result) -> str:
    return "the last result" if result.since is None else f"the close signed as {result.since}"


def causes(moved: Movement) -> dict[str, str]:
    """The parts of the re-estimation that are worth a column, by attribute."""
    parts = [each for line in moved.lines.values() for each in line.origins.values()]
    floor = ROUNDING * max(abs(moved.opening), abs(moved.closing))
    names = {"corrections": "Corrections", "assumption_changes": "Assumptions"}
    found = {key: name for key, name in names.items() if any(abs(getattr(x, key)) > floor for x in parts)}
    return {"experience": "Experience", **found} if found else {"re_estimation": "Re-estimation"}


def what_moved(result: Result) -> Iterator[str]:
    moved, money = result.movement, Money.of(result)
    if moved is None:
        yield "This is the portfolio's first result, so there is no earlier reserve to compare it with."
        return
    change, ultimate = moved.closing - moved.opening, moved.change_in_ultimate
    if not math.isclose(moved.closing, result.total.mean):
        yield f"This is about the published reserve of {money(moved.closing)}, before it was valued anew."
    if not (change or ultimate):
        yield f"Nothing: the reserve and the ultimate are those of {opening(result)}."
        return
    yield (
        f"The reserve {'rose' if change > 0 else 'fell'} by {money(abs(change))}, "
        f"from {money(moved.opening)} at {opening(result)}."
    )
    if moved.expected_payments or moved.actual_payments:
        yield (
            f"The earlier origins paid {money(moved.actual_payments)} against {money(moved.expected_payments)} "
            "expected."
        )
    if abs(moved.experience) > ROUNDING * money.size:
        yield f"Experience moved the earlier origins' reserve by {money(moved.experience, '+')}."
    if abs(moved.corrections) > ROUNDING * money.size:
        yield f"Corrections to the data moved the reserve by {money(moved.corrections, '+')}."
    if abs(moved.assumption_changes) > ROUNDING * money.size:
        yield f"Changes of assumption moved the reserve by {money(moved.assumption_changes, '+')}."
    if moved.restated_payments:
        yield f"Restatements changed the paid to date by {money(moved.restated_payments, '+')}."
    if moved.new_origins:
        yield f"New origins added {money(moved.new_origins)} to the reserve."
    moves = {
        f"{line} origin {origin}" if len(result.lines) > 1 else f"origin {origin}": each.change_in_ultimate
        for line, changes in moved.lines.items()
        for origin, each in changes.origins.items()
    }
    if len(result.lines) > 3:
        moves = {line: each.change_in_ultimate for line, each in moved.lines.items()}
    floor = DRIVER * math.fsum(map(abs, moves.values()))
    largest = sorted(moves.items(), key=lambda item: -abs(item[1]))[:3]
    named = [f"{name} ({money(move, '+')})" for name, move in largest if abs(move) >= floor or len(moves) > 3]
    if ultimate:
        yield (
            f"{ultimate_in_words(moved)} {'rose' if ultimate > 0 else 'fell'} by "
            f"{money(abs(ultimate))}. The largest moves: {', '.join(named)}."
        )


def about_the_fan(history: Sequence[Result], left_out: bool) -> str:
    recomputed = [each.valuation for each in history if each.recomputed]
    source = (
        f"As recomputed by a rebuild up to {recomputed[-1]}" if recomputed else "As published at each date"
    )
    text = f"{source}, and as today's ultimates say it should have been."
    return f"{text} Withdrawn events are left out." if left_out else text


def drift(result: Result) -> float:
    """The move in the earlier origins' ultimate, in SDs of the reserve."""
    moved, sd = result.movement, result.total.sd
    return abs(moved.change_in_ultimate) / sd if moved is not None and sd > 0 else 0.0


class Notice(NamedTuple):
    kind: str  # alert, move or note
    text: str


def what_to_look_at(result: Result) -> list[Notice]:
    notices = [Notice("alert", alert.message) for alert in result.alerts]
    if result.movement is not None and drift(result) >= NOTABLE:
        move = Money.of(result)(result.movement.change_in_ultimate, "+")
        text = f"The ultimate moved by {move} since {opening(result)}, which is {drift(result):.1f} SD of the reserve."
        notices.append(Notice("move", text))
    return notices + [Notice("note", text) for text in result.warnings]


def most_unusual(result: Result) -> str:
    """For a result that has cells to compare, and no alert."""
    cells = result.actual_vs_expected.cells if result.actual_vs_expected else ()
    floor = MATERIAL * math.fsum(abs(each.expected) for each in cells) / len(result.lines)
    cell = max(
        cells, key=lambda each: (abs(each.actual - each.expected) >= floor, abs(each.percentile - 0.5))
    )
    money, line = Money(max(abs(cell.actual), abs(cell.expected))), f"{cell.line} " * (len(result.lines) > 1)
    return (
        f"The most unusual was {line}origin {cell.origin}, development {cell.development}, which paid "
        f"{money(cell.actual)} against {money(cell.expected)} expected ({percentile(cell.percentile)})."
    )


def need_of_attention(result: Result) -> tuple[int, int, float, int]:
    """Alerts about many cells count first, then those about one, then the move in the ultimate, then warnings."""
    cells = sum(alert.kind == "cell" for alert in result.alerts)
    return len(result.alerts) - cells, cells, drift(result), len(result.warnings)


def reason(result: Result) -> Notice:
    """In a few words, why a portfolio stands where it does in the list."""
    if result.alerts:
        return Notice("alert", counted(len(result.alerts), "alert"))
    if result.movement is not None and drift(result) >= NOTABLE:
        return Notice("move", f"Ultimate {Money.of(result)(result.movement.change_in_ultimate, '+')}")
    return (
        Notice("note", counted(len(result.warnings), "note"))
        if result.warnings
        else Notice("calm", "As expected")
    )

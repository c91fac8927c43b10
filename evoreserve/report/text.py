"""The report's figures and sentences."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from filters.monitoring.alerts import MATERIAL
from filters.number_format import decimals_for
from filters.results import Result, Summary

Part = TypeVar("Part")

_SCALES = ((1e12, "T", "trillions"), (1e9, "B", "billions"), (1e6, "M", "millions"), (1e3, "k", "thousands"))
# From here on, a sentence abbreviates an amount, and a table drops three digits at a time.
LARGE = 1e7
# A move in the ultimate is named if it is this share of all the moves, and worth a look at this many SDs.
DRIVER, NOTABLE = 0.15, 1.0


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


def loss_ratio(summary: Summary) -> str:
    """An exposure that is no premium, such as car-years, gives a cost for each unit and not a percentage."""
    ratio = summary.loss_ratio
    return "–" if ratio is None else share(ratio, 1) if abs(ratio) < 20 else f"{figure(ratio)} a unit"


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


def what_moved(result: Result) -> Iterator[str]:
    moved, money = result.movement, Money.of(result)
    if moved is None:
        yield "This is the portfolio's first result, so there is no earlier reserve to compare it with."
        return
    change, ultimate = moved.closing - moved.opening, moved.change_in_ultimate
    if not (change or ultimate):
        yield "Nothing: the last event left the reserve and the ultimate as they were."
        return
    yield f"The reserve {'rose' if change > 0 else 'fell'} by {money(abs(change))}, from {money(moved.opening)}."
    if moved.expected_payments or moved.actual_payments:
        yield (
            f"The earlier origins paid {money(moved.actual_payments)} against {money(moved.expected_payments)} "
            f"expected, and what remains on them was re-estimated by {money(moved.re_estimation, '+')}."
        )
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
            f"The ultimate cost of the earlier origins {'rose' if ultimate > 0 else 'fell'} by "
            f"{money(abs(ultimate))}. The largest moves: {', '.join(named)}."
        )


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
        text = f"The ultimate moved by {move} in one event, which is {drift(result):.1f} SD of the reserve."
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

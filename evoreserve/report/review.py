"""What a report is about: the latest result, the close that it is compared with, and what came between."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from msgspec.structs import replace

from evoreserve.api.load import DECISIONS, LoadedPortfolio
from evoreserve.report.text import Notice, what_to_look_at
from filters.results import CellOutcome, Result
from filters.smc.state import State
from filters.triangle.ledger import Row
from filters.triangle.periods import parse_period
from stream.audit.trail import AuditRow, AuditTrail, SignedClose

# The reader's warning that a file had no payments, and that something else stands in for them.
PROJECTED = "what is projected is"
# Of the events of claims data, the audit trail shows this many. It shows every decision.
MOST_DATA_EVENTS = 100


@dataclass
class Review:
    """`result` is the latest, with its movement from a signed close if it has `since`."""

    result: Result
    earlier: list[Result]
    trail: AuditTrail
    state: State

    @classmethod
    def of(cls, loaded: LoadedPortfolio, from_last_close: bool) -> "Review":
        close = loaded.last_close if from_last_close else None
        result = loaded.since(close.label) if close else loaded.latest
        return cls(result, loaded.history[:-1], loaded.trail, loaded.state())

    @cached_property
    def history(self) -> list[Result]:
        """Without the results of withdrawn events, and those that such an event had moved to a later date."""
        withdrawn = {row.event for row in self.trail.rows if row.withdrawn_by is not None}
        now = self._calendar(self.result.valuation)
        kept = [x for x in self.earlier if x.event not in withdrawn and self._calendar(x.valuation) <= now]
        return [*kept, self.result]

    @property
    def leaves_out_results(self) -> bool:
        return len(self.history) <= len(self.earlier)

    @cached_property
    def event_numbers(self) -> dict[str | None, int]:
        return {row.event: row.number for row in self.trail.rows}

    @property
    def opening(self) -> SignedClose | None:
        return next((each for each in self.trail.closes if each.label == self.result.since), None)

    @property
    def signatures(self) -> list[SignedClose]:
        return [each for each in self.trail.closes if each.sequence == self.result.sequence]

    @cached_property
    def last_data(self) -> Result:
        """The last result that came from claims data, and not from a decision."""
        decisions = {row.event for row in self.trail.rows if row.kind in DECISIONS}
        return next((each for each in reversed(self.history) if each.event not in decisions), self.result)

    @cached_property
    def recent(self) -> list[Result]:
        """Newest first: the results since the opening close, or else since the last claims data."""
        first = min(self.opening.sequence + 1 if self.opening else math.inf, self.last_data.sequence)
        return list(takewhile(lambda each: each.sequence >= first, reversed(self.history)))

    @property
    def projected(self) -> list[str]:
        return [text for text in self.last_data.warnings if PROJECTED in text]

    @cached_property
    def notices(self) -> list[Notice]:
        own = [each for each in what_to_look_at(self.result) if each.text not in self.projected]
        seen = {each.text for each in own}
        earlier = [x for each in self.recent[1:] for x in self._alerts(each) if x.text not in seen]
        return sorted(
            dict.fromkeys([*own, *earlier, *self._under_way()]), key=lambda each: each.kind != "alert"
        )

    @property
    def earlier_alerts(self) -> list[Notice]:
        return [alert for each in reversed(self.history[: -len(self.recent)]) for alert in self._alerts(each)]

    @cached_property
    def outcomes(self) -> list[CellOutcome]:
        """Every payment against its forecast, but for those that have since been restated."""
        return [cell for each in self.history for cell in self._outcomes(each) if self._stands(cell)]

    @cached_property
    def incurred_outcomes(self) -> dict[tuple[str, str, str], CellOutcome]:
        """By line, origin and period. Where a diagonal was restated, its last comparison holds."""
        found = (each.incurred_vs_expected for each in self.history)
        return {(x.line, x.origin, x.period): x for each in found if each for x in each.cells}

    def latest_incurred(self, line: str) -> list[CellOutcome]:
        now = self._calendar(self.result.valuation)
        cells = self.incurred_outcomes.values()
        return [cell for cell in cells if cell.line == line and self._calendar(cell.period) == now]

    def hindsight(self, then: Result) -> float | None:
        """What an earlier reserve should have been, on today's figures. None if it had an origin that is withdrawn."""
        try:
            return math.fsum(
                self.result.lines[name].origins[origin].ultimate - self._paid(name, origin, each.paid, then)
                for name, line in then.lines.items()
                for origin, each in line.origins.items()
            )
        except KeyError:
            return None

    def _paid(self, line: str, origin: str, published: float, then: Result) -> float:
        """Paid to date as it was published, unless it has been restated. An origin may have lagged the valuation."""
        number = parse_period(origin).number
        increments = self.state.ledger[line][number].increments
        if not published or any(each.paid == published for each in increments):
            return published
        reached = self._calendar(then.valuation) - self.state.timeline.calendar(number, 1) + 1
        return next((each.paid for each in reversed(increments) if each.development <= reached), 0.0)

    @cached_property
    def audit_rows(self) -> list[AuditRow]:
        """Every decision and withdrawn event, and the latest of the others."""
        plain = [x.number for x in self.trail.rows if x.kind not in DECISIONS and x.withdrawn_by is None]
        hidden = set(plain[:-MOST_DATA_EVENTS])
        return [row for row in self.trail.rows if row.number not in hidden]

    def _under_way(self) -> Iterator[Notice]:
        """At a quarter-end, an accident year's reserve is more than the liability for claims incurred."""
        timeline, now = self.state.timeline, self._calendar(self.result.valuation)
        for origin in sorted({origin for line in self.result.lines.values() for origin in line.origins}):
            if timeline.end_of(parse_period(origin)) > timeline.calendar_end(now):
                yield Notice(
                    "note",
                    f"Origin {origin} has not ended. Its reserve is for the whole period, "
                    "including claims that have yet to occur.",
                )

    def _calendar(self, label: str) -> int:
        return self.state.timeline.calendar_ending(parse_period(label))

    def _outcomes(self, result: Result) -> Iterator[CellOutcome]:
        """With developments as they are counted now, since a quarter-end shortens those of an annual book."""
        for cell in result.actual_vs_expected.cells if result.actual_vs_expected else ():
            first = self.state.timeline.calendar(parse_period(cell.origin).number, 1)
            yield replace(cell, development=self._calendar(cell.period) - first + 1)

    def _stands(self, cell: CellOutcome) -> bool:
        row = self.state.ledger.get(cell.line, {}).get(parse_period(cell.origin).number, Row())
        return any(
            each.development == cell.development and math.isclose(each.amount, cell.actual)
            for each in row.increments
        )

    def _alerts(self, result: Result) -> Iterator[Notice]:
        restated = (
            [cell for cell in self._outcomes(result) if not self._stands(cell)] if result.alerts else []
        )
        for alert in result.alerts:
            is_stale = any(
                alert.line in (None, x.line)
                and alert.origin in (None, x.origin)
                and alert.period in (None, x.period)
                for x in restated
            )
            yield Notice("alert", alert.message + " The figures have since been restated." * is_stale)

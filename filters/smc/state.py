"""A portfolio's state: all that the next event needs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from filters.case.state import CaseFit
from filters.model.glm import Model, model_of
from filters.model.settings import Settings
from filters.smc.particles import Posterior
from filters.triangle.ledger import Ledger
from filters.triangle.periods import Timeline

# By line and origin, the mean of each outstanding cell. The last of them is at the horizon.
Expectations = dict[str, dict[int, tuple[float, ...]]]
# By line and origin, what a tail factor adds to the reserve after the horizon.
Tails = dict[str, dict[int, float]]


@dataclass(frozen=True)
class Fit:
    """A filter's work so far. A line has a posterior from its first payment on, and that order is its position."""

    steps: int = 0
    now: int = -1  # The latest calendar period of any cell.
    posteriors: dict[str, Posterior] = field(default_factory=dict)
    opening: int = 0  # The steps of the first event, for a filter that takes its start from all of them.
    cases: dict[str, CaseFit] = field(default_factory=dict)  # The case view of each line that has one.


@dataclass(frozen=True)
class State:
    """`State(portfolio, settings)` has seen no event. Its first one fixes the timeline and the horizon."""

    portfolio: str
    settings: Settings
    sequence: int = 0
    timeline: Timeline = field(default_factory=Timeline)
    horizon: int = 0
    ledger: Ledger = field(default_factory=dict)
    fit: Fit = field(default_factory=Fit)
    expectations: Expectations = field(default_factory=dict)  # Those of the latest result.
    tails: Tails = field(default_factory=dict)  # The same.

    @property
    def nbytes(self) -> int:
        cells = sum(
            len(row.entries) + len(row.case_entries) for rows in self.ledger.values() for row in rows.values()
        )
        paid, case = self.fit.posteriors.values(), self.fit.cases.values()
        return sum(each.nbytes for each in paid) + sum(each.nbytes for each in case) + 300 * cells

    @property
    def uses_case_reserves(self) -> bool:
        return self.settings.capabilities.full_model and not self.settings.paid_only

    @property
    def valuation(self) -> str:
        """The latest calendar period of any payment; before the first, of any case reserve."""
        rows = ((origin, row) for rows in self.ledger.values() for origin, row in rows.items())
        case = (
            self.timeline.calendar(i, row.case_entries[-1].development) for i, row in rows if row.case_entries
        )
        return self.timeline.calendar_label(self.fit.now if self.fit.now >= 0 else max(case, default=0))

    @cached_property
    def model(self) -> Model:
        return model_of(self.settings, self.timeline, self.horizon)


class Step(NamedTuple):
    """The cells of the ledger that carry one step's number: for each line, the origins that have any."""

    number: int
    origins: dict[str, list[int]]
    calendars: list[int]


# A filter calls it before each step, with what it then knows.
BeforeStep = Callable[[Fit, Step], None]

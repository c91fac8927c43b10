"""What an event gives back. `msgspec.json.encode` of a `Result` is its public JSON; docs/results.md has each key."""

from typing import Literal

from msgspec import Struct

from filters.triangle.judgement import Judgement

AlertKind = Literal["period", "origin", "line", "cell"]


class Record(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A part of a result. What is None does not apply, and is left out of the JSON."""


class Summary(Record, frozen=True, kw_only=True):
    """The outstanding claims of an origin, a line or a portfolio. Levels are keys, like "0.75".

    `low` and `high` bound a 90% interval, whatever the levels.
    """

    paid: float
    mean: float
    sd: float
    simulation_error: float
    low: float
    high: float
    quantiles: dict[str, float]
    risk_margin: dict[str, float]
    tvar: dict[str, float]
    ultimate: float
    exposure: float | None = None
    loss_ratio: float | None = None
    present_value: float | None = None


class Interval(Struct, frozen=True):
    """A posterior mean, and the ends of its 90% interval."""

    mean: float
    low: float
    high: float


class LineSummary(Summary, frozen=True, kw_only=True):
    """`allocated_margin` is the line's part of the portfolio's risk margin."""

    allocated_margin: dict[str, float]
    cash_flows: dict[str, float]
    origins: dict[str, Summary]
    parameters: dict[str, Interval]


class Distribution(Record, frozen=True, kw_only=True):
    mean: float
    sd: float
    low: float
    high: float
    quantiles: dict[str, float]
    tvar: dict[str, float]


class Discounted(Distribution, frozen=True, kw_only=True):
    """The present value of the outstanding claims. `rates` are the spot rates for 1, 2, … years."""

    rates: tuple[float, ...]
    lines: dict[str, Distribution]


class RiskAdjustment(Record, frozen=True, kw_only=True):
    """IFRS 17, by confidence level: `best_estimate` + `amount` = `liability`, and `lines` sum to `amount`."""

    confidence: float
    best_estimate: float
    amount: float
    liability: float
    lines: dict[str, float]


class OneYear(Distribution, frozen=True, kw_only=True):
    """Next year's payments and closing reserve, less today's reserve: a loss is positive."""

    simulation_error: float
    paths: int
    lines: dict[str, Distribution]


class Change(Record, frozen=True, kw_only=True):
    """`opening` − `expected_payments` + `re_estimation` + `new_origins` = `closing`.

    The three other payments sum to the change in paid to date. Only `actual_payments` were expected.
    """

    opening: float
    expected_payments: float
    re_estimation: float
    new_origins: float
    closing: float
    actual_payments: float
    new_origin_payments: float
    restated_payments: float

    @property
    def change_in_ultimate(self) -> float:
        """Of the origins that the opening reserve covered."""
        return self.actual_payments + self.restated_payments - self.expected_payments + self.re_estimation


class LineChange(Change, frozen=True, kw_only=True):
    origins: dict[str, Change]


class Movement(Change, frozen=True, kw_only=True):
    lines: dict[str, LineChange]


class CellOutcome(Record, frozen=True, kw_only=True):
    """A payment against the forecast made just before it. `low` and `high` bound a 90% interval."""

    line: str
    origin: str
    development: int
    period: str
    actual: float
    expected: float
    low: float
    high: float
    percentile: float


class GroupOutcome(Record, frozen=True, kw_only=True):
    """The cells of one calendar period or one origin, in one line or in all.

    `shift` is the share by which they ran above their forecasts together, and `percentile` is of that.
    """

    line: str | None = None
    origin: str | None = None
    period: str | None = None
    actual: float
    expected: float
    shift: float
    percentile: float


class ActualVsExpected(Record, frozen=True, kw_only=True):
    actual: float
    expected: float
    groups: tuple[GroupOutcome, ...]
    cells: tuple[CellOutcome, ...]


class Alert(Record, frozen=True, kw_only=True):
    kind: AlertKind
    line: str | None = None
    origin: str | None = None
    development: int | None = None
    period: str | None = None
    actual: float
    expected: float
    percentile: float
    message: str


class Diagnostics(Record, frozen=True, kw_only=True):
    """`ess` is the smallest effective sample size of the event's steps, as a share of the particles."""

    ess: float


class Result(Record, frozen=True, kw_only=True):
    portfolio: str
    sequence: int
    event: str
    valuation: str
    filter: str
    horizon: int
    total: Summary
    lines: dict[str, LineSummary]
    diversification_benefit: dict[str, float]
    cash_flows: dict[str, float]
    discounted: Discounted | None = None
    risk_adjustment: RiskAdjustment | None = None
    one_year: OneYear | None = None
    movement: Movement | None = None
    actual_vs_expected: ActualVsExpected | None = None
    alerts: tuple[Alert, ...]
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    judgement: Judgement | None = None

"""What an event gives back. `msgspec.json.encode` of a `Result` is its public JSON; docs/results.md has each key."""

from typing import Literal

from msgspec import Struct

from filters.triangle.judgement import Judgement

AlertKind = Literal[
    "valuation", "new_line", "new_origin", "period", "origin", "line", "case_adequacy", "cell"
]


class Record(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A part of a result. What is None does not apply, and is left out of the JSON."""


class VarianceShares(Record, frozen=True, kw_only=True):
    """Where a reserve's variance comes from. They sum to 1."""

    process: float  # Chance in the payments themselves.
    parameters: float  # What the data leave unknown about the past.
    future_trends: float  # Future steps of inflation and of the calendar effect.
    systemic: float  # Changes that no triangle shows until they happen.


class Summary(Record, frozen=True, kw_only=True):
    """The outstanding claims of an origin, a line or a portfolio. Levels are keys, like "0.75".

    `low` and `high` bound a 90% interval, whatever the levels. Where case reserves are known,
    `ibnr` = `mean` + `open_at_horizon` − `case_reserve`. An origin has no `variance_shares`.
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
    case_reserve: float | None = None
    open_at_horizon: float | None = None
    ibnr: float | None = None
    variance_shares: VarianceShares | None = None


class Interval(Struct, frozen=True):
    """A posterior mean, and the ends of its 90% interval."""

    mean: float
    low: float
    high: float


class View(Record, frozen=True, kw_only=True):
    """A line's reserve by one view alone, and that view's share in the forecast."""

    mean: float
    sd: float
    weight: float


class CalendarShock(Record, frozen=True, kw_only=True):
    """The latest diagonal ran far from its forecast, and the next one will show whether that lasts.

    `size` is the share by which it did. `reading` is the likelier of the two; the reserve is their mixture.
    """

    period: str
    size: float
    reading: Literal["temporary", "lasting"]
    chance_lasting: float
    mean_if_temporary: float
    mean_if_lasting: float


class LineSummary(Summary, frozen=True, kw_only=True):
    """`allocated_margin` is the line's part of the portfolio's risk margin."""

    allocated_margin: dict[str, float]
    cash_flows: dict[str, float]
    origins: dict[str, Summary]
    parameters: dict[str, Interval]
    views: dict[str, View] | None = None  # `paid` and `case`, where case reserves are in the forecast.
    calendar_shock: CalendarShock | None = None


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


class Change(Record, frozen=True, kw_only=True, omit_defaults=False):
    """`opening` − `expected_payments` + `re_estimation` + `new_origins` = `closing`.

    The three other payments sum to the change in paid to date. Only `actual_payments` were expected.
    Of `re_estimation`, `assumption_changes` came from judgement or a new model, and `corrections` from withdrawn
    or restated data. Results of store format 1 do not tell these two apart from the rest.
    """

    opening: float
    expected_payments: float
    re_estimation: float
    new_origins: float
    closing: float
    actual_payments: float
    new_origin_payments: float
    restated_payments: float
    assumption_changes: float = 0.0
    corrections: float = 0.0

    @property
    def experience(self) -> float:
        """The part of `re_estimation` that came from new data."""
        return self.re_estimation - self.assumption_changes - self.corrections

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
    # Of the changes in incurred, where `actual_vs_expected` is of payments.
    incurred_vs_expected: ActualVsExpected | None = None
    alerts: tuple[Alert, ...]
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    judgement: Judgement | None = None
    since: str | None = (
        None  # The label of the signed close that `movement` starts from, if it was asked for.
    )
    recomputed: bool = False  # It was made by `rebuild`, and is not what was published at the time.

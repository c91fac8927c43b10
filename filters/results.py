"""What an event gives back. `msgspec.json.encode` of a `Result` is its public JSON."""

from msgspec import Struct

from filters.judgement import Judgement


class Summary(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The outstanding claims of an origin, a line or a portfolio. Levels are keys, like "0.75"."""

    paid: float
    mean: float
    sd: float
    simulation_error: float
    quantiles: dict[str, float]
    risk_margin: dict[str, float]


class Interval(Struct, frozen=True):
    """A posterior mean, and the ends of its 90% interval."""

    mean: float
    low: float
    high: float


class LineSummary(Summary, frozen=True, kw_only=True):
    origins: dict[str, Summary]
    parameters: dict[str, Interval]


class Diagnostics(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`ess` is the smallest effective sample size of the event's steps, as a share of the particles."""

    ess: float


class Result(Struct, frozen=True, kw_only=True, omit_defaults=True):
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
    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    judgement: Judgement | None = None

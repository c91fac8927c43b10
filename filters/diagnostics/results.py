"""What a diagnosis holds. `msgspec.json.encode` of a `Diagnosis` is its public JSON.

A *filtered* figure uses the cells known at its own step, and a *smoothed* one uses all of them.
Periods are formatted as in a result, and every mapping by period is in order of time.
"""

from msgspec import Struct

from filters.results import Interval


class CellFit(Struct, frozen=True, kw_only=True):
    """One increment, in the input's money. After a gap it spans `periods` developments, ending at this one."""

    origin: str
    development: int
    calendar: str
    periods: int
    observed: float
    fitted: float  # From the smoothed factors.
    filtered: float
    ratio: float  # observed / fitted
    residual: float  # Pearson's: (observed − fitted) / the SD of a payment


class Residuals(Struct, frozen=True, kw_only=True):
    """(Σ observed − Σ fitted) / Σ fitted over the cells of each period."""

    origin: dict[str, float]
    development: dict[str, float]
    calendar: dict[str, float]


class Estimate(Struct, frozen=True, kw_only=True):
    """A factor's mean and SD in one period."""

    filtered: float
    filtered_sd: float
    smoothed: float
    smoothed_sd: float


class Curve(Struct, frozen=True):
    """The mean and variance, in years of age, of the Hoerl curve ageʳ eˢ ᵃᵍᵉ: (r + 1) / −s and (r + 1) / s²."""

    mean: float
    variance: float


class LineDiagnosis(Struct, frozen=True, kw_only=True):
    """`factors` has `level` by origin, each term of the curve by year of origins, and `calendar` by period.

    The level is on the scale of log(payment / exposure), or of log(payment) where there is no exposure.
    `curves` leaves out an origin whose curve does not decay.
    """

    cells: list[CellFit]
    residuals: Residuals
    factors: dict[str, dict[str, Estimate]]
    curves: dict[str, Curve]
    parameters: dict[str, Interval]


class Coefficient(Struct, frozen=True):
    """A measure of association, and its two-sided p-value under independence."""

    value: float
    p_value: float


class Association(Struct, frozen=True, kw_only=True):
    count: int
    pearson: Coefficient
    spearman: Coefficient
    kendall: Coefficient


class Pair(Struct, frozen=True, kw_only=True):
    """How the residuals of two lines go together. None where under three are shared, or they do not vary."""

    lines: tuple[str, str]
    cells: Association | None
    calendar: Association | None


class FactorPair(Pair, frozen=True, kw_only=True):
    """And how their calendar factors do: as filtered, and as the loadings imply for their steps."""

    calendar_factors: Association | None
    implied_correlation: float


class StaticLine(Struct, frozen=True, kw_only=True):
    """`levels` are by origin, on the scale of the factors. `dispersion` is Pearson's φ, in the input's money."""

    cells: list[CellFit]
    residuals: Residuals
    levels: dict[str, float]
    shapes: dict[str, float]
    power: float
    dispersion: float


class Exploration(Struct, frozen=True, kw_only=True):
    """The static GLM of each line: a level for each origin, one Hoerl curve, and no calendar effect."""

    lines: dict[str, StaticLine]
    pairs: list[Pair]


class Diagnosis(Struct, frozen=True, kw_only=True):
    """A line that has paid nothing has no fit, and is left out."""

    portfolio: str
    valuation: str
    filter: str
    lines: dict[str, LineDiagnosis]
    pairs: list[FactorPair]
    static: Exploration

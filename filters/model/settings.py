"""All that decides a result besides the events. The number of threads does not, so it is not here."""

from typing import Literal

from msgspec import Struct

from filters import limits
from filters.errors import InputError
from filters.model import priors
from filters.model.capabilities import CAPABILITIES, Capabilities, Family, FilterName
from filters.model.priors import Prior
from filters.triangle.judgement import Judgement

Preset = Literal["default", "hoerl", "hoerl-peak"]
Term = Literal["rise", "decay", "first", "second"]

_BOUNDS = {
    "particles": (2, limits.PARTICLES),
    "scenarios": (2, limits.SCENARIOS),
    "seed": (0, 2**63 - 1),
    "horizon": (1, limits.DEVELOPMENTS),
    "power": (1.01, 1.99),
    "shrinkage": (0.0, 1.0),
    "persistence": (0.0, 1.0),
    "artificial_noise": (0.0, 1.0),
    "one_year_paths": (10, limits.SCENARIOS),
}
RATES = (-0.1, 0.9)
# These say how a fit is valued, and can change without fitting again.
VALUATION = frozenset({"quantiles", "discount", "risk_adjustment", "one_year", "one_year_paths", "paid_only"})


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """None leaves a choice to the filter, the preset or the data."""

    filter: FilterName = "marginal"
    preset: Preset = "default"
    particles: int | None = None
    scenarios: int = 10_000
    seed: int = 0
    horizon: int | None = None
    quantiles: tuple[float, ...] = (0.5, 0.75, 0.95, 0.995)
    family: Family | None = None
    power: float | None = None
    shrinkage: float | None = None
    persistence: float | None = None
    artificial_noise: float | None = None
    terms: tuple[Term, ...] | None = None
    priors: dict[str, Prior] = {}
    pattern: tuple[float, ...] = ()
    judgement: Judgement = Judgement()
    discount: tuple[float, ...] = ()
    risk_adjustment: float | None = None
    one_year: bool = False
    one_year_paths: int = 2_000
    paid_only: bool = False

    def __post_init__(self) -> None:
        for name, (low, high) in _BOUNDS.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} is {value}. Give {low:,} to {high:,}.")
        if not 0 < len(self.quantiles) <= limits.QUANTILES or not all(0 < q < 1 for q in self.quantiles):
            raise InputError(
                f"quantiles are {list(self.quantiles)}. "
                f"Give 1 to {limits.QUANTILES} levels between 0 and 1, like 0.75,0.995."
            )
        if self.power is not None and self.family not in (None, "tweedie"):
            raise InputError(f"the {self.family} family has no power to set. Drop `power` or `family`.")
        if not all(abs(offset) <= 10 for offset in self.pattern):
            raise InputError("pattern holds the logs of ratios. Keep each between -10 and 10.")
        for name, prior in self.priors.items():
            priors.check(name, prior)
        self._check_filter()
        self._check_valuation()

    @property
    def capabilities(self) -> Capabilities:
        return CAPABILITIES[self.filter]

    @property
    def particle_count(self) -> int:
        return self.particles or self.capabilities.particles

    def _check_filter(self) -> None:
        can = self.capabilities
        if "tweedie" not in can.families and (
            self.family not in (None, *can.families) or self.power is not None
        ):
            raise InputError(
                f"the {self.filter} filter fits only the {' and '.join(can.families)} families, which have no "
                "power. Choose one of those, or use the marginal filter."
            )
        if self.family not in (None, *can.families):
            raise InputError(
                f"the {self.family} family belongs to the dual-kalman filter. Choose that filter, or drop it."
            )
        if self.artificial_noise is not None and not can.artificial_noise:
            raise InputError(
                "artificial_noise belongs to the dual-kalman filter. Choose that filter, or drop it."
            )
        beyond = [f"the prior {name}" for name in self.priors if name not in priors.IN_THE_PAPER]
        beyond += ["an expected loss ratio"] * bool(
            self.judgement.loss_ratio or self.judgement.bornhuetter_ferguson
        )
        beyond += ["inflation"] * (bool(self.judgement.inflation) and self.family == "gaussian")
        if beyond and not can.full_model:
            raise InputError(
                f"the {self.filter} filter fits the paper's model, which has no place for {beyond[0]}. "
                "Drop it, or use the marginal filter."
            )

    def _check_valuation(self) -> None:
        for rate in self.discount:
            if not RATES[0] <= rate <= RATES[1]:
                raise InputError(
                    f"discount has the rate {rate}. Give {RATES[0]} to {RATES[1]} a year, like 0.03 for 3%."
                )
        if self.risk_adjustment is not None and not 0.5 <= self.risk_adjustment < 1:
            raise InputError(
                f"risk_adjustment is {self.risk_adjustment}. Give a confidence level from 0.5 to under 1, like 0.75."
            )
        if self.one_year and not self.capabilities.steps_by_diagonal:
            raise InputError(
                f"the one-year view updates the filter on next year's diagonal, and {self.filter} takes only rows. "
                "Use the marginal filter, or drop `one_year`."
            )

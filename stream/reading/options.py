"""What a user may say about a file where the file itself leaves doubt."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from filters.errors import InputError

Amounts = Literal["cumulative", "incremental"]
Grain = Literal["year", "half", "quarter", "month"]
Counting = Literal["lag0", "lag1", "months", "calendar"]
Chosen = Literal[
    "paid", "incurred", "case_reserve", "bulk", "recovery", "paid_ratio", "incurred_ratio", "ignore"
]
Reserves = Literal["changes", "balances", "estimates"]

MONTHS: dict[Grain | None, int] = {"year": 12, "half": 6, "quarter": 3, "month": 1}


class ReadOptions(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """The `[reading]` table of the config file. Whatever is left unset is read from the data."""

    amounts: Amounts | None = None
    columns: dict[str, str] = {}
    sheets: tuple[str, ...] = ()
    development_as: Counting | None = None
    grain: Grain | None = None
    development_grain: Grain | None = None
    year_end: Annotated[int, Meta(ge=1, le=12)] | None = None
    valuation: str | int | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    measures: dict[str, Chosen] = {}
    scales: dict[str, float] = {}
    reserve_amounts: Reserves | None = None

    def __post_init__(self) -> None:
        for label, scale in self.scales.items():
            if not 1e-12 <= abs(scale) <= 1e12:
                raise InputError(f"the scale of {label!r} is {scale}. Give a factor such as 1000 or 0.92.")

"""What a user may say about a file where the file itself leaves doubt."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Amounts = Literal["cumulative", "incremental"]
Grain = Literal["year", "half", "quarter", "month"]
Counting = Literal["lag0", "lag1", "months", "calendar"]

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

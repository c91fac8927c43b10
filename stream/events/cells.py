"""The event: some cells of one portfolio, under an id."""

import math
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from filters import limits
from filters.errors import InputError
from filters.triangle.periods import GRAINS, Timeline, parse_period
from stream.events.audit import Audited, Name


class Cell(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """One row of the table. With no amount at all it is no observation, and gives only its exposure.

    `incurred` is paid to date plus case reserves, without IBNR. `case_reserve` is the balance at the period's end.
    """

    line: Name = "all"
    origin: str | int
    development: Annotated[int, Meta(ge=1, le=limits.DEVELOPMENTS)]
    cumulative: float | None = None
    incremental: float | None = None
    exposure: float | None = None
    incurred: float | None = None
    case_reserve: float | None = None

    def __post_init__(self) -> None:
        parse_period(self.origin)
        if not 1 <= self.development <= limits.DEVELOPMENTS:
            raise InputError(
                f"development {self.development} is outside 1 to {limits.DEVELOPMENTS}. "
                "Count it from 1, the period of the accident."
            )
        if self.cumulative is not None and self.incremental is not None:
            raise InputError("the cell has both a cumulative and an incremental amount. Keep one.")
        if self.incurred is not None and self.case_reserve is not None:
            raise InputError("the cell has both an incurred amount and a case reserve. Keep one.")
        for value in (self.cumulative, self.incremental, self.exposure, self.incurred, self.case_reserve):
            if value is not None and not (math.isfinite(value) and abs(value) <= limits.AMOUNT):
                raise InputError(f"{value} is not an amount. Give a number within ±{limits.AMOUNT:g}.")

    @property
    def amount(self) -> float | None:
        """What was paid, in the form that was given."""
        return self.incremental if self.cumulative is None else self.cumulative

    @property
    def case_amount(self) -> float | None:
        """What is said of case reserves, in the form that was given."""
        return self.case_reserve if self.incurred is None else self.incurred

    @property
    def is_observed(self) -> bool:
        return self.amount is not None or self.case_amount is not None


class Event(Audited, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A diagonal, a row, a single cell or a whole triangle.

    `development_months` is needed only where development periods are shorter than origins,
    `first_age` where development 1 ends early, and `year_end` for fiscal years; see `Timeline`.
    `warnings` are the sender's own, such as a reader's about a sheet that it left out; the result repeats them.
    """

    cells: tuple[Cell, ...]
    development_months: Literal[1, 3, 6, 12] | None = None
    first_age: Annotated[int, Meta(ge=1, le=12)] | None = None
    year_end: Annotated[int, Meta(ge=1, le=12)] | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not any(cell.is_observed for cell in self.cells):
            raise InputError("the event has no amount. Give a cell a `cumulative` or an `incremental`.")
        timeline = self.timeline
        if not timeline.first_age <= timeline.development_months <= timeline.origin_months:
            raise InputError(
                f"the event has {timeline}. Keep `first_age` within `development_months`, "
                "and that within the length of an origin."
            )

    @property
    def timeline(self) -> Timeline:
        grains = {parse_period(origin).months: origin for origin in {cell.origin for cell in self.cells}}
        if len(grains) > 1:
            found = " and ".join(f"{GRAINS[months]}s" for months in sorted(grains))
            raise InputError(f"the origins mix {found}. Spell all origins of a portfolio alike.")
        (origin_months,) = grains
        development_months = self.development_months or origin_months
        year_end = self.year_end if self.year_end and origin_months > 1 else 12
        return Timeline(origin_months, development_months, self.first_age or development_months, year_end)


def _number(text: str) -> int | float:
    """pandas writes a whole number as `1.0` once its column has held an empty cell."""
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 10_000 else number


_WHOLE_NUMBERS = msgspec.json.Decoder(float_hook=_number)


def parse_event(text: bytes | str, place: str = "event") -> Event:
    """Validate one JSON event. `place` says where it came from, for the error."""
    try:
        try:
            return msgspec.json.decode(text, type=Event)
        except msgspec.ValidationError as error:
            if "got `float`" not in str(error):
                raise
            return msgspec.convert(_WHOLE_NUMBERS.decode(text), Event)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"{place}: {error}") from None

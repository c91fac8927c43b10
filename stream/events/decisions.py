"""The actuary's own events: to withdraw others, to change assumptions, and to sign a result."""

from typing import Annotated, Literal

from msgspec import Meta

from filters.errors import InputError
from filters.triangle.judgement import Judgement
from stream.events.audit import Attributed, Development, Name


class Withdrawal(Attributed, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """Go on as if the events with these ids had never come."""

    withdraw: Annotated[tuple[Name, ...], Meta(min_length=1)]


class Assumptions(Attributed, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """Judgement to add to that in force, a new horizon, or new discount rates. An empty list ends discounting."""

    judgement: Judgement = Judgement()
    horizon: Development | Literal["auto"] | None = None
    discount: float | tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if not self.judgement.items and self.horizon is None and self.discount is None:
            raise InputError("the event changes nothing. Give it a `judgement`, a `horizon` or a `discount`.")

    @property
    def rates(self) -> tuple[float, ...] | None:
        return (self.discount,) if isinstance(self.discount, int | float) else self.discount


class Signature(Attributed, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """Mark the latest result as signed, under a label. With `sequence`, only if that is still the latest."""

    sign: Name
    sequence: Annotated[int, Meta(ge=1)] | None = None


Decision = Withdrawal | Assumptions | Signature

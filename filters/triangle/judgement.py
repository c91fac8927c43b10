"""What the actuary knows and the triangle does not."""

from typing import Annotated

from msgspec import Meta, Struct

from filters.triangle.periods import parse_period

Rate = Annotated[float, Meta(ge=-0.5, le=1.0)]


class Scoped(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A judgement holds for every portfolio and line, unless it names one."""

    portfolio: str | None = None
    line: str | None = None

    def covers(self, portfolio: str, line: str | None) -> bool:
        return self.portfolio in (None, portfolio) and (line is None or self.line in (None, line))


class Exclusion(Scoped, frozen=True, kw_only=True):
    """A cell that counts as paid and teaches the model nothing."""

    origin: str | int
    development: Annotated[int, Meta(ge=1)]

    def __post_init__(self) -> None:
        parse_period(self.origin)


class LossRatio(Scoped, frozen=True, kw_only=True):
    """An origin's expected payments to the horizon over its exposure, give or take `sd`."""

    origin: str | int
    mean: Annotated[float, Meta(ge=1e-12, le=1e12)]
    sd: Annotated[float, Meta(ge=1e-15, le=1e12)]

    def __post_init__(self) -> None:
        parse_period(self.origin)


class Inflation(Scoped, frozen=True, kw_only=True):
    """Yearly claims inflation from the valuation on, give or take `sd`.

    The triangle's pattern already carries the inflation of its own years on; `past` takes that out.
    """

    future: Rate
    past: Rate = 0.0
    sd: Annotated[float, Meta(ge=0.0, le=0.2)] = 0.0


class Judgement(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    exclude: tuple[Exclusion, ...] = ()
    loss_ratio: tuple[LossRatio, ...] = ()
    inflation: tuple[Inflation, ...] = ()

    @property
    def by_origin(self) -> tuple[Exclusion | LossRatio, ...]:
        return (*self.exclude, *self.loss_ratio)

    def about(self, portfolio: str, line: str | None = None) -> "Judgement":
        return Judgement(
            exclude=tuple(each for each in self.exclude if each.covers(portfolio, line)),
            loss_ratio=tuple(each for each in self.loss_ratio if each.covers(portfolio, line)),
            inflation=tuple(each for each in self.inflation if each.covers(portfolio, line)),
        )

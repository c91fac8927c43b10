"""What the actuary knows and the triangle does not."""

from typing import Annotated, Any

from msgspec import Meta, Struct
from msgspec.structs import asdict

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


class BornhuetterFerguson(LossRatio, frozen=True, kw_only=True):
    """The origin's reserve is this loss ratio times its exposure, times the share that is yet to be paid.

    It touches no other origin, where a `LossRatio` is evidence about the level of its neighbours too.
    """


class Tail(Scoped, frozen=True, kw_only=True):
    """Ultimate over paid at the horizon, give or take `sd`."""

    factor: Annotated[float, Meta(ge=1.0, le=100.0)]
    sd: Annotated[float, Meta(ge=0.0, le=100.0)] = 0.0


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
    tail: tuple[Tail, ...] = ()
    bornhuetter_ferguson: tuple[BornhuetterFerguson, ...] = ()

    def __add__(self, later: "Judgement") -> "Judgement":
        """Where two are about the same thing, such as one line's tail, the later holds."""
        return Judgement(**{kind: each + getattr(later, kind) for kind, each in asdict(self).items()})

    @property
    def items(self) -> tuple[Scoped, ...]:
        return tuple(item for each in asdict(self).values() for item in each)

    @property
    def by_origin(self) -> tuple[Exclusion | LossRatio, ...]:
        return (*self.exclude, *self.loss_ratio, *self.bornhuetter_ferguson)

    @property
    def excluded_cells(self) -> set[tuple[int, int]]:
        return {(parse_period(each.origin).number, each.development) for each in self.exclude}

    @property
    def in_fit(self) -> "Judgement":
        """The part that the filter reads. The rest only changes the forecast, and needs no refit."""
        return Judgement(exclude=self.exclude, loss_ratio=self.loss_ratio)

    def about(self, portfolio: str, line: str | None = None) -> "Judgement":
        kinds: dict[str, Any] = {
            kind: tuple(item for item in each if item.covers(portfolio, line))
            for kind, each in asdict(self).items()
        }
        return Judgement(**kinds)

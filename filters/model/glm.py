"""The model, apart from any filter: which factors make a cell's log-mean, and how a payment falls about it.

    log μ = log size + level[i] + rise[i] log(age) + decay[i] age + first[i] 1{j=1} + second[i] 1{j=2}
            + pattern[j] + calendar[t]

`filters.model.dynamics` says how the factors move.
"""

from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

import numpy as np
from msgspec import Struct, json

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Design, ErrorModel
from filters.model.factors import SHAPES, Kind, ascending, kinds_of, label, labels
from filters.model.priors import OFF, PARAMETERS, QUANTITIES, Prior
from filters.model.recoveries import Recoveries
from filters.model.settings import Settings
from filters.model.track_record import TrackRecord
from filters.triangle.exposure import Volume
from filters.triangle.periods import Timeline

Parameters = Mapping[str, Floats | float]
# The age in years about which the default curve turns, so that a change of shape leaves the total much as it was.
PIVOT = 2.2
_FAMILY_POWERS = {"poisson": 1.0, "gamma": 2.0, "lognormal": 2.0, "gaussian": 0.0}


class Scaling(Struct, frozen=True, kw_only=True):
    """What turns a line's money into the model's numbers. The same for every particle.

    A payment is counted in `unit`s, and its log-mean is `shift` + its origin's log size + its factors.
    """

    first_origin: int
    unit: float
    shift: float
    volumes: dict[int, Volume]
    recoveries: Recoveries = Recoveries()
    track: TrackRecord = TrackRecord()
    shock: float | None = None  # The latest diagonal's payments over their forecast, if it may be a shock.

    @property
    def last_origin(self) -> int:
        return max(self.volumes)


class Terms(NamedTuple):
    """A `Design` whose factors are named by label. A weight of 0 pads a row."""

    labels: Integers
    weights: Floats
    offset: Floats

    def used(self) -> Integers:
        return ascending(self.labels[self.weights != 0])

    def with_factor(self, code: int, weights: np.ndarray) -> "Terms":
        codes = np.column_stack([self.labels, np.full(len(weights), code)])
        return Terms(codes, np.column_stack([self.weights, weights]), self.offset)

    def roughly(self, factors: Integers, means: Floats) -> Floats:
        """The log-means, with a factor that is not among the ascending `factors` taken as the latest of its kind."""
        found = np.searchsorted(factors, self.labels, side="right") - 1
        values = means[found] * (kinds_of(factors[found]) == kinds_of(self.labels))
        logs: Floats = self.offset + (self.weights * values).sum(axis=1)
        return logs

    def among(self, factors: Integers) -> Design:
        """The design for a Gaussian over `factors`, which hold all that are used."""
        order = np.argsort(factors)
        found = np.searchsorted(factors[order], self.labels).clip(max=len(order) - 1)
        # The padding goes last, so that no row is longer than the longest need be.
        is_padding = self.weights == 0
        width = self.weights.shape[1] - is_padding.sum(axis=1).min(initial=self.weights.shape[1] - 1)
        packed = np.arange(len(found))[:, None], np.argsort(is_padding, axis=1, kind="stable")[:, :width]
        columns, weights = order[found][packed], self.weights[packed]
        return Design(np.ascontiguousarray(columns), np.ascontiguousarray(weights), self.offset)


def pattern_knots(horizon: int) -> Integers:
    """Each of the first ten developments, then every fifth more."""
    knots = list(range(1, 11))
    while knots[-1] <= horizon:
        knots.append(knots[-1] * 6 // 5)
    return np.array(knots)


class Model:
    def __init__(self, settings: Settings, timeline: Timeline, horizon: int) -> None:
        self.settings, self.timeline, self.horizon = settings, timeline, horizon
        self.as_in_paper = settings.preset != "default" or not settings.capabilities.full_model
        self.family = settings.family or settings.capabilities.families[0]
        self.priors = self._priors()
        self.learnt = [name for name in PARAMETERS if self.priors[name].spread > 0]
        self.fixed = {name: self.priors[name].median for name in PARAMETERS if name not in self.learnt}
        self.shapes = self._shapes()

        # By development, from 1 at position 0.
        developments = np.arange(1, horizon + 1)
        self.ages = (timeline.first_age + (developments - 1) * timeline.development_months) / 12
        self.basis = {
            Kind.RISE: np.log(self.ages if self.as_in_paper else self.ages / PIVOT),
            Kind.DECAY: self.ages if self.as_in_paper else self.ages - PIVOT,
            Kind.FIRST: (developments == 1) * 1.0,
            Kind.SECOND: (developments == 2) * 1.0,
        }
        knots = pattern_knots(horizon)
        self.knots = np.interp(developments, knots, np.arange(len(knots)))
        self.pattern = (
            np.interp(developments, np.arange(len(settings.pattern)) + 1, settings.pattern)
            if settings.pattern
            else np.zeros(horizon)
        )

    def _shapes(self) -> list[Kind]:
        if self.settings.terms is not None:
            return [kind for kind in SHAPES if kind.name.lower() in self.settings.terms]
        return list(SHAPES[:2] if self.settings.preset == "hoerl" else SHAPES)

    def _priors(self) -> dict[str, Prior]:
        priors = {
            name: each.as_in_paper if self.as_in_paper else each.default for name, each in QUANTITIES.items()
        }
        # Short periods show the climb from the accident to the peak of payments, which a year hides.
        shortness = 1 - self.timeline.development_months / 12
        priors["rise"] = Prior(priors["rise"].median + shortness, priors["rise"].spread * (1 + shortness / 2))
        if self.family == "gaussian":  # Its curve is the payment itself, and not the log.
            priors |= {name: Prior(0.0, priors[name].spread) for name in ("rise", "decay")}
        priors |= self.settings.priors
        if (power := _FAMILY_POWERS.get(self.family, self.settings.power)) is not None:
            priors["power"] = Prior(power)
        for kind in set(SHAPES) - set(self._shapes()):
            priors[f"{kind.name.lower()}_step"] = Prior(0.0)
        return priors

    def has(self, name: str) -> bool:
        """Whether a prior leaves its part of the model switched on."""
        return self.priors[name] != OFF

    def without(self, name: str) -> "Model":
        """This model with one fixed parameter switched off."""
        other = copy(self)
        other.priors, other.fixed = self.priors | {name: Prior(0.0)}, self.fixed | {name: 0.0}
        return other

    def prior_curve(self) -> Floats:
        """The log-mean by development, at the priors' medians."""
        curve = self.priors["level"].median + self.pattern
        for kind in self.shapes:
            curve = curve + self.priors[kind.name.lower()].median * self.basis[kind]
        return curve

    def calendars(self, origins: Integers, developments: Integers) -> Integers:
        return origins * self.timeline.periods_per_origin + developments - 1

    def years_ahead(self, origins: Integers, developments: Integers, now: int) -> Floats:
        """From the calendar period `now` to each cell's; 0 for one that is overdue."""
        years: Floats = (self.calendars(origins, developments) - now).clip(
            min=0
        ) / self.timeline.periods_per_year
        return years

    def terms(
        self, scaling: Scaling, origins: Integers, developments: Integers, until: int | None = None
    ) -> Terms:
        """The log-means of some cells. With `until`, a later cell takes that calendar period's effect.

        An origin past the line's last has the last one's size.
        """
        j, calendars = developments - 1, self.calendars(origins, developments)
        ones = np.ones(len(j))
        slots = [
            (labels(Kind.LEVEL, origins), ones),
            (labels(Kind.CALENDAR, calendars if until is None else calendars.clip(max=until)), ones),
        ]
        # Shapes step once a year; origins within the year lie between two of them.
        years = (origins - scaling.first_origin) / self.timeline.origins_per_year
        for kind in self.shapes:
            slots += _between(kind, years, self.basis[kind][j])
        if self.has("pattern_noise"):
            slots += _between(Kind.PATTERN, self.knots[j], ones)
        slots = [slot for position, slot in enumerate(slots) if position == 0 or slot[1].any()]
        span = range(origins.min(), origins.max() + 1) if len(origins) else range(0)
        last = scaling.volumes[scaling.last_origin]
        sizes = np.array([scaling.volumes.get(origin, last).log_size for origin in span])
        codes, weights = (np.array(each).T.copy() for each in zip(*slots, strict=True))
        return Terms(codes, weights, scaling.shift + sizes[origins - span.start] + self.pattern[j])

    def curve_labels(self, scaling: Scaling, origin: int) -> list[int]:
        """The shape factors of an origin's year, whether or not its cells so far give them any weight."""
        return [
            label(kind, (origin - scaling.first_origin) // self.timeline.origins_per_year)
            for kind in self.shapes
        ]

    def dispersion_in_money(self, dispersion: Floats, power: Floats | float, unit: float) -> Floats:
        """φ for amounts in the input's money; for log-normal cells, the variance of their logs."""
        return np.log1p(dispersion) if self.family == "lognormal" else dispersion * unit ** (2 - power)

    def error_model(self, parameters: Parameters, particles: int) -> ErrorModel:
        """`variation` is the coefficient of variation of a payment of one unit, so φ is its square."""
        values = {**self.fixed, **parameters}
        power, variation, noise, share, size = (
            np.full(particles, values[name], dtype=np.float64)
            for name in ("power", "variation", "cell_noise", "outlier_share", "outlier_size")
        )
        return ErrorModel(power, variation**2, noise**2, share, size, self.family == "lognormal")


def model_of(settings: Settings, timeline: Timeline, horizon: int) -> Model:
    """Portfolios and events share it. Settings hold dicts, so they are known by their JSON."""
    key = json.encode(settings), timeline, horizon
    if (model := _MODELS.get(key)) is None:
        if len(_MODELS) >= 64:
            _MODELS.clear()
        model = _MODELS[key] = Model(settings, timeline, horizon)
    return model


_MODELS: dict[tuple[bytes, Timeline, int], Model] = {}


def _between(kind: Kind, positions: Floats, weights: Floats) -> list[tuple[Integers, Floats]]:
    """Linear interpolation between the factors at whole positions."""
    lower = np.floor(positions).astype(np.int64)
    share = positions - lower
    return [(labels(kind, lower), weights * (1 - share)), (labels(kind, lower + 1), weights * share)]

"""How factors move: each new one is a linear function of a few earlier ones, plus a normal step.

The filter, the forecast and the simulator all extend their factors through `Transition`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import NewFactors
from filters.model.factors import SHAPES, Kind, label, split
from filters.model.glm import Model, Parameters, Scaling
from filters.model.stratified import even_uniforms
from filters.triangle.exposure import Volume

Value = Floats | float
# Without exposure, the level must also follow the size of the book: a factor on its step, and a yearly drift.
UNEXPOSED_STEP, UNEXPOSED_GROWTH = 1.3, 0.05
INFLATION_KEPT = 0.97  # A year later.
# The largest steps, against their priors' medians. A larger one in the rate of inflation would let a noisy book's
# last diagonals be carried on as a trend. A larger calendar step is left to `filters.smc.calendar_shock`.
MOST_TIMES_TYPICAL = {"inflation_step": 8.0, "calendar_step": 3.0}
# Between the priors of rise and decay. A curve that climbs steeply falls steeply too, which a young book cannot show.
CURVE_CORRELATION = -0.7
FAVOUR = 5.0  # On the odds that a particle tries a jump or an unusual curve.
UNUSUAL_SPREAD = 4.0  # Times the priors' own.


class LateData(Exception):
    """A factor is wanted that was pruned, or that a later one of its kind has passed over."""


class Rule(NamedTuple):
    parents: list[tuple[int, Value]]
    variance: Value
    shift: float = 0.0


class Transition:
    """The new factors that extend the factors `live` to hold some wanted ones.

    With `favour_rare`, more particles try a rare event than its chance, and `importance` makes up for that.
    """

    def __init__(
        self,
        model: Model,
        scaling: Scaling,
        parameters: Parameters,
        live: Integers,
        particles: int,
        random: np.random.Generator,
        favour_rare: bool = False,
    ) -> None:
        self.model, self.scaling, self.particles, self.random = model, scaling, particles, random
        self.values = {**model.fixed, **parameters}
        self.positions = {code: position for position, code in enumerate(live.tolist())}
        self.latest = dict(split(code) for code in self.positions)
        self.rules: list[Rule] = []
        self.favour_rare = favour_rare
        if not model.as_in_paper:
            for name, most in MOST_TIMES_TYPICAL.items():
                self.values[name] = np.minimum(self.values[name], most * model.priors[name].median)
        self.importance: Value = 1.0
        self.has_unusual_curve: np.ndarray | None = None  # By particle, if this transition draws that.

    @property
    def factors(self) -> Integers:
        """The live factors, and then the new ones in the order that they were added."""
        return np.array(list(self.positions), dtype=np.int64)

    def extend(self, wanted: Integers) -> "Transition":
        """`wanted` is ascending."""
        for code in wanted.tolist():
            self._add(code)
        return self

    def new_factors(self, chosen: Integers | None = None) -> NewFactors:
        """For all the particles, or for some."""
        count, width = len(self.rules), self.particles if chosen is None else len(chosen)
        parents, coefficients, variance = (
            np.full((count, 3), -1),
            np.zeros((count, 3, width)),
            np.empty((count, width)),
        )

        def picked(value: Value) -> Value:
            return value[chosen] if chosen is not None and isinstance(value, np.ndarray) else value

        for new, rule in enumerate(self.rules):
            variance[new] = picked(rule.variance)
            for slot, (parent, coefficient) in enumerate(rule.parents):
                parents[new, slot], coefficients[new, slot] = self.positions[parent], picked(coefficient)
        return NewFactors(
            parents, coefficients, np.array([rule.shift for rule in self.rules], dtype=float), variance
        )

    @cached_property
    def _typical(self) -> list[list[tuple[int, float]]]:
        """Each new factor's parents by position, with their coefficients averaged over the particles."""
        return [
            [
                (self.positions[parent], float(x.sum()) / len(x) if isinstance(x, np.ndarray) else x)
                for parent, x in rule.parents
            ]
            for rule in self.rules
        ]

    def expected(self, live: Floats) -> Floats:
        """Every factor's mean, given those of the live ones. It is for a transition that is complete."""
        means = live.tolist()
        for rule, parents in zip(self.rules, self._typical, strict=True):
            means.append(rule.shift + sum(means[parent] * coefficient for parent, coefficient in parents))
        return np.array(means)

    def sensitivities(self, direct: Floats) -> Floats:
        """How Σ direct × factor moves with each live factor and each new one's step, through its children too."""
        totals, live = direct.tolist(), len(direct) - len(self.rules)
        for new in reversed(range(len(self.rules))):
            for parent, coefficient in self._typical[new]:
                totals[parent] += coefficient * totals[live + new]
        return np.array(totals)

    def _add(self, code: int) -> None:
        if code in self.positions:
            return
        kind, index = split(code)
        previous = self.latest.get(kind)
        if kind not in (Kind.ANCHOR, Kind.SHOCK) and previous is not None and index < previous:
            raise LateData
        rule = self._rule(kind, index, previous)
        for parent, _ in rule.parents:
            self._add(parent)
        self.positions[code] = len(self.positions)
        self.latest[kind] = index
        self.rules.append(rule)

    def _rule(self, kind: Kind, index: int, previous: int | None) -> Rule:
        if kind == Kind.SHOCK:
            return Rule([], 1.0)
        if kind == Kind.TEMPORARY:
            return Rule([], self.values["temporary_shock"])
        if kind == Kind.PATTERN:
            return self._pattern(index, previous)
        if kind in (Kind.TREND, Kind.LEVEL):
            return self._level(kind, index, previous)
        if kind == Kind.INFLATION:
            return self._inflation(index, previous)
        if kind == Kind.CALENDAR:
            return self._calendar(index, previous)
        if kind in SHAPES:
            return self._shape(kind, index, previous)
        return self._prior(Kind(index) if kind == Kind.ANCHOR else kind)

    def _prior(self, kind: Kind) -> Rule:
        prior = self.model.priors["level" if kind == Kind.TREND else kind.name.lower()]
        unexposed = kind == Kind.GROWTH and self.scaling.volumes[self.scaling.last_origin].base is None
        variance = prior.spread**2 + unexposed * UNEXPOSED_GROWTH**2
        return Rule([], variance * self._curve_scale if kind in SHAPES[:2] else variance, prior.median)

    @cached_property
    def _curve_scale(self) -> Value:
        """On the variances of the first rise and decay. A few particles allow for a curve far from the usual ones."""
        if not self.model.has("unusual_curve"):
            return 1.0
        self.has_unusual_curve = self._happens(self.values["unusual_curve"])
        return np.where(self.has_unusual_curve, UNUSUAL_SPREAD**2, 1.0)

    def _happens(self, chance: Value) -> np.ndarray:
        odds = FAVOUR if self.favour_rare else 1.0
        scale = 1 + (odds - 1) * np.minimum(chance, 1.0)
        happens: np.ndarray = even_uniforms(self.particles, self.random) < odds * chance / scale
        self.importance = self.importance * np.where(happens, scale / odds, scale)
        return happens

    def _walk(
        self, kind: Kind, previous: int | None, years: float, variance: Value, drift: Kind | None
    ) -> Rule:
        """A random walk from the prior; or, with `persistence`, an AR(1) about a mean drawn from the prior."""
        persistence, anchor = self.model.settings.persistence, label(Kind.ANCHOR, kind)
        if previous is None:
            return self._prior(kind) if persistence is None else Rule([(anchor, 1.0)], variance)
        kept = 1.0 if persistence is None else persistence**years
        parents: list[tuple[int, Value]] = [(label(kind, previous), kept)]
        if persistence is not None:
            parents.append((anchor, 1 - kept))
        if drift is not None and self.model.has(drift.name.lower()):
            parents.append((label(drift, 0), years))
        return Rule(parents, variance)

    def _shape(self, kind: Kind, index: int, previous: int | None) -> Rule:
        years = 1 if previous is None else index - previous
        variance = self.values[f"{kind.name.lower()}_step"] ** 2 * years
        if kind == Kind.DECAY and previous is None and self._has_coupled_curve():
            return self._first_decay(index)
        return self._walk(kind, previous, years, variance, Kind.SPEED if kind == Kind.RISE else None)

    def _has_coupled_curve(self) -> bool:
        model = self.model
        walks = not model.as_in_paper and model.settings.persistence is None
        return walks and Kind.RISE in model.shapes and model.priors["rise"].spread > 0

    def _first_decay(self, index: int) -> Rule:
        rise, decay = self.model.priors["rise"], self.model.priors["decay"]
        slope = CURVE_CORRELATION * decay.spread / rise.spread
        variance = decay.spread**2 * (1 - CURVE_CORRELATION**2) * self._curve_scale
        return Rule([(label(Kind.RISE, index), slope)], variance, decay.median - slope * rise.median)

    def _level(self, kind: Kind, origin: int, previous: int | None) -> Rule:
        values, volume = self.values, self.scaling.volumes.get(origin, Volume(0.0, base=0.0))
        if kind == Kind.LEVEL and self.model.has("origin_noise"):
            return Rule([(label(Kind.TREND, origin), 1.0)], values["origin_noise"] ** 2 + volume.level_sd**2)
        years = (1 if previous is None else origin - previous) / self.model.timeline.origins_per_year
        variance = values["level_step"] ** 2 * years + (values["exposure_doubt"] * volume.change) ** 2
        if volume.base is None and not self.model.as_in_paper:
            variance = variance * UNEXPOSED_STEP**2
        if kind == Kind.LEVEL:
            variance = variance + volume.level_sd**2
        if self.model.has("jump_share") and previous is not None:
            jumps = self._happens(values["jump_share"] * years)
            variance = variance + jumps * values["jump_size"] ** 2
        return self._walk(kind, previous, years, variance, Kind.GROWTH)

    def _calendar(self, calendar: int, previous: int | None) -> Rule:
        """The walk starts at 0, since only its sum with the level can be told from the data."""
        values = self.values
        if previous is None:
            return Rule([], 0.0)
        period, periods = 1 / self.model.timeline.periods_per_year, calendar - previous
        persistence = self.model.settings.persistence
        kept = 1.0 if persistence is None else persistence ** (period * periods)
        step = values["calendar_step"] * period**0.5
        parents = [
            (label(Kind.CALENDAR, previous), kept),
            (label(Kind.SHOCK, calendar), step * values["loading"]),
        ]
        if self.model.has("inflation_step"):
            parents.append((label(Kind.INFLATION, calendar), period * periods))
        return Rule(parents, step**2 * (periods - values["loading"] ** 2) + values.get("lasting_shock", 0.0))

    def _inflation(self, calendar: int, previous: int | None) -> Rule:
        """An AR(1): a change in the rate of inflation lasts for some years.

        The data tell only changes of the rate, so a particle with large steps starts as sure as a typical one.
        """
        typical = self.model.priors["inflation_step"].median
        if previous is None:
            return Rule([], typical**2 / (1 - INFLATION_KEPT**2))
        variance = self.values["inflation_step"] ** 2 / (1 - INFLATION_KEPT**2)
        kept = INFLATION_KEPT ** ((calendar - previous) / self.model.timeline.periods_per_year)
        return Rule([(label(Kind.INFLATION, previous), kept)], variance * (1 - kept**2))

    def _pattern(self, knot: int, previous: int | None) -> Rule:
        """A stationary AR(1) along development: the line's own departure from the smooth curve."""
        variance = self.values["pattern_noise"] ** 2
        if previous is None:
            return Rule([], variance)
        kept = self.values["pattern_persistence"] ** (knot - previous)
        return Rule([(label(Kind.PATTERN, previous), kept)], variance * (1 - kept**2))

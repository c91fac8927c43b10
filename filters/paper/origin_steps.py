"""Lay out steps for a filter that goes by origin: each row's cells, the factors it brings, and those it retains.

None of this depends on Θ or on a particle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from filters.arrays import Floats, Integers
from filters.kernels.paper.random_walks import NAMES, PARAMETERS, Walks
from filters.model.dynamics import LateData, Transition
from filters.model.factors import Kind, kinds_of, label, split
from filters.model.glm import Model, Scaling, Terms
from filters.smc import pruning
from filters.smc.observations import RANGE, Observation, first_scaling, observe
from filters.smc.state import Fit, State, Step
from filters.triangle import exposure
from filters.triangle.ledger import Rows, first_origin

Factor = tuple[int, int]  # A line's position, and a label.
_NONE = np.empty(0, dtype=np.int64)


class NewFactor(NamedTuple):
    """shift + Σ coefficient × parent + a normal step, of variance base + weight × (its kind's step)²."""

    code: int
    parents: dict[int, float]
    shift: float
    base: float
    weight: float


class LineRow(NamedTuple):
    """One line in one step. It has no cell if only other lines have."""

    scaling: Scaling
    seen: list[Observation]
    origins: Integers
    developments: Integers
    amounts: Floats  # In the line's unit.
    terms: Terms
    new_factors: list[NewFactor]
    retained: Integers  # The factors that the forecast or a later row may need.


class RowStep(NamedTuple):
    step: Step
    now: int
    lines: dict[str, LineRow]  # In order of position.

    @property
    def new_factors(self) -> list[tuple[int, NewFactor]]:
        """With each one's line. Those that share a shock are neighbours, after all of the γ."""
        every = [
            (line, new_factor)
            for line, row in enumerate(self.lines.values())
            for new_factor in row.new_factors
        ]
        return sorted(every, key=lambda each: each[1].code * is_calendar(each[1].code))


def is_calendar(code: int) -> bool:
    return bool(kinds_of(code) == Kind.CALENDAR)  # type: ignore[arg-type]


def lay_out(state: State, model: Model, fit: Fit, steps: Sequence[Step]) -> list[RowStep]:
    """Raises `LateData` for a cell that is too late."""
    held = {line: (posterior.scaling, posterior.factors) for line, posterior in fit.posteriors.items()}
    now, planned_steps = fit.now, []
    for step in steps:
        now, seen = (
            max(now, *step.calendars),
            {line: _usable(state, model, line, step) for line in step.origins},
        )
        starting = [line for line in seen if line not in held and any(each.amount > 0 for each in seen[line])]
        # New lines take their positions by their data, so that renaming one changes no number.
        for line in sorted(starting, key=lambda line: (seen[line], line)):
            held[line] = first_scaling(model, state.ledger[line], seen[line], step.number), _NONE
        lines = {}
        for line, (scaling, factors) in held.items():
            rows, new = (
                state.ledger[line],
                range(scaling.last_origin + 1, max(step.origins.get(line, [0])) + 1),
            )
            if first_origin(rows) < scaling.first_origin:
                raise LateData
            scaling = replace(scaling, volumes=exposure.extend(scaling.volumes, rows, new, step.number))
            lines[line] = _line_row(model, scaling, factors, rows, seen.get(line, []), step.number, now)
        held = {line: (row.scaling, row.retained) for line, row in lines.items()}
        planned_steps.append(RowStep(step, now, lines))
    return planned_steps


def _usable(state: State, model: Model, line: str, step: Step) -> list[Observation]:
    """The paper's filters see single cells, and under a family without zeros only positive ones."""
    judgement = state.settings.judgement.about(state.portfolio, line)
    seen = observe(model, state.ledger[line], step.origins[line], step.number, judgement)
    positive = model.family in ("gamma", "lognormal")
    return [each for each in seen if each.first == each.last and (each.amount > 0 or not positive)]


def _line_row(
    model: Model,
    scaling: Scaling,
    factors: Integers,
    rows: Rows,
    seen: list[Observation],
    step: int,
    now: int,
) -> LineRow:
    origins, developments = (
        np.array([(each.origin, each.last) for each in seen], dtype=np.int64).reshape(-1, 2).T
    )
    amounts = np.array([each.amount for each in seen], dtype=float) / scaling.unit
    if model.family != "gaussian":
        amounts = np.where(amounts > 0, amounts.clip(1 / RANGE, RANGE), 0.0)
    terms, still_needed = (
        model.terms(scaling, origins, developments),
        pruning.still_needed(model, scaling, rows, step, now),
    )
    latest = [label(Kind.LEVEL, scaling.last_origin), label(Kind.CALENDAR, now)]
    needed = np.union1d(terms.used(), latest + model.curve_labels(scaling, scaling.last_origin))
    new_factors = _new_factors(
        model, scaling, factors, np.union1d(needed, pruning.due(still_needed, needed, scaling, now))
    )
    factors = np.append(factors, np.array([new_factor.code for new_factor in new_factors], dtype=np.int64))
    retained = factors[pruning.survivors(factors, still_needed, _NONE)]
    mantissas, exponents = np.frexp(amounts)
    terms = terms._replace(offset=_rounded(terms.offset))
    return LineRow(
        scaling,
        seen,
        origins,
        developments,
        np.ldexp(_rounded(mantissas), exponents),
        terms,
        new_factors,
        retained,
    )


def _rounded(values: Floats) -> Floats:
    """To ten digits. The last ones vary with the unit of money, and resampling or a search would amplify that."""
    return np.rint(values * 2.0**34) * 2.0**-34


def _new_factors(model: Model, scaling: Scaling, live: Integers, wanted: Integers) -> list[NewFactor]:
    """Each variance is linear in the square of one step, so the model is asked for it with steps of 0 and 1."""
    probe = {name: np.array([0.0, 1.0]) for name in NAMES if name.endswith("_step")} | {
        "loading": np.zeros(2)
    }
    transition = Transition(model, scaling, probe, live, 2, np.random.default_rng(0)).extend(wanted)
    rules, codes = transition.new_factors(), transition.factors.tolist()
    columns = (rules.parents, rules.coefficients[:, :, 0], rules.shift, rules.variance)
    return [
        NewFactor(
            code, {codes[at]: x for at, x in zip(parents, by, strict=True) if x}, shift, base, unit - base
        )
        for code, parents, by, shift, (base, unit) in zip(
            codes[len(live) :], *(each.tolist() for each in columns), strict=True
        )
        if split(code)[0] != Kind.SHOCK
    ]


def as_walks(new_factors: Sequence[tuple[int, NewFactor]], places: dict[Factor, int]) -> Walks:
    """For a kernel that keeps each factor at its place."""
    shape = len(new_factors), max((len(new_factor.parents) for _, new_factor in new_factors), default=0)
    parents, coefficients = np.full(shape, -1), np.zeros(shape)
    step, loading, shock = np.zeros((3, len(new_factors)), dtype=np.int64)
    for at, (line, new_factor) in enumerate(new_factors):
        for slot, (parent, coefficient) in enumerate(new_factor.parents.items()):
            parents[at, slot], coefficients[at, slot] = places[line, parent], coefficient
        kind, index = split(new_factor.code)
        step[at] = line * PARAMETERS + (NAMES.index(f"{kind.name.lower()}_step") if new_factor.weight else 0)
        loading[at] = line * PARAMETERS + NAMES.index("loading")
        shock[at] = index if kind == Kind.CALENDAR else -1
    shift, base, weight = (
        np.array([new_factor[2:] for _, new_factor in new_factors], dtype=float).reshape(-1, 3).T.copy()
    )
    return Walks(parents, coefficients, shift, base, weight, step, loading, shock)


def joined_terms(rows: Sequence[tuple[int, LineRow]], places: dict[Factor, int]) -> tuple[Integers, Floats]:
    """The columns and weights of some rows' cells, one after another. A factor without a place has no weight."""
    cells = [
        [
            (places[line, code], weight)
            for code, weight in zip(codes, by, strict=True)
            if weight and (line, code) in places
        ]
        for line, row in rows
        for codes, by in zip(row.terms.labels.tolist(), row.terms.weights.tolist(), strict=True)
    ]
    width = max(map(len, cells), default=0)
    table = np.array([cell + [(cell[0][0], 0.0)] * (width - len(cell)) for cell in cells]).reshape(
        len(cells), width, 2
    )
    return table[:, :, 0].astype(np.int64), table[:, :, 1].copy()

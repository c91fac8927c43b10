"""From a step's cells to what the model observes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from filters.arrays import Integers
from filters.kernels.common.arguments import Observed
from filters.model import recoveries
from filters.model.dynamics import LateData
from filters.model.glm import Model, Scaling
from filters.triangle import exposure
from filters.triangle.judgement import Judgement
from filters.triangle.ledger import Rows, first_origin
from filters.triangle.periods import parse_period

# Payments are kept within this factor of the line's unit, where all of the arithmetic is finite.
RANGE = 1e15


class Observation(NamedTuple):
    """What an origin paid from development `first` to `last`; with `prior_variance`, a prior on the mean of that."""

    origin: int
    first: int
    last: int
    amount: float
    paid_before: float = 0.0
    prior_variance: float = 0.0


def observe(
    model: Model, rows: Rows, origins: Iterable[int], step: int, judgement: Judgement
) -> list[Observation]:
    """The observations that a step brings to some origins of a line. Raises `LateData` for a cell that is late."""
    excluded = judgement.excluded_cells
    observations = []
    for origin in sorted(origins):
        row = rows[origin]
        arrived = [each for each in row.increments if each.step == step]
        if row.reached(step - 1) > arrived[0].development:
            raise LateData
        if exposure.is_dormant(row, step):
            continue
        for each in arrived:
            if (
                each.periods
                and each.development <= model.horizon
                and (origin, each.development) not in excluded
            ):
                first = each.development - each.periods + 1
                observations.append(
                    Observation(origin, first, each.development, each.amount, each.paid - each.amount)
                )
    return observations


def prior_loss_ratios(
    model: Model, rows: Rows, origins: Iterable[int], judgement: Judgement
) -> list[Observation]:
    """Expected loss ratios for some origins, each as a lognormal prior on its payments to the horizon."""
    given = {parse_period(each.origin).number: each for each in judgement.loss_ratio}
    result = []
    for origin in origins:
        if origin in given and origin in rows and (volume := rows[origin].exposure or 0) > 0:
            prior_variance = max(math.log1p((given[origin].sd / given[origin].mean) ** 2), 1e-8)
            median = given[origin].mean * volume * math.exp(-prior_variance / 2)
            result.append(Observation(origin, 1, model.horizon, median, prior_variance=prior_variance))
    return result


def first_scaling(model: Model, rows: Rows, observations: list[Observation], step: int) -> Scaling:
    """Scale the model to a line's first payments, so that no result depends on the unit of money or exposure.

    The prior curve is put through those payments, and the unit is the height of its peak.
    """
    first = first_origin(rows)
    last = max(origin for origin, row in rows.items() if row.reached(step))
    volumes = exposure.extend({}, rows, range(first, last + 1), step)
    curve = np.exp(model.prior_curve() - model.prior_curve().max())
    sizes = [math.exp(volumes[each.origin].log_size) for each in observations]
    expected = sum(
        size * curve[each.first - 1 : each.last].sum() for size, each in zip(sizes, observations, strict=True)
    )
    typical = sum(sizes) / len(sizes)
    unit = sum(max(each.amount, 0.0) for each in observations) / max(float(expected) / typical, 1e-6)
    shift = model.priors["level"].median - float(model.prior_curve().max()) - math.log(typical)
    return Scaling(first_origin=first, unit=unit, shift=shift, volumes=volumes)


def with_recoveries(model: Model, scaling: Scaling, observations: list[Observation]) -> Scaling:
    able = [each for each in observations if each.paid_before > 0 and each.first == each.last]
    ages = model.ages[[each.last - 1 for each in able]]
    shares = np.array([max(-each.amount, 0.0) / each.paid_before for each in able])
    period = 1 / model.timeline.periods_per_year
    return replace(scaling, recoveries=recoveries.record(scaling.recoveries, ages, period, shares))


def as_arrays(
    model: Model, scaling: Scaling, observations: list[Observation]
) -> tuple[Observed, Integers, Integers]:
    """The observations for a kernel, and the origin and development of each cell that they sum.

    A family without zeros passes over an amount that is not positive.
    """
    if model.family in ("gamma", "lognormal"):
        observations = [each for each in observations if each.amount > 0]
    cells = [(each.origin, j) for each in observations for j in range(each.first, each.last + 1)]
    origins, developments = np.array(cells, dtype=np.int64).reshape(-1, 2).T
    amounts = np.array([each.amount for each in observations], dtype=float) / scaling.unit
    observed = Observed(
        amount=np.where(amounts > 0, amounts.clip(1 / RANGE, RANGE), 0.0),
        starts=np.cumsum([0, *(each.last - each.first + 1 for each in observations)]),
        prior_variance=np.array([each.prior_variance for each in observations], dtype=float),
    )
    return observed, origins, developments

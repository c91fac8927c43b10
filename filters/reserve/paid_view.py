"""The paid view's forecast of some cells, laid out for the scenario kernel. Amounts are in the line's unit."""

from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Design
from filters.model import recoveries
from filters.model.dynamics import Transition
from filters.model.factors import Kind, among, indexes_of, kinds_of, split
from filters.model.glm import Model
from filters.reserve.cells import FutureCells, origin_runs
from filters.smc.particles import Posterior
from filters.triangle.ledger import Row, Rows

# Past all of a line's data, its central curve climbs no faster than this Hoerl curve, which peaks at 3.3 years;
# and where that one falls faster than `TAIL_DECAY` a year, it must fall at least that fast.
STEEPEST_RISE, ITS_DECAY, TAIL_DECAY = 2.5, 0.75, 0.1
_TRENDS = np.array([Kind.SHOCK, Kind.INFLATION, Kind.CALENDAR])


class PaidView(NamedTuple):
    transition: Transition  # With the factors that the cells need and the posterior lacks.
    design: Design
    ceiling: Floats  # (cells,): how far a central log-mean may rise above the cell's before it
    central: Floats  # (cells,): the log-means at the posterior's mean factors
    ahead: Integers  # (new factors,): the periods from now to it, if it is a common shock; or else 0
    is_trend: np.ndarray  # (new factors,): whether it is of a future calendar period


def paid_view(
    model: Model, posterior: Posterior, rows: Rows, cells: FutureCells, now: int, random: np.random.Generator
) -> PaidView:
    terms, live = model.terms(posterior.scaling, cells.origins, cells.developments), len(posterior.factors)
    transition = Transition(
        model, posterior.scaling, posterior.parameters, posterior.factors, len(posterior.weights), random
    )
    factors = transition.extend(terms.used()).factors
    design, kinds = terms.among(factors), kinds_of(factors[live:])
    follows = np.append(False, np.diff(cells.origins) == 0)
    ceiling = np.where(follows, _ceiling(model, rows, cells.developments), np.inf)
    centres = (transition.expected(posterior.mean)[design.columns] * design.weights).sum(axis=1)
    ahead = np.where(kinds == Kind.SHOCK, indexes_of(factors[live:]) - now, 0).clip(min=0)
    return PaidView(
        transition, design, ceiling, _under(centres, ceiling) + design.offset, ahead, among(kinds, _TRENDS)
    )


def _ceiling(model: Model, rows: Rows, developments: Integers) -> Floats:
    """Past the payments seen, a curve that is still rising must not be carried on to the horizon.

    Zeros do not count, since they may be of an origin with little or no business.
    """
    furthest = 0
    for row in rows.values():
        if (furthest := max(furthest, _last_paying(row))) >= model.horizon:
            return np.full(len(developments), np.inf)
    ages, before = model.ages[developments - 1], model.ages[(developments - 2).clip(min=0)]
    years = ages - before
    rise = np.maximum(STEEPEST_RISE * np.log(ages / before) - ITS_DECAY * years, -TAIL_DECAY * years)
    return np.where(developments > furthest, rise, np.inf)


def _last_paying(row: Row) -> int:
    return next((each.development for each in reversed(row.increments) if each.amount > 0), 0)


def _under(logs: Floats, ceiling: Floats) -> Floats:
    for cell in np.isfinite(ceiling).nonzero()[0].tolist():
        logs[cell] = min(logs[cell], logs[cell - 1] + ceiling[cell])
    return logs


def gradient(view: PaidView, means: Floats) -> Floats:
    """How the sum of cells with these means moves with each live factor, and with each new factor's step."""
    direct = np.bincount(
        view.design.columns.ravel(),
        (view.design.weights * means[:, None]).ravel(),
        len(view.transition.positions),
    )
    return view.transition.sensitivities(direct.astype(np.float64))


def payment_pattern(model: Model, posterior: Posterior, rows: Rows) -> Floats:
    """The share of an origin's payments to the horizon that falls in each development, by the latest curve."""
    labels = [split(code) for code in posterior.factors.tolist()]
    means = dict(zip(labels, posterior.mean.tolist(), strict=True))
    latest, knots = {kind: mean for (kind, _), mean in means.items()}, np.arange(int(model.knots[-1]) + 2)
    logs = np.interp(model.knots, knots, [means.get((Kind.PATTERN, knot), 0.0) for knot in knots.tolist()])
    for kind in model.shapes:
        logs += latest.get(kind, model.priors[kind.name.lower()].median) * model.basis[kind]
    logs = _under(logs, _ceiling(model, rows, np.arange(1, model.horizon + 1))) + model.pattern
    shares: Floats = np.exp(logs - logs.max())
    return shares / float(shares.sum())


def expected_recoveries(
    model: Model, posterior: Posterior, rows: Rows, cells: FutureCells, means: Floats
) -> tuple[Floats, Floats]:
    """The mean and the variance of each cell's recovery."""
    if model.as_in_paper:
        return np.zeros(len(means)), np.zeros(len(means))
    firsts, where = origin_runs(cells.origins)
    origins = cells.origins[firsts]
    paid = (
        np.array([max(rows.get(origin, Row()).paid, 0.0) for origin in origins.tolist()])
        / posterior.scaling.unit
    )
    earlier = np.cumsum(means) - means
    ages, period = model.ages[cells.developments - 1], 1 / model.timeline.periods_per_year
    before = paid[where] + (earlier - earlier[firsts][where]).clip(min=0.0)
    chance, size = recoveries.outlook(posterior.scaling.recoveries, ages, period, before, means)
    return chance * size, chance * (2 - chance) * size**2

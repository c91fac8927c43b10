"""Portfolios drawn from the model, with the truth behind them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from filters.arrays import Floats, Integers
from filters.errors import InputError
from filters.kernels.common.arguments import ErrorModel
from filters.model import priors, tweedie
from filters.model.dynamics import Transition
from filters.model.factors import Kind, indexes_of, kinds_of
from filters.model.glm import Model, Scaling
from filters.triangle import exposure
from filters.triangle.ledger import Row


class SimulatedLine(NamedTuple):
    """Squares are (origins, horizon), in money."""

    increments: Floats
    log_means: Floats  # Before any effect that a cell has to itself.
    exposures: Floats  # (origins,)
    factors: dict[int, float]  # By label; see `filters.model.factors`.
    parameters: dict[str, float]  # All of Θ.
    scaling: Scaling


def simulate_portfolio(
    model: Model,
    origins: range,
    lines: int = 1,
    *,
    seed: int = 0,
    parameters: Mapping[str, float] | Sequence[Mapping[str, float]] = (),
    exposures: Floats | None = None,
    unit: float = 1000.0,
) -> list[SimulatedLine]:
    """Full squares of lines that share their calendar shocks. No increment is negative.

    `parameters` holds for all lines, or is one mapping a line; the rest of Θ is drawn from the priors, and so
    are the first origin's factors. The first cell's mean is where a prior curve that peaks at `unit` has it,
    which is how a filter scales a line, so Θ means here what it means there.
    """
    model = model.without("unusual_curve")  # That allowance is for real books, and draws few that look real.
    given = [parameters] * lines if isinstance(parameters, Mapping) else list(parameters) or [{}] * lines
    volumes = np.full(len(origins), 5 * unit) if exposures is None else exposures
    common, *own = np.random.default_rng(seed).spawn(lines + 1)
    shocks = common.standard_normal(len(origins) * model.timeline.periods_per_origin + model.horizon)
    return [
        _line(model, origins, _parameters(model, random) | dict(values), volumes, unit, shocks, random)
        for values, random in zip(given, own, strict=True)
    ]


def _parameters(model: Model, random: np.random.Generator) -> dict[str, float]:
    return model.fixed | {
        name: float(priors.from_standard(name, model.priors[name], random.standard_normal(1))[0])
        for name in model.learnt
    }


def _line(
    model: Model,
    origins: range,
    parameters: dict[str, float],
    exposures: Floats,
    unit: float,
    shocks: Floats,
    random: np.random.Generator,
) -> SimulatedLine:
    rows = {origin: Row(exposure=size) for origin, size in zip(origins, exposures.tolist(), strict=True)}
    volumes = exposure.extend({}, rows, origins, step=0)
    scaling = Scaling(first_origin=origins[0], unit=unit, shift=0.0, volumes=volumes)
    cells = np.repeat(origins, model.horizon), np.tile(np.arange(1, model.horizon + 1), len(origins))
    terms = model.terms(scaling, *cells)
    transition = Transition(model, scaling, parameters, np.empty(0, dtype=np.int64), 1, random).extend(
        terms.used()
    )
    values = _factors(transition, shocks, model.timeline.calendar(origins[0], 1), random)
    design, curve = terms.among(transition.factors), model.prior_curve()
    log_means = design.offset + (design.weights * values[design.columns]).sum(axis=1)
    scaling = replace(scaling, shift=float(curve[0] - curve.max() - log_means[0]))
    log_means = (log_means + scaling.shift).reshape(len(origins), model.horizon)
    if log_means.max() > 600:
        raise InputError(
            "the factors walk beyond any amount. Use fewer origins, smaller steps or `persistence`."
        )
    return SimulatedLine(
        unit * _payments(log_means, model.error_model(parameters, 1), random),
        log_means + math.log(unit),
        exposures,
        dict(sorted(zip(transition.factors.tolist(), values.tolist(), strict=True))),
        parameters,
        scaling,
    )


def _factors(
    transition: Transition, shocks: Floats, first_calendar: int, random: np.random.Generator
) -> Floats:
    new_factors, codes = transition.new_factors(), transition.factors
    normals = random.standard_normal(len(codes))
    shared: Integers = np.flatnonzero(kinds_of(codes) == Kind.SHOCK)
    normals[shared] = shocks[indexes_of(codes[shared]) - first_calendar]
    values: Floats = new_factors.shift + np.sqrt(new_factors.variance[:, 0]) * normals
    for new_factor, parents in enumerate(new_factors.parents):
        values[new_factor] += np.sum(
            new_factors.coefficients[new_factor, :, 0] * values[parents], where=parents >= 0
        )
    return values


def _payments(log_means: Floats, error_model: ErrorModel, random: np.random.Generator) -> Floats:
    shape = log_means.shape
    means = np.exp(log_means + np.sqrt(error_model.noise) * random.standard_normal(shape))
    dispersion = error_model.dispersion * np.where(
        random.random(shape) < error_model.outlier_share, error_model.outlier_size, 1.0
    )
    if error_model.lognormal:
        amounts: Floats = means * np.exp(np.sqrt(np.log1p(dispersion)) * random.standard_normal(shape))
        return amounts
    return tweedie.sample(means, dispersion, error_model.power, random)

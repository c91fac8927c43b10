"""Triangles drawn from the model, with the truth behind them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from evoreserve.api.estimate import configure
from filters import limits
from filters.diagnostics.factor_paths import paths
from filters.errors import InputError
from filters.model.glm import Model
from filters.model.priors import Prior
from filters.model.synthetic import SimulatedLine, simulate_portfolio
from filters.model.synthetic_case_reserves import SimulatedReserves, simulate_case_reserves
from filters.triangle.periods import Timeline, parse_period
from stream.events.cells import Cell, Event


class LineTruth(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Factors and parameters are named and scaled as in a diagnosis, and lists run by development."""

    outstanding: float  # What is paid after the valuation.
    parameters: dict[str, float]
    factors: dict[str, dict[str, float]]
    log_means: dict[str, list[float]]  # By origin.
    case_reserve: float | None = None  # At the valuation. This and the next two come with `case_reserves`.
    ibnr: float | None = None
    case_strength: dict[str, float] | None = (
        None  # By period: case reserves over the cost of reported claims.
    )


class Simulated(Struct, frozen=True, kw_only=True):
    """One portfolio. Its valuation is the first period of its last origin."""

    portfolio: str
    valuation: str
    triangle: Event  # The cells known at the valuation.
    square: Event  # All cells to the horizon.
    truth: dict[str, LineTruth]


def simulate(
    *,
    origins: int = 10,
    lines: int = 2,
    portfolios: int = 1,
    first_origin: str | int = 2001,
    parameters: Mapping[str, float] | None = None,
    case_reserves: bool = False,
    config: str | Path | None = None,
    **options: Any,
) -> dict[str, Simulated]:
    """Portfolios by name. The spelling of `first_origin` sets the grain, and the horizon defaults to `origins`.

    `parameters` fixes any prior's quantity by name, like `{"power": 1.3}`; the others are drawn for each line.
    `case_reserves` adds one to every cell, and leaves the payments as they are.
    `options` are settings, such as `preset`, `family`, `horizon` and `seed`.
    """
    settings, first = configure(config, options).settings, parse_period(first_origin)
    if settings.family == "gaussian":
        raise InputError("the gaussian family cannot be simulated. Choose another.")
    fixed = {name: Prior(float(value)) for name, value in (parameters or {}).items()}
    if "power" in fixed and (settings.power is not None or settings.family not in (None, "tweedie")):
        raise InputError("the power is given twice, as a parameter and by `power` or `family`. Keep one.")
    settings, horizon = replace(settings, priors=settings.priors | fixed), settings.horizon or origins
    _check_size(origins, lines, portfolios, horizon)
    model = Model(settings, Timeline(first.months, first.months, first.months), horizon)
    span, drawn = range(first.number, first.number + origins), {}
    parse_period(model.timeline.origin_label(span[-1]))
    for number, name in enumerate(_names("portfolio", portfolios, "default")):
        seed = int(np.random.SeedSequence([settings.seed, number]).generate_state(1, np.uint64)[0])
        paid = dict(
            zip(_names("line", lines, "all"), simulate_portfolio(model, span, lines, seed=seed), strict=True)
        )
        random = np.random.default_rng(seed)
        reserves = {
            key: simulate_case_reserves(model.timeline, line, random)
            for key, line in paid.items()
            if case_reserves
        }
        drawn[name] = _portfolio(model, name, span, paid, reserves)
    return drawn


def _check_size(origins: int, lines: int, portfolios: int, horizon: int) -> None:
    for name, count, most in [
        ("origins", origins, limits.ORIGINS),
        ("lines", lines, limits.LINES),
        ("portfolios", portfolios, limits.CELLS),
        ("the horizon", horizon, limits.DEVELOPMENTS),
        ("the number of cells", origins * lines * portfolios * horizon, limits.CELLS),
    ]:
        if not 1 <= count <= most:
            raise InputError(f"{name} would be {count:,}. Keep it from 1 to {most:,}.")


def _names(stem: str, count: int, alone: str) -> list[str]:
    return [alone] if count == 1 else [f"{stem}-{k:0{len(str(count))}}" for k in range(1, count + 1)]


def _portfolio(
    model: Model,
    name: str,
    span: range,
    lines: dict[str, SimulatedLine],
    reserves: dict[str, SimulatedReserves],
) -> Simulated:
    labels = [model.timeline.origin_label(origin) for origin in span]
    squares = [*(line.increments for line in lines.values()), *(each.amounts for each in reserves.values())]
    if max(square.max() for square in squares) > limits.AMOUNT:
        raise InputError(
            "the factors walk beyond any amount. Use fewer origins, smaller steps or `persistence`."
        )
    known = np.add.outer(np.arange(len(span)), np.arange(model.horizon)) < len(span)
    cells = [
        Cell(
            line=key,
            origin=label,
            development=j,
            incremental=amount,
            exposure=exposure,
            case_reserve=float(reserves[key].amounts[i, j - 1]) if reserves else None,
        )
        for key, line in lines.items()
        for i, (label, exposure, row) in enumerate(
            zip(labels, line.exposures.tolist(), line.increments.tolist(), strict=True)
        )
        for j, amount in enumerate(row, 1)
    ]
    seen = np.tile(known.ravel(), len(lines)).tolist()
    triangle = tuple(cell for cell, is_seen in zip(cells, seen, strict=True) if is_seen)
    simulated = Simulated(
        portfolio=name,
        valuation=labels[-1],
        triangle=Event(id="triangle", portfolio=name, cells=triangle),
        square=Event(id="square", portfolio=name, cells=tuple(cells)),
        truth={
            key: LineTruth(
                outstanding=math.fsum(line.increments[~known]),
                parameters=_parameters(model, line),
                factors={
                    kind: {period: line.factors[code] + shift for period, (code, shift) in path.items()}
                    for kind, path in paths(model, line.scaling, line.factors).items()
                },
                log_means=dict(zip(labels, line.log_means.tolist(), strict=True)),
            )
            for key, line in lines.items()
        },
    )
    truth = {key: _with_case_reserves(simulated.truth[key], each, labels) for key, each in reserves.items()}
    return replace(simulated, truth=simulated.truth | truth)


def _with_case_reserves(truth: LineTruth, reserves: SimulatedReserves, labels: list[str]) -> LineTruth:
    latest = np.add.outer(*map(np.arange, reserves.amounts.shape)) == len(labels) - 1
    case = math.fsum(reserves.amounts[latest])
    strength = dict(zip(labels, reserves.strength.tolist(), strict=False))
    return replace(truth, case_reserve=case, ibnr=truth.outstanding - case, case_strength=strength)


def _parameters(model: Model, line: SimulatedLine) -> dict[str, float]:
    values = {name: float(value) for name, value in line.parameters.items() if model.has(name)}
    dispersion = model.dispersion_in_money(
        np.array(values["variation"] ** 2), values["power"], line.scaling.unit
    )
    return values | {"dispersion": float(dispersion)}

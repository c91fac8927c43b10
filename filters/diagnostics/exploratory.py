"""The paper's exploratory analysis: what a static GLM leaves unexplained, and whether lines share it."""

import dataclasses

import numpy as np
from msgspec.structs import replace

from filters.diagnostics.correlation import residual_pairs
from filters.diagnostics.factor_paths import level_shift
from filters.diagnostics.residuals import compare
from filters.diagnostics.results import Exploration, StaticLine
from filters.fit import steps_of
from filters.model.glm import Model
from filters.paper.origin_steps import lay_out
from filters.paper.static_glm import fit_static
from filters.smc.state import Fit, State
from filters.triangle.changes import renumbered
from filters.triangle.ledger import entries

# The priors count for this share of their precision, which settles a coefficient that no cell determines.
PRIOR_WEIGHT = 1e-6


def explore(state: State) -> Exploration:
    """Tweedie, with the five terms of `hoerl-peak`, unless the settings name a family, a power or terms."""
    preset = "hoerl-peak" if state.settings.preset == "default" else state.settings.preset
    settings = replace(state.settings, preset=preset, priors={}, pattern=(), artificial_noise=None)
    if settings.family != "gaussian":
        settings = replace(settings, filter="marginal")
    model = Model(settings, state.timeline, state.horizon)
    lines = {name: _line(state, model, name) for name in sorted(state.fit.posteriors)}
    fitted = {name: line for name, line in lines.items() if line is not None}
    return Exploration(lines=fitted, pairs=residual_pairs(fitted))


def _line(state: State, model: Model, name: str) -> StaticLine | None:
    ledger = renumbered({name: state.ledger[name]}, lambda origin, _: origin)
    steps = lay_out(
        dataclasses.replace(state, ledger=ledger), model, Fit(), steps_of(entries(ledger), state.timeline)
    )
    rows = [step.lines[name] for step in steps if step.lines]
    if not rows:
        return None
    static, scaling = fit_static(model, rows, PRIOR_WEIGHT), rows[-1].scaling
    fitted, seen = static.fitted * scaling.unit, [each for row in rows for each in row.seen]
    cells, residuals = compare(model.timeline, seen, fitted, fitted, static.variance * scaling.unit**2)
    coefficients = static.coefficients.tolist()
    return StaticLine(
        cells=cells,
        residuals=residuals,
        levels={
            model.timeline.origin_label(origin): coefficients[at] + level_shift(model, scaling, origin)
            for at, origin in enumerate(static.origins.tolist())
        },
        shapes={
            kind.name.lower(): coefficients[at] for at, kind in enumerate(model.shapes, len(static.origins))
        },
        power=static.power,
        dispersion=float(model.dispersion_in_money(np.array(static.dispersion), static.power, scaling.unit)),
    )

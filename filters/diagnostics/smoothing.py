"""Filtered and smoothed factors and fitted values, from running the ledger again with every factor kept."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from filters import limits
from filters.arrays import Floats, Integers
from filters.diagnostics.factor_paths import paths
from filters.diagnostics.residuals import compare
from filters.diagnostics.results import Curve, Estimate, LineDiagnosis
from filters.errors import InputError
from filters.fit import filter_of, steps_of
from filters.model.factors import Kind, split
from filters.model.glm import Model, Terms
from filters.reserve.forecast import parameter_intervals
from filters.smc.memory import bytes_needed
from filters.smc.observations import Observation, observe
from filters.smc.particles import Posterior
from filters.smc.state import State
from filters.triangle.ledger import entries

# Keeping every factor of a long history takes memory, so the run uses fewer particles.
MEMORY_BYTES, FEWEST_PARTICLES = 2**28, 64


@dataclass
class FilteredHistory:
    """One line's observations, with the fitted values and factors as they were filtered."""

    seen: list[Observation] = field(default_factory=list)
    filtered: list[float] = field(default_factory=list)
    factors: dict[int, tuple[float, float]] = field(default_factory=dict)


def diagnose_lines(state: State, threads: int | None = None) -> dict[str, LineDiagnosis]:
    """Each line that has a fit, by name."""
    model, steps = state.model, steps_of(entries(state.ledger), state.timeline)
    histories: dict[str, FilteredHistory] = defaultdict(FilteredHistory)
    posteriors: dict[str, Posterior] = {}
    for step, fit in zip(steps, filter_of(_within_memory(state), threads).trace(steps), strict=True):
        posteriors = fit.posteriors
        for line in step.origins.keys() & posteriors.keys():
            judgement = state.settings.judgement.about(state.portfolio, line)
            if seen := observe(model, state.ledger[line], step.origins[line], step.number, judgement):
                _record(histories[line], model, posteriors[line], seen)
    return {
        line: _line(model, posteriors[line], history, state.fit.posteriors[line])
        for line, history in sorted(histories.items())
    }


def _within_memory(state: State) -> State:
    """The paper's filters are run again with the particles that they have."""
    if state.settings.capabilities.joint_lines or not (lines := state.fit.posteriors):
        return state
    origins = max(max(state.ledger[line]) - min(state.ledger[line]) + 1 for line in lines)
    none, one = (bytes_needed(state, len(lines), origins, count, pruned=False) for count in (0, 1))
    if 2 * (one - none) * FEWEST_PARTICLES > limits.STATE_BYTES:
        raise InputError(
            f"portfolio {state.portfolio!r} has too long a history to keep every factor of it in memory. "
            "Diagnose fewer lines or origins, or use a longer grain."
        )
    particles = min(state.settings.particle_count, max(FEWEST_PARTICLES, int(MEMORY_BYTES / (one - none))))
    return replace(state, settings=msgspec.structs.replace(state.settings, particles=particles))


def _record(history: FilteredHistory, model: Model, posterior: Posterior, seen: list[Observation]) -> None:
    """An origin's factors are filtered at its first cells, and a calendar period's at its last."""
    terms, starts = _terms(model, posterior, seen)
    history.seen += seen
    history.filtered += np.add.reduceat(_payments(model, posterior, terms)[0], starts).tolist()
    curves = [
        code
        for origin in {each.origin for each in seen}
        for code in model.curve_labels(posterior.scaling, origin)
    ]
    used = np.union1d(terms.used(), np.intersect1d(np.array(curves, dtype=np.int64), posterior.factors))
    for code, moments in zip(used.tolist(), _marginals(posterior, used), strict=True):
        if code not in history.factors or split(code)[0] == Kind.CALENDAR:
            history.factors[code] = moments


def _terms(model: Model, posterior: Posterior, seen: list[Observation]) -> tuple[Terms, Integers]:
    """The cells that some observations sum, and where each observation's start."""
    cells = np.array([(each.origin, j) for each in seen for j in range(each.first, each.last + 1)])
    starts = np.cumsum([0, *(each.last - each.first + 1 for each in seen[:-1])])
    return model.terms(posterior.scaling, cells[:, 0], cells[:, 1]), starts


def _payments(model: Model, posterior: Posterior, terms: Terms) -> tuple[Floats, Floats]:
    """The mean and variance of payments, in money, with factors and parameters at their posterior means."""
    design, unit = terms.among(posterior.factors), posterior.scaling.unit
    factors = np.einsum("n,nd->d", posterior.weights, posterior.gaussians.mean)
    predictor = (design.weights * factors[design.columns]).sum(axis=1)
    means = {name: float(np.sum(each * posterior.weights)) for name, each in posterior.parameters.items()}
    error_model = model.error_model(means, 1)
    dispersion = error_model.dispersion * (1 + error_model.outlier_share * (error_model.outlier_size - 1))
    if model.family == "gaussian":
        size = unit * np.exp(design.offset)
        return size * predictor, dispersion * size**2
    mean = np.exp(np.clip(design.offset + predictor, -200, 200))
    if error_model.lognormal:
        mean *= np.sqrt(1 + dispersion)
    return unit * mean, unit**2 * (dispersion * mean**error_model.power + error_model.noise * mean**2)


def _marginals(posterior: Posterior, codes: Integers) -> list[tuple[float, float]]:
    """The mean and SD of each of some factors."""
    columns = np.searchsorted(posterior.factors, codes)
    means = posterior.gaussians.mean[:, columns]
    mean = np.einsum("n,nd->d", posterior.weights, means)
    variances = (means - mean) ** 2
    if posterior.gaussians.covariance.size:
        variances += posterior.gaussians.covariance[:, columns * (columns + 3) // 2]
    sd = np.sqrt(np.einsum("n,nd->d", posterior.weights, variances).clip(min=0.0))
    return list(zip(mean.tolist(), sd.tolist(), strict=True))


def _line(model: Model, posterior: Posterior, history: FilteredHistory, reported: Posterior) -> LineDiagnosis:
    """The parameters are those of the `reported` posterior, so that they agree with the result's."""
    terms, starts = _terms(model, posterior, history.seen)
    fitted, variance = (np.add.reduceat(each, starts) for each in _payments(model, posterior, terms))
    cells, residuals = compare(model.timeline, history.seen, fitted, np.array(history.filtered), variance)
    factors = _factors(model, posterior, history)
    return LineDiagnosis(
        cells=cells,
        residuals=residuals,
        factors=factors,
        curves={} if model.family == "gaussian" else _curves(factors),
        parameters=parameter_intervals(model, reported),
    )


def _factors(model: Model, posterior: Posterior, history: FilteredHistory) -> dict[str, dict[str, Estimate]]:
    codes = np.array(sorted(history.factors))
    smoothed = dict(zip(codes.tolist(), _marginals(posterior, codes), strict=True))
    return {
        name: {
            period: Estimate(
                filtered=history.factors[code][0] + shift,
                filtered_sd=history.factors[code][1],
                smoothed=smoothed[code][0] + shift,
                smoothed_sd=smoothed[code][1],
            )
            for period, (code, shift) in path.items()
        }
        for name, path in paths(model, posterior.scaling, smoothed).items()
    }


def _curves(factors: dict[str, dict[str, Estimate]]) -> dict[str, Curve]:
    """The curve is a gamma density of shape r + 1 and rate −s."""
    curves, rises = {}, factors.get("rise", {})
    for origin, decay in factors.get("decay", {}).items():
        shape, rate = 1 + (rises[origin].smoothed if origin in rises else 0.0), -decay.smoothed
        if shape > 0 and rate > 0:
            curves[origin] = Curve(shape / rate, shape / rate**2)
    return curves

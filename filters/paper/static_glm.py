"""The static GLM: a level for each origin and one curve for all of them, with no calendar effect.

The paper starts its filters from it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.model import priors, tweedie
from filters.model.factors import Kind, split
from filters.model.glm import Model
from filters.paper.origin_steps import LineRow, NewFactor, RowStep, is_calendar

# With fewer degrees of freedom, the GLM says nothing about the power or the dispersion.
LEAST_FREEDOM = 5


class StaticFit(NamedTuple):
    """The coefficients are each origin's level and then the model's shapes. Amounts are in the line's unit."""

    origins: Integers
    coefficients: Floats
    covariance: Floats
    fitted: Floats
    variance: Floats  # Of each payment.
    power: float
    dispersion: float  # Pearson's estimate.
    freedom: int


class _Problem(NamedTuple):
    """The design matrix X is a column for each origin, which `where` stands for, and then `curve`."""

    where: Integers
    curve: Floats  # (shapes, cells)
    offset: Floats
    amounts: Floats
    centre: Floats
    precision: Floats  # The prior's, for each coefficient.

    def times(self, coefficients: Floats) -> Floats:
        shapes = coefficients[len(coefficients) - len(self.curve) :]
        product: Floats = coefficients[self.where] + np.einsum("kc,k->c", self.curve, shapes)
        return product

    def transposed_times(self, values: Floats) -> Floats:
        """It is einsum and not BLAS, whose sums depend on its number of threads."""
        return np.append(np.bincount(self.where, values), np.einsum("kc,c->k", self.curve, values))

    @property
    def freedom(self) -> int:
        counts = np.bincount(self.where)
        within = [row - (np.bincount(self.where, row) / counts)[self.where] for row in self.curve]
        return len(self.where) - len(counts) - (int(np.linalg.matrix_rank(within, tol=1e-9)) if within else 0)


def fit_static(model: Model, rows: Sequence[LineRow], prior_weight: float) -> StaticFit:
    """By maximum likelihood, with the power by profile likelihood where the model learns it.

    The coefficients' priors, with their precisions times `prior_weight`, settle what the cells leave open.
    """
    origins, where = np.unique(np.concatenate([row.origins for row in rows]), return_inverse=True)
    j = np.concatenate([row.developments for row in rows]) - 1
    curve = np.array([model.basis[kind][j] for kind in model.shapes]).reshape(-1, len(j))
    names = ["level"] * len(origins) + [kind.name.lower() for kind in model.shapes]
    centre, spread = np.array([(model.priors[name].median, model.priors[name].spread) for name in names]).T
    offset, amounts = (
        np.concatenate(each) for each in zip(*((row.terms.offset, row.amounts) for row in rows), strict=True)
    )
    problem = _Problem(where, curve, offset, amounts, centre, prior_weight / spread.clip(min=1e-6) ** 2)
    freedom, power = problem.freedom, model.priors["power"].median
    prior_dispersion = model.priors["variation"].median ** 2
    if model.family in ("lognormal", "gaussian"):
        return StaticFit(
            origins, *_linear(problem, model.family == "lognormal", freedom, prior_dispersion), freedom
        )
    if "power" in model.learnt and freedom >= LEAST_FREEDOM:
        power = _profile(problem, prior_dispersion)
    dispersion = prior_dispersion
    for _ in range(2):  # The weight of the priors depends on it.
        coefficients, information, fitted = _scoring(problem, power, dispersion)
        dispersion = _pearson(np.sum((amounts - fitted) ** 2 / fitted**power), freedom, prior_dispersion)
    covariance = _covariance(problem, information, dispersion)
    return StaticFit(
        origins, coefficients, covariance, fitted, dispersion * fitted**power, power, dispersion, freedom
    )


def _pearson(squares: float, freedom: int, prior_dispersion: float) -> float:
    return max(float(squares) / freedom, 1e-12) if freedom > 0 else prior_dispersion


def _least_squares(
    problem: _Problem, weights: Floats, response: Floats, dispersion: float
) -> tuple[Floats, Floats]:
    """The coefficients, and XᵀWX."""
    information, penalty = np.diag(problem.transposed_times(weights)), dispersion * problem.precision
    for k, row in enumerate(problem.curve, len(information) - len(problem.curve)):
        information[k] = information[:, k] = problem.transposed_times(weights * row)
    ridge = np.diag(penalty + 1e-13 * np.diag(information))
    score = problem.transposed_times(weights * response) + penalty * problem.centre
    return np.linalg.solve(information + ridge, score).astype(np.float64), information


def _covariance(problem: _Problem, information: Floats, dispersion: float) -> Floats:
    precision = information / dispersion + np.diag(
        problem.precision + 1e-10 * np.diag(information) / dispersion
    )
    return np.linalg.inv(precision).astype(np.float64)


def _linear(
    problem: _Problem, logs: bool, freedom: int, prior_dispersion: float
) -> tuple[Floats, Floats, Floats, Floats, float, float]:
    """Least squares on the logs of the amounts, or on the amounts over their origins' sizes."""
    size, noise = np.exp(problem.offset), prior_dispersion
    response = np.log(problem.amounts / size) if logs else problem.amounts / size
    for _ in range(2):
        coefficients, information = _least_squares(problem, np.ones(len(size)), response, noise)
        predictor = problem.times(coefficients)
        noise = _pearson(np.sum((response - predictor) ** 2), freedom, prior_dispersion)
    covariance = _covariance(problem, information, noise)
    if not logs:
        return coefficients, covariance, size * predictor, noise * size**2, 0.0, noise
    dispersion = math.expm1(min(noise, 100.0))
    fitted = size * np.exp(predictor) * math.sqrt(1 + dispersion)
    return coefficients, covariance, fitted, dispersion * fitted**2, 2.0, dispersion


def _scoring(problem: _Problem, power: float, dispersion: float) -> tuple[Floats, Floats, Floats]:
    """Newton's method on the log-concave likelihood: the coefficients, the information, and the means."""
    amounts = problem.amounts
    log_means = np.log(amounts + 0.01 * amounts.mean())
    for _ in range(100):
        left, right = amounts * np.exp((1 - power) * log_means), np.exp((2 - power) * log_means)
        weights = (power - 1) * left + (2 - power) * right
        response = log_means - problem.offset + (left - right) / weights
        coefficients, information = _least_squares(problem, weights, response, dispersion)
        change = problem.offset + problem.times(coefficients) - log_means
        largest = float(np.abs(change).max())
        log_means = (log_means + change * (2 / max(largest, 2.0))).clip(-100, 100)
        if largest < 1e-6:
            break
    return coefficients, information, np.exp(log_means)


def _profile(problem: _Problem, prior_dispersion: float) -> float:
    """The power whose best coefficients and dispersion make the cells most likely."""
    from scipy.optimize import minimize_scalar

    def objective(power: float) -> float:
        means = _scoring(problem, power, prior_dispersion)[2]
        guess = math.log(max(float(np.mean((problem.amounts - means) ** 2 / means**power)), 1e-12))
        best = minimize_scalar(
            lambda x: -tweedie.log_density(problem.amounts, means, math.exp(x), power).sum(),
            bounds=(guess - 3, guess + 2),
            options={"xatol": 1e-2},
        )
        return float(best.fun)

    return float(minimize_scalar(objective, bounds=priors.POWERS, options={"xatol": 2e-3}).x)


def from_static(model: Model, steps: list[RowStep]) -> tuple[list[RowStep], dict[str, dict[str, float]]]:
    """The steps with each line's first γ drawn about its GLM; and the GLM's Θ, in prior SDs from the median."""
    steps, centres = list(steps), {}
    for line in steps[-1].lines if steps else ():
        first = next(at for at, step in enumerate(steps) if line in step.lines)
        static = fit_static(model, [step.lines[line] for step in steps[first:]], prior_weight=1.0)
        row = steps[first].lines[line]
        row = row._replace(new_factors=_centred_on(model, static, row.new_factors))
        steps[first] = steps[first]._replace(lines=steps[first].lines | {line: row})
        values = {"power": min(max(static.power, 1.11), 1.89), "variation": static.dispersion**0.5}
        centres[line] = {
            name: float(
                priors.to_standard(name, model.priors[name], np.array(value)).clip(
                    -priors.REACH, priors.REACH
                )
            )
            for name, value in values.items()
            if name in model.learnt and static.freedom >= LEAST_FREEDOM
        }
    return steps, centres


def _centred_on(model: Model, static: StaticFit, new_factors: list[NewFactor]) -> list[NewFactor]:
    """Replace the first factors' priors by the GLM's joint normal, as each one's regression on those before it."""
    roots = [
        new_factor
        for new_factor in new_factors
        if not new_factor.parents and not is_calendar(new_factor.code)
    ]
    kinds = [
        Kind(index) if kind == Kind.ANCHOR else kind for kind, index in (split(each.code) for each in roots)
    ]
    at = [0 if kind == Kind.LEVEL else len(static.origins) + model.shapes.index(kind) for kind in kinds]
    mean, covariance = static.coefficients[at], static.covariance[np.ix_(at, at)]
    given = {}
    for k, root in enumerate(roots):
        slopes = np.linalg.solve(covariance[:k, :k], covariance[:k, k])
        parents = {earlier.code: slope for earlier, slope in zip(roots, slopes.tolist(), strict=False)}
        rest = max(float(covariance[k, k] - slopes @ covariance[:k, k]), 0.0)
        given[root.code] = NewFactor(root.code, parents, float(mean[k] - slopes @ mean[:k]), rest, 0.0)
    return [given.get(new_factor.code, new_factor) for new_factor in new_factors]

"""Start a filter as the paper does: the first origin's factors from a static GLM of the triangle."""

import numpy as np

from filters.model import priors
from filters.model.factors import Kind, split
from filters.model.glm import Model
from filters.paper.origin_steps import Birth, RowStep, is_calendar
from filters.paper.static_glm import Static, fit_static

# With fewer degrees of freedom, the GLM says nothing about the power or the dispersion.
ENOUGH = 5


def from_static(model: Model, steps: list[RowStep]) -> tuple[list[RowStep], dict[str, dict[str, float]]]:
    """The steps with each line's first γ drawn about its GLM; and the GLM's Θ, in prior spreads from the median."""
    steps, centres = list(steps), {}
    for line in steps[-1].lines if steps else ():
        first = next(at for at, step in enumerate(steps) if line in step.lines)
        static = fit_static(model, [step.lines[line] for step in steps[first:]], pull=1.0)
        row = steps[first].lines[line]
        row = row._replace(births=_about(model, static, row.births))
        steps[first] = steps[first]._replace(lines=steps[first].lines | {line: row})
        values = {"power": min(max(static.power, 1.11), 1.89), "variation": static.dispersion**0.5}
        centres[line] = {
            name: float(
                priors.to_standard(name, model.priors[name], np.array(value)).clip(
                    -priors.REACH, priors.REACH
                )
            )
            for name, value in values.items()
            if name in model.learnt and static.freedom >= ENOUGH
        }
    return steps, centres


def _about(model: Model, static: Static, births: list[Birth]) -> list[Birth]:
    """The births that draw on a prior become, each given the ones before it, the GLM's joint normal."""
    roots = [birth for birth in births if not birth.parents and not is_calendar(birth.code)]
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
        given[root.code] = Birth(root.code, parents, float(mean[k] - slopes @ mean[:k]), rest, 0.0)
    return [given.get(birth.code, birth) for birth in births]

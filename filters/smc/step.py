"""One step of the marginal filter for one line: resample, propagate, reweight."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from filters.arrays import Floats, Integers
from filters.kernels.common.arguments import Gaussians, Observed
from filters.kernels.marginal.step import CHUNK_SIZE, propagate_and_reweight
from filters.kernels.runtime.threads import KernelRunner
from filters.model import priors
from filters.model.dynamics import Transition
from filters.model.glm import Model, Scaling, Terms
from filters.smc import calendar_shock, pruning, resampling, unusual_curve
from filters.smc.particles import Posterior, thinned

SHRINKAGE = 0.8
# Each resampling adds noise of its own, so it waits until the effective sample size is under this share.
RESAMPLE_BELOW = 0.45
# A step that ends under this share is taken again, with enough offspring to make up the loss.
COLLAPSED = 0.25
MOST_OFFSPRING, MOST_BYTES = 16, 2**28


class StepInputs(NamedTuple):
    """A line's new cells in the model's terms. Factors are named by label."""

    observed: Observed
    terms: Terms  # The log-means of the observed cells.
    wanted: Integers  # The factors that must exist once the particles have been propagated.
    kept: Integers | None  # The factors that later steps need; None for all.
    shocks: Integers  # The calendar periods whose common shocks other lines may yet report on.
    proposal: Floats | None = None  # The shares of the particles that try each reading of a calendar shock.
    offspring: int = 1  # The step is taken with this many times the particles.


def step(
    model: Model, before: Posterior, inputs: StepInputs, random: np.random.Generator, run: KernelRunner
) -> tuple[Posterior, float]:
    """The posterior after the cells, and the log of their likelihood given all earlier ones."""
    # Resample. The Gaussians stay where they are, and the kernel reads each through its ancestor.
    particles, ancestors = resample(model, before, inputs.offspring, random)
    count, parameters = len(ancestors), particles.parameters
    if inputs.proposal is not None:
        particles, variances = calendar_shock.with_readings(model, particles, inputs.proposal, random)
        parameters = parameters | variances

    # Propagate: the factors of a new origin and a new calendar period follow from the earlier ones.
    transition = Transition(
        model, particles.scaling, parameters, particles.factors, count, random, favour_rare=True
    )
    factors = transition.extend(inputs.wanted).factors
    keep = pruning.survivors(factors, inputs.kept, inputs.shocks)
    particles = replace(particles, weights=particles.weights * transition.importance)
    if transition.has_unusual_curve is not None:
        particles = unusual_curve.discounted(particles, transition.has_unusual_curve)

    # Reweight: each particle's Gaussian is conditioned on the cells, and its weight takes their likelihood.
    gaussians, log_likelihoods = Gaussians.empty(count, len(keep)), np.empty(count)
    run(
        propagate_and_reweight,
        -(-count // CHUNK_SIZE),
        particles.gaussians,
        ancestors,
        transition.new_factors(),
        inputs.terms.among(factors),
        inputs.observed,
        model.error_model(particles.parameters, count),
        keep,
        gaussians,
        log_likelihoods,
    )
    weights, increment = resampling.reweight(particles.weights, log_likelihoods)
    return replace(particles, factors=factors[keep], weights=weights, gaussians=gaussians), increment


def guarded_step(
    model: Model, before: Posterior, inputs: StepInputs, random: np.random.Generator, run: KernelRunner
) -> tuple[Posterior, float, float]:
    """`step`; but if it leaves few particles in play, it is taken again with more, and those are thinned.

    Last comes the effective sample size that it reached, as a share of the particles that are kept.
    """
    after, increment = step(model, before, inputs, random, run)
    offspring = min(math.ceil(1 / after.ess), MOST_OFFSPRING, MOST_BYTES // after.nbytes)
    if after.ess >= COLLAPSED or offspring < 2:
        return after, increment, after.ess
    many, increment = step(model, before, inputs._replace(offspring=offspring), random, run)
    return thinned(many, len(before.weights), random), increment, min(many.ess * offspring, 1.0)


def prior(model: Model, scaling: Scaling, random: np.random.Generator) -> Posterior:
    """Particles that have seen no cell: parameters drawn from their priors, and no factor yet."""
    count = model.settings.particle_count
    return Posterior(
        scaling,
        factors=np.empty(0, dtype=np.int64),
        weights=np.full(count, 1 / count),
        parameters=_named(model, resampling.balanced_normals(len(model.learnt), count, random)),
        gaussians=Gaussians.empty(count, 0),
        lineage=np.empty((count, 0), dtype=np.int64),
    )


def resample(
    model: Model, posterior: Posterior, offspring: int, random: np.random.Generator
) -> tuple[Posterior, Integers]:
    """Particles of even chances with jittered parameters, and each one's ancestor; if the weights are uneven.

    With more than one `offspring` each, there are that many times the particles.
    """
    count = len(posterior.weights) * offspring
    if posterior.ess >= RESAMPLE_BELOW and offspring == 1:
        return posterior, np.arange(count)
    ancestors = resampling.systematic(posterior.chances, count, random)
    standard = [
        priors.to_standard(name, model.priors[name], posterior.parameters[name]) for name in model.learnt
    ]
    shrinkage = SHRINKAGE if model.settings.shrinkage is None else model.settings.shrinkage
    moved = resampling.jitter(
        np.reshape(standard, (-1, len(posterior.weights))), posterior.chances, ancestors, shrinkage, random
    )
    resampled = replace(
        posterior.with_weights_of(ancestors),
        parameters=_named(model, moved),
        lineage=resampling.descend(posterior.lineage, ancestors),
    )
    return resampled, ancestors


def _named(model: Model, standard: Floats) -> dict[str, Floats]:
    names = zip(model.learnt, standard, strict=True)
    return {name: priors.from_standard(name, model.priors[name], row) for name, row in names}

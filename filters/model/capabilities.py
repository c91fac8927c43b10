"""What each filter can do. Code asks these declarations, and never tests a filter's name."""

from typing import Literal, NamedTuple

FilterName = Literal["marginal", "liu-west", "dual-kalman"]
Family = Literal["tweedie", "poisson", "gamma", "lognormal", "gaussian"]


class Capabilities(NamedTuple):
    particles: int  # By default.
    families: tuple[Family, ...]  # The first is the default.
    # Whether it fits our additions to the paper's model, with case reserves, loss ratios and learnt priors.
    full_model: bool = False
    # Whether a triangle is one step for each calendar period, and not one for each origin.
    steps_by_diagonal: bool = False
    # Whether a cell of an older origin may follow those of a newer one.
    any_order: bool = True
    # Whether a particle spans all lines, and not each line its own particles.
    joint_lines: bool = True
    # Whether a particle holds a Gaussian over the factors, and not a point.
    gaussians: bool = True
    # Whether every event filters the whole ledger again, with every factor.
    refits: bool = False
    artificial_noise: bool = False


_TWEEDIE: tuple[Family, ...] = ("tweedie", "poisson", "gamma", "lognormal")
CAPABILITIES: dict[str, Capabilities] = {
    "marginal": Capabilities(1536, _TWEEDIE, full_model=True, steps_by_diagonal=True, joint_lines=False),
    "liu-west": Capabilities(50_000, _TWEEDIE, any_order=False, gaussians=False),
    "dual-kalman": Capabilities(64, ("lognormal", "gaussian"), refits=True, artificial_noise=True),
}

"""A smaller cloud with the same posterior, for work that is done often and needs few digits."""

from dataclasses import replace

import numpy as np

from filters.kernels.common.arguments import Gaussians
from filters.smc import resampling
from filters.smc.particles import Cloud


def thinned(cloud: Cloud, count: int, random: np.random.Generator) -> Cloud:
    """At most `count` particles. Its arrays are copies, or the cloud is the same one."""
    if len(cloud.weights) <= count:
        return cloud
    chosen = resampling.systematic(cloud.weights, count, random)
    return replace(
        cloud,
        weights=np.full(count, 1 / count),
        parameters={name: values[chosen] for name, values in cloud.parameters.items()},
        gaussians=Gaussians(*(each[chosen] for each in cloud.gaussians)),
        lineage=np.empty((count, 0), dtype=np.int64),
    )

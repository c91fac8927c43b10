"""Uniform draws that cover the unit interval evenly, so that a rare event gets its due share of the particles."""

import numpy as np

from filters.arrays import Floats


def even_uniforms(count: int, random: np.random.Generator) -> Floats:
    """Evenly spaced from a random start, and shuffled."""
    values: Floats = (random.random() + random.permutation(count)) / count
    return values

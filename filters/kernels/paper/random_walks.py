"""The paper's state equations as both of its filters' kernels take them."""

from typing import NamedTuple

from filters.arrays import Floats, Integers

# A table of parameters holds these for one line after another.
NAMES = (
    "power",
    "variation",
    "level_step",
    "rise_step",
    "decay_step",
    "first_step",
    "second_step",
    "calendar_step",
    "loading",
)
PARAMETERS, POWER, VARIATION = len(NAMES), NAMES.index("power"), NAMES.index("variation")


class Walks(NamedTuple):
    """New factors, in order: each is shift + Σ coefficient × parent + √(base + weight × step²) z.

    For a calendar factor, z = loading × the common shock + √(1 − loading²) × a normal of its own.
    """

    parents: Integers  # (new, slots); -1 for none
    coefficients: Floats
    shift: Floats  # (new,), like the rest
    base: Floats
    weight: Floats
    step: Integers  # A place in the table of parameters.
    loading: Integers  # The same.
    shock: Integers  # The calendar period, ascending; -1 for a γ.

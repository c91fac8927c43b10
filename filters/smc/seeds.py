"""Randomness is keyed by seed, step and line position: never by a name, the clock or a thread."""

from enum import IntEnum

import numpy as np


class Use(IntEnum):
    STEP = 0
    SCENARIOS = 1
    SHOCKS = 2
    COMPARISON = 10
    ONE_YEAR = 11
    SYSTEMIC = 12
    NEXT_CASE_RESERVES = 13


def generator(seed: int, use: Use, step: int, position: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(use, step, position)))

"""Random numbers from an explicit 64-bit counter (SplitMix64).

Each block of scenarios or particles starts its own counter from a key and its number,
so that the draws do not depend on which thread makes them.
"""

import numpy as np

from filters.kernels.runtime.jit import inlined

Counter = np.uint64
STRIDE = Counter(0x9E3779B97F4A7C15)


@inlined
def scramble(bits: Counter) -> Counter:
    bits = (bits ^ (bits >> Counter(30))) * Counter(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> Counter(27))) * Counter(0x94D049BB133111EB)
    return bits ^ (bits >> Counter(31))


@inlined
def start(key: int | Counter, number: int) -> Counter:
    return scramble(scramble(Counter(key)) + Counter(number) * STRIDE)

"""How threads share a kernel's work: each claims the next piece when it is free, so none waits for a slow one."""

from collections.abc import Iterator
from typing import Any

from numba import types

from filters.arrays import Integers
from filters.kernels.runtime.jit import part
from filters.kernels.runtime.simd import intrinsic

# The number of pieces that have been claimed, and the number of all pieces.
Pieces = Integers


@intrinsic
def _count_up(typing: Any, array: Any) -> Any:
    """Add 1 to an array's first number, atomically, and give what it was."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = context.make_array(array)(context, builder, values[0]).data
        return builder.atomic_rmw("add", first, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(array), lower


@part
def claimed(pieces: Pieces) -> Iterator[int]:
    """The numbers of pieces that no other thread gets, until none is left."""
    piece = _count_up(pieces)
    while piece < pieces[1]:
        yield piece
        piece = _count_up(pieces)

"""How threads share a kernel's work: each claims the next chunk when it is free, so none waits for a slow one."""

from collections.abc import Iterator
from typing import Any

from numba import types

from filters.arrays import Integers
from filters.kernels.runtime.jit import inlined
from filters.kernels.runtime.simd import intrinsic

# The number of chunks that have been claimed, and the number of all chunks.
WorkQueue = Integers


@intrinsic
def _count_up(typing: Any, array: Any) -> Any:
    """Add 1 to an array's first number, atomically, and give what it was."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = context.make_array(array)(context, builder, values[0]).data
        return builder.atomic_rmw("add", first, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(array), lower


@inlined
def claimed(queue: WorkQueue) -> Iterator[int]:
    """The numbers of chunks that no other thread gets, until none is left."""
    chunk = _count_up(queue)
    while chunk < queue[1]:
        yield chunk
        chunk = _count_up(queue)

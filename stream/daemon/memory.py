"""Keep a long-running process's resident memory near what it uses.

glibc gives each thread a heap of its own and keeps what is freed there. States of megabytes, made on one
thread and freed on another, then leave the process at several times the size of its cache.
"""

import ctypes
import platform
from functools import cache

_M_ARENA_MAX = -8


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def share_one_heap() -> None:
    """Call before starting threads. The interpreter's lock has them take turns at the heap anyway."""
    if (library := _glibc()) is not None:
        library.mallopt(_M_ARENA_MAX, 1)


def give_back() -> None:
    """Return the heap's free pages to the system."""
    if (library := _glibc()) is not None:
        library.malloc_trim(0)

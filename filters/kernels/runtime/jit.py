"""The decorators that compile kernels. They use a private part of Numba only where it is found."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from filters.kernels.runtime.kernel_cache import cached

Function = TypeVar("Function", bound=Callable[..., Any])


def _supported(options: dict[str, Any]) -> dict[str, Any]:
    """Those of the options that this Numba has. It refuses any other, but only when it comes to compile."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_INLINED = _OPTIONS | _supported({"forceinline": True, "no_cfunc_wrapper": True, "_nrt": False})


def kernel(function: Function) -> Function:
    """A function that Python calls: cached, and run without the interpreter's lock."""
    return cast(Function, cached(function, _OPTIONS))


def inlined(function: Function, **options: Any) -> Function:
    """A function that only kernels call. It makes no array, and so need not count references to any."""
    return cast(Function, numba.njit(**_INLINED | options)(function))


def summing(function: Function) -> Function:
    """An `inlined` function whose sums may be taken in any order, so that they are vector instructions."""
    return inlined(function, fastmath={"contract", "reassoc"})


def _announce_compiling() -> None:
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        given = False

        def on_start(self, happening: Any) -> None:
            with suppress(AttributeError, KeyError, TypeError):
                if not self.given and happening.data["dispatcher"].py_func.__module__.startswith("filters."):
                    self.given = True
                    logging.getLogger("evoreserve").warning(
                        "Compiling the kernels. This happens once, and takes about a minute."
                    )

        def on_end(self, happening: Any) -> None:
            """Only the start is announced."""

    event.register("numba:compile", Notice())


with suppress(ImportError, AttributeError, TypeError, ValueError):
    _announce_compiling()

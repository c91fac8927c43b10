"""Compile kernels once, and find them again.

Numba's own cache goes stale when a callee in another file changes, and fails where the install is
read-only. So the cache is a folder named for the content of all kernels, in the first place that is writable.
"""

import getpass
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, runtime

Function = TypeVar("Function", bound=Callable[..., Any])
KERNELS = Path(__file__).parents[1]


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield KERNELS / "__pycache__"
    with suppress(RuntimeError):  # No home folder.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "evoreserve"
    with suppress(OSError, KeyError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        shared = Path(tempfile.gettempdir()) / f"evoreserve-{user}"
        shared.mkdir(mode=0o700, exist_ok=True)
        # The cache holds machine code, so a folder that someone else made is not to be trusted.
        if not isinstance(user, int) or shared.lstat().st_uid == user:
            yield shared


@cache
def cache_folder() -> Path | None:
    """Kernels found in a read-only place, as in a container image, are copied to the writable one."""
    sources = b"".join(path.read_bytes() for path in sorted(KERNELS.rglob("*.py")))
    name = f"kernels-{hashlib.sha256(sources).hexdigest()[:16]}"
    for place in _places():
        folder = place / name
        with suppress(OSError):
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if is_new and (shipped := KERNELS / "__pycache__" / name) != folder and shipped.exists():
                _copy(shipped, folder)
            return folder
    return None


def _copy(source: Path, target: Path) -> None:
    for path in sorted(source.rglob("*.nb[ci]"), key=lambda path: path.suffix):  # Code before its index.
        copy = target / path.relative_to(source)
        copy.parent.mkdir(exist_ok=True)
        partial = copy.with_suffix(f".{os.getpid()}")
        shutil.copyfile(path, partial)
        partial.replace(copy)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import its whole compiler and SciPy, which takes longer than most commands."""
        try:
            runtime.rtsys.initialize(context)
            return self._load_overload(signature, context)
        except (
            AttributeError,
            OSError,
        ):  # Another Numba's insides, or a file in use: its own way handles both.
            return super().load_overload(signature, context)


def kernel(function: Function) -> Function:
    """A function that Python calls: cached, and run without the interpreter's lock."""
    compiled, before = numba.njit(**_OPTIONS)(function), numba.config.CACHE_DIR
    if (folder := cache_folder()) is not None:
        numba.config.CACHE_DIR = str(folder)
        try:
            compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = before
    return cast(Function, compiled)


def inlined(function: Function, **options: Any) -> Function:
    """A function that only kernels call. It makes no array, and so need not count references to any."""
    options = _OPTIONS | {"forceinline": True, "no_cfunc_wrapper": True, "_nrt": False} | options
    return cast(Function, numba.njit(**options)(function))


def summing(function: Function) -> Function:
    """A `inlined` whose sums may be taken in any order, so that they are vector instructions."""
    return inlined(function, fastmath={"contract", "reassoc"})


_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


class _Notice(event.Listener):  # type: ignore[misc]
    given = False

    def on_start(self, happening: Any) -> None:
        if not self.given and happening.data["dispatcher"].py_func.__module__.startswith("filters."):
            self.given = True
            logging.getLogger("evoreserve").warning(
                "Compiling the kernels. This happens once, within a minute."
            )

    def on_end(self, happening: Any) -> None:
        """Only the start is announced."""


event.register("numba:compile", _Notice())

"""Keep compiled kernels between runs. Whatever goes wrong here costs a recompile and nothing more.

Numba's own cache goes stale when a callee in another file changes, and fails where the install is
read-only. So the cache is a folder named for the content of all kernels, in the first place that is writable.
"""

import getpass
import hashlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

KERNELS = Path(__file__).parents[1]
# The newest Numba on which the tests have loaded kernels without its compiler. A newer one loads them its own way.
NEWEST_TRIED = (0, 68)


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield KERNELS / "__pycache__"
    with suppress(RuntimeError):  # No home folder.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "evoreserve"
    with suppress(OSError, KeyError, ImportError):  # The last two mean that the user has no name.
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
    name = f"kernels-{hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]}"
    for place in _places():
        folder = place / name
        with suppress(OSError):
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            for each in (folder, *filter(Path.is_dir, folder.iterdir())):
                _check_writable(each)
            if is_new and (shipped := KERNELS / "__pycache__" / name) != folder and shipped.exists():
                _copy(shipped, folder)
            return folder
    return None


def _check_writable(folder: Path) -> None:
    """Not by `tempfile`, which on Windows takes a refusal for a name in use and tries two billion more."""
    probe = folder / f".probe-{secrets.token_hex(8)}"
    os.close(os.open(probe, os.O_WRONLY | os.O_CREAT | os.O_EXCL))
    with suppress(OSError):  # A virus scanner may have it open.
        probe.unlink()


def _copy(source: Path, target: Path) -> None:
    for path in sorted(source.rglob("*.nb[ci]"), key=lambda path: path.suffix):  # Code before its index.
        copy = target / path.relative_to(source)
        copy.parent.mkdir(exist_ok=True)
        partial = copy.with_suffix(f".{os.getpid()}")
        shutil.copyfile(path, partial)
        partial.replace(copy)


def cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`numba.njit`, with a cache in our folder if this Numba can be made to keep one there."""
    if (folder := cache_folder()) is not None:
        with suppress(Exception):
            before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                compiled = numba.njit(cache=True, **options)(function)
            finally:
                numba.config.CACHE_DIR = before
            if Path(compiled.stats.cache_path).is_relative_to(folder):  # Elsewhere it could go stale.
                with suppress(AttributeError):
                    compiled._cache = _Guarded(compiled._cache)
                return compiled
    return numba.njit(**options)(function)


class _Guarded:
    """Numba's cache of one function, except that a damaged file or a full disk counts as a miss."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        with suppress(Exception):
            if tuple(map(int, numba.__version__.split(".")[:2])) <= NEWEST_TRIED:
                return self._load_without_compiler(*arguments, **keywords)
        with suppress(Exception):
            return self._inner.load_overload(*arguments, **keywords)
        with suppress(Exception):
            self._inner.flush()  # A damaged index would also stop the new code from being saved.
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        with suppress(Exception):
            self._inner.save_overload(*arguments, **keywords)

    def _load_without_compiler(self, signature: Any, context: Any) -> Any:
        """Numba would first import its whole compiler and SciPy, which takes longer than most commands."""
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return self._inner._load_overload(signature, context)

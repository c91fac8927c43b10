"""The cache of compiled kernels, with one tiny kernel, on a Numba and a disk that misbehave."""

import errno
import os
import subprocess
import sys
import tempfile

import numba
import pytest
from numba.core import caching

from filters.kernels.runtime import kernel_cache
from filters.kernels.runtime.jit import kernel


def doubled(number):
    return 2 * number


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_places", lambda: [tmp_path / "first", tmp_path / "second"])
    monkeypatch.setattr(kernel_cache, "_copy", lambda *_: None)
    monkeypatch.setattr(kernel_cache, "cache_folder", kernel_cache.cache_folder.__wrapped__)
    return kernel_cache.cache_folder()


def was_loaded():
    """Run the kernel as a new process would, and say whether it came from the cache."""
    compiled = kernel(doubled)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


def test_a_kernel_is_compiled_once():
    assert [was_loaded(), was_loaded()] == [False, True]


@pytest.mark.parametrize("depth", ["the cache", "a folder in it"])
def test_an_unwritable_cache_is_tried_once_on_windows(folder, tmp_path, monkeypatch, depth):
    """There `os.access` ignores permissions, and `tempfile` then tries name after name."""
    (locked := folder if depth == "the cache" else folder / "paper").mkdir(exist_ok=True)
    refusals, real_open = [], os.open

    def refusing(path, *arguments, **keywords):
        if os.fspath(path).startswith(os.fspath(locked)):
            refusals.append(path)
            raise PermissionError(errno.EACCES, "Access is denied")
        return real_open(path, *arguments, **keywords)

    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    monkeypatch.setattr(os, "open", refusing)
    monkeypatch.setattr(tempfile, "_os", Windows())
    assert kernel_cache.cache_folder().parent == tmp_path / "second"
    assert len(refusals) == 1


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_costs_one_recompile(folder, suffix):
    was_loaded()
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert [was_loaded(), was_loaded()] == [False, True]


@pytest.mark.parametrize("method", ["__init__", "_load_overload", "_save_overload"])
def test_a_numba_whose_cache_has_changed_costs_a_recompile(monkeypatch, method):
    monkeypatch.setattr(caching.Cache, method, lambda: None)
    assert [was_loaded(), was_loaded()] == [False, False]


def test_a_numba_that_would_cache_elsewhere_does_not_cache(monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [caching.InTreeCacheLocator])
    assert [was_loaded(), was_loaded()] == [False, False]


def test_a_newer_numba_compiles_once_and_loads_in_its_own_way(monkeypatch):
    was_loaded()
    shortcuts = []
    monkeypatch.setattr(numba, "__version__", "1.0.0")
    monkeypatch.setattr(kernel_cache._Guarded, "_load_without_compiler", lambda *_: shortcuts.append(1))
    assert [was_loaded(), was_loaded(), shortcuts] == [False, True, []]


WITHOUT_PRIVATE_PARTS = """
from numba.core import caching, ccallback, cpu, dispatcher  # Its own users of the name come first.
del caching.FunctionCache
del next(each for each in cpu.CPUTargetOptions.__mro__ if "_nrt" in vars(each))._nrt
from filters.kernels.runtime.jit import inlined, kernel
half = inlined(lambda number: number / 2)
print(kernel(lambda number: half(number))(3))
"""


def test_kernels_run_on_a_numba_without_the_private_parts(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", WITHOUT_PRIVATE_PARTS], env=environment) == b"1.5\n"

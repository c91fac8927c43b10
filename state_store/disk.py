"""Storage in a folder. A blob is written under a scratch name, flushed, then linked to its own.

Paths are strings here, since making a `Path` takes longer than reading a commit.
"""

# ruff: noqa: PTH104, PTH108, PTH110, PTH118, PTH120, PTH123, PTH208

import errno
import os
import secrets
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

Blob = bytes | memoryview | list[bytearray | memoryview]  # Whole, or in pieces.

SCRATCH = ".writing-"
ABANDONED_SECONDS = 60
NO_HARD_LINKS = {errno.EPERM, errno.ENOTSUP, errno.ENOSYS}
NO_FULL_FLUSH = {errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOTTY}  # As on a network share.


def flush(descriptor: int) -> None:
    """Make an open file or folder survive a power cut. On macOS, `fsync` stops at the drive's own cache."""
    if sys.platform == "darwin":
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        except OSError as error:
            if error.errno not in NO_FULL_FLUSH:
                raise
        else:
            return
    os.fsync(descriptor)


def sync_folder(folder: str) -> None:
    """Make a folder's entries survive a power cut. Windows has no call for it."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            flush(descriptor)
        finally:
            os.close(descriptor)


def write_flushed(path: str, data: Blob) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), 0o666)
    try:
        for piece in data if isinstance(data, list) else [data]:
            rest = memoryview(piece)
            while rest:
                rest = rest[os.write(descriptor, rest) :]
        flush(descriptor)
    finally:
        os.close(descriptor)


def publish(scratch: str, path: str) -> None:
    """Give a file its name, atomically, unless that name is taken."""
    if sys.platform == "win32":
        os.rename(scratch, path)  # Never replaces there.
        return
    try:
        os.link(scratch, path)
    except OSError as error:
        if error.errno not in NO_HARD_LINKS:
            raise
        import fcntl

        descriptor = os.open(os.path.dirname(path), os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            if os.path.exists(path):
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), path) from None
            os.rename(scratch, path)
        finally:
            os.close(descriptor)


class DiskStorage:
    concurrency = 1

    def __init__(self, root: str | os.PathLike[str]) -> None:
        self.location = os.fspath(root)
        self._root = str(Path(root).absolute())
        self._durable_folders: set[str] = set()

    def create(self, key: str, data: Blob) -> None:
        path = self._path(key)
        if (folder := os.path.dirname(path)) not in self._durable_folders:
            self._make_folder(Path(folder))
        scratch = os.path.join(folder, SCRATCH + secrets.token_hex(8))
        try:
            write_flushed(scratch, data)
            publish(scratch, path)
        except FileNotFoundError:
            self._durable_folders.clear()  # Someone removed a folder, as they may the checkpoints'.
            raise
        finally:
            with suppress(OSError):
                os.unlink(scratch)
        sync_folder(folder)

    def read(self, key: str) -> bytes:
        with open(self._path(key), "rb", buffering=0) as file:
            return file.readall()

    def read_writable(self, key: str) -> memoryview:
        with open(self._path(key), "rb") as file:
            # NumPy asks for huge pages, which fill faster.
            data = np.empty(os.fstat(file.fileno()).st_size, np.uint8).data
            return data[: file.readinto(data)]

    def names(self, folder: str) -> list[str]:
        return sorted(name for name in self._entries(folder) if not name.startswith("."))

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self._path(key))

    def settle(self, folder: str) -> None:
        path, entries = self._path(folder), self._entries(folder)
        for scratch in (Path(path, name) for name in entries if name.startswith(SCRATCH)):
            with suppress(OSError):
                if time.time() - scratch.stat().st_mtime > ABANDONED_SECONDS:
                    scratch.unlink()
        if entries:
            sync_folder(path)

    def _path(self, key: str) -> str:
        return os.path.join(self._root, key.replace("/", os.sep))

    def _entries(self, folder: str) -> list[str]:
        try:
            return os.listdir(self._path(folder))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def _make_folder(self, folder: Path) -> None:
        """A folder that exists is flushed too: whoever made it may have died before doing so."""
        if str(folder) in self._durable_folders:
            return
        if Path(self._root) in folder.parents or not folder.parent.exists():
            self._make_folder(folder.parent)
        try:
            folder.mkdir(exist_ok=True)
        except FileExistsError:
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(folder)) from None
        with suppress(PermissionError):  # The store's parent need not be ours to read.
            sync_folder(str(folder.parent))
        self._durable_folders.add(str(folder))

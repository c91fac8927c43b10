"""A place where a run's launcher and its workers leave each other notes. No runner offers one."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from state_store.storage import Storage, open_storage

FOLDER = ".beam"


@lru_cache(maxsize=8)
def _storage(location: str, run: str) -> Storage:
    return open_storage(location)


def absolute(location: str) -> str:
    """A worker has another working folder."""
    return location if "://" in location else str(Path(location).absolute())


@dataclass(frozen=True)
class Staging:
    location: str
    run: str

    def write(self, name: str, data: bytes) -> None:
        """The first note of a name stands, so a bundle may run twice."""
        with suppress(FileExistsError):
            self._storage.create(self._key(name), data)

    def read(self, name: str) -> bytes | None:
        try:
            return self._storage.read(self._key(name))
        except FileNotFoundError:
            return None

    def names(self, folder: str) -> list[str]:
        return [f"{folder}/{name}" for name in self._storage.names(self._key(folder))]

    def delete(self, name: str) -> None:
        self._storage.delete(self._key(name))

    def clear(self) -> None:
        """Notes lie one folder deep."""
        if "://" not in self.location:
            shutil.rmtree(Path(self.location, FOLDER, self.run), ignore_errors=True)
            return
        for folder in self._storage.names(f"{FOLDER}/{self.run}"):
            for name in self.names(folder):
                self.delete(name)

    @property
    def _storage(self) -> Storage:
        return _storage(self.location, self.run)

    def _key(self, name: str) -> str:
        return f"{FOLDER}/{self.run}/{name}"


@contextmanager
def scratch_in(location: str) -> Iterator[Staging]:
    staging = Staging(absolute(location), secrets.token_hex(8))
    try:
        yield staging
    finally:
        with suppress(OSError):
            staging.clear()

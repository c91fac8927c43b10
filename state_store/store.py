"""A store: a marker that gives its format, and a folder for each portfolio."""

import os
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from filters.errors import InputError
from state_store.commit import FORMAT, Versioned, check_format
from state_store.commit_log import PORTFOLIOS, Log, folder_of
from state_store.errors import DamagedStore
from state_store.storage import Storage, open_storage, read_ahead

MARKER = "evoreserve-store.json"


class Store:
    """Results come back as the bytes that were published. Reading is safe while others write."""

    def __init__(self, where: str | os.PathLike[str] | Storage, *, create: bool = False) -> None:
        self.storage = open_storage(where) if isinstance(where, str | os.PathLike) else where
        self.location = self.storage.location
        self._names: dict[str, str] = {}
        try:
            self._check_marker(create)
        except NotADirectoryError:
            raise InputError(f"{self.location} is not a folder. Give a folder for the store.") from None
        except PermissionError as error:
            raise InputError(f"{self.location}: {error.strerror}. Give a store that you may use.") from None

    def _check_marker(self, create: bool) -> None:
        place = f"{self.location.rstrip('/')}/{MARKER}"
        try:
            check_format(self.storage.read(MARKER), place)
        except FileNotFoundError:
            if not create:
                raise InputError(
                    f"There is no store at {self.location}. Check the name, "
                    "or make one with `evoreserve replay` or `evoreserve serve`."
                ) from None
            with suppress(FileExistsError):
                self.storage.create(MARKER, msgspec.json.encode(Versioned(FORMAT)) + b"\n")
        except msgspec.DecodeError:
            raise DamagedStore(f"{place} is unreadable. Restore it from a backup.") from None

    def log(self, portfolio: str) -> Log:
        return Log(self.storage, folder_of(portfolio))

    def logs(self) -> list[Log]:
        return [Log(self.storage, f"{PORTFOLIOS}/{name}") for name in self.storage.names(PORTFOLIOS)]

    def name_in(self, log: Log) -> str | None:
        """The portfolio that a folder holds, from its first sound commit; None if it has no commit yet."""
        if log.folder not in self._names:
            with suppress(DamagedStore):
                self._names[log.folder] = log.read(1)[0].portfolio
        if log.folder not in self._names:
            damage = None
            for number in log.numbers():
                try:
                    self._names[log.folder] = log.read(number)[0].portfolio
                    break
                except DamagedStore as error:
                    damage = damage or error
            else:
                if damage:
                    raise damage
        return self._names.get(log.folder)

    def portfolios(self, damage: list[DamagedStore] | None = None) -> list[str]:
        """The names, sorted. Given a `damage` list, a folder with no sound commit is noted there instead."""

        def name_of(log: Log) -> str | None:
            try:
                return self.name_in(log)
            except DamagedStore as error:
                if damage is None:
                    raise
                damage.append(error)
                return None

        return sorted(name for name in read_ahead(self.storage, name_of, self.logs()) if name is not None)

    def latest(self, portfolio: str) -> bytes | None:
        commit = self.log(portfolio).latest()
        return None if commit is None else bytes(commit.result)

    def history(self, portfolio: str) -> Iterator[bytes]:
        return (bytes(commit.result) for commit in self.log(portfolio).commits() if commit.has_result)

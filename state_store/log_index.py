"""What a writer knows of a log up to one commit, in one file, so that it need read only the commits after.

Like a checkpoint, an index can be made again from the log. One that is damaged, or belongs to another history
or another release, is passed over.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version

import msgspec
from msgspec import Struct

from state_store.commit import Commit
from state_store.commit_log import LogWriter

COMMITS_APART = 64
_NAME = re.compile(r"([0-9]{10})\.msgpack")


class _Contents(Struct, frozen=True):
    release: str
    checksum: str  # Of the commit that it follows.
    ids: dict[str, int]
    notes: bytes


@cache
def _release() -> str:
    return version("evoreserve")


class LogIndex:
    """`notes` are whatever the caller keeps of the log. The store never looks inside them."""

    def __init__(self, writer: LogWriter) -> None:
        self._writer = writer
        self._log = writer.log
        self._folder = f"{self._log.folder}/index"
        self._saved_at = 0
        self._unusable: set[int] = set()

    @property
    def is_due(self) -> bool:
        return self._writer.length - self._saved_at >= COMMITS_APART

    def resume(self, restore: Callable[[int, bytes], None]) -> None:
        """Move a new writer to the newest sound index, and pass its number and notes to `restore`."""
        for number in reversed(self._numbers()):
            with suppress(FileNotFoundError, msgspec.DecodeError):
                if found := self._read(number):
                    commit, contents = found
                    restore(number, contents.notes)
                    self._writer.skip_to(commit, contents.checksum, contents.ids)
                    self._saved_at = number
                    return
            self._unusable.add(number)

    def write(self, notes: bytes) -> None:
        """Save the writer's place, then prune the older indexes."""
        writer, storage = self._writer, self._log.storage
        writer.settle()
        storage.settle(self._folder)
        for number in self._unusable:
            storage.delete(self._key(number))
        self._unusable.clear()
        body = msgspec.msgpack.encode(
            _Contents(_release(), self._log.read(writer.length)[1], writer.ids, notes)
        )
        with suppress(FileExistsError):  # Another writer's, of the same commit.
            storage.create(self._key(writer.length), hashlib.sha256(body).digest() + body)
        self._saved_at = writer.length
        for number in self._numbers():
            if number < writer.length:
                storage.delete(self._key(number))

    def _read(self, number: int) -> tuple[Commit, _Contents] | None:
        data = self._log.storage.read(self._key(number))
        if data[:32] != hashlib.sha256(body := data[32:]).digest():
            return None
        contents, found = msgspec.msgpack.decode(body, type=_Contents), self._log.find(number)
        if found is None or (contents.release, contents.checksum) != (_release(), found[1]):
            return None
        return found[0], contents

    def _numbers(self) -> list[int]:
        matches = map(_NAME.fullmatch, self._log.storage.names(self._folder))
        return [int(match[1]) for match in matches if match]

    def _key(self, number: int) -> str:
        return f"{self._folder}/{number:010d}.msgpack"

"""The few operations that a store needs of a disk or a bucket."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from importlib.util import find_spec
from typing import Protocol, TypeVar

from filters.errors import InputError
from state_store.disk import Blob, DiskStorage

SCHEMES = ("s3", "gs", "az")

Key = TypeVar("Key")
Found = TypeVar("Found")


class Storage(Protocol):
    """Immutable blobs under keys like `a/b/c`. Safe from many threads and processes; failures are OSError."""

    @property
    def location(self) -> str:
        """The folder or address, for messages."""

    @property
    def concurrency(self) -> int:
        """How many reads are worth making at once."""

    def create(self, key: str, data: Blob) -> None:
        """Write a blob whole or not at all, durably. FileExistsError if the key is taken."""

    def read(self, key: str) -> bytes:
        """FileNotFoundError if there is no such blob."""

    def read_writable(self, key: str) -> memoryview:
        """`read`, into memory that the caller may keep and change."""

    def names(self, folder: str) -> list[str]:
        """The blobs and folders directly in a folder, sorted; none if there is no such folder."""

    def delete(self, key: str) -> None:
        """Remove a blob, if it is there."""

    def settle(self, folder: str) -> None:
        """Make durable every blob that can be seen in a folder, and clear away what dead writers left."""


def open_storage(location: str | os.PathLike[str]) -> Storage:
    text = os.fspath(location)
    if text.startswith(tuple(f"{scheme}://" for scheme in SCHEMES)):
        if find_spec("obstore") is None:
            raise InputError(f"{text} needs the `s3` extra. Install it with: pip install '.[s3]'")
        from state_store.bucket import BucketStorage

        return BucketStorage(text)
    # A Path makes one slash of two, which would turn an address into a folder named `s3:`.
    if not text or "://" in text or text.startswith(tuple(f"{scheme}:" for scheme in SCHEMES)):
        raise InputError(
            f"{text!r} is not a place for a store. "
            "Give a folder, s3://bucket/prefix, gs://bucket/prefix or az://container/prefix."
        )
    return DiskStorage(text)


def read_ahead(storage: Storage, read: Callable[[Key], Found], keys: Iterable[Key]) -> Iterator[Found]:
    """`map(read, keys)`, with several reads under way at once where each one waits for a server."""
    if storage.concurrency == 1:
        yield from map(read, keys)
        return
    with ThreadPoolExecutor(storage.concurrency, "read-ahead") as pool:
        started: deque[Future[Found]] = deque()
        for key in keys:
            started.append(pool.submit(read, key))
            if len(started) == storage.concurrency:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()

"""Storage in an object store. A create-only write is one conditional PUT, durable once it has landed.

The answer to a PUT does not always say whether it landed: it may be lost, a 500 may follow a write that was
made, and a 409 means "try again". So each write carries a random mark, and after any answer but success the
object is read back. It has our mark, or another's, or it is not there and the PUT is made again.
"""

import errno
import math
import os
import random
import re
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from obstore import exceptions

from state_store.clouds import Client, cloud_of, connect, gist
from state_store.disk import Blob
from state_store.errors import UnusableStore

PROBE = ".create-only"
RETRIES = 7
RETRY_SECONDS = 60.0
FIRST_PAUSE_SECONDS = 0.05
PATIENCE_SECONDS = 30.0
SLOWEST_BYTES_A_SECOND = 50_000
_MARK = "write"
_ABSENT = (exceptions.NotFoundError, FileNotFoundError)
_DENIED = (exceptions.PermissionDeniedError, exceptions.UnauthenticatedError)
_TAKEN = (exceptions.AlreadyExistsError, exceptions.PreconditionError)

Answer = TypeVar("Answer")


class BucketStorage:
    concurrency = 16

    def __init__(self, address: str) -> None:
        self.location = address.rstrip("/")
        self._cloud = cloud_of(address)
        self._clients = {PATIENCE_SECONDS: connect(address, PATIENCE_SECONDS)}
        self._fences = False

    def create(self, key: str, data: Blob) -> None:
        try:
            if not self._fences:
                self._check_fencing()
            made = self._put(key, b"".join(data) if isinstance(data, list) else bytes(data))
        except FileNotFoundError:
            raise UnusableStore(
                f"The {self._cloud.bucket} of {self.location} does not exist. Create it."
            ) from None
        if not made:
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), f"{self.location}/{key}")

    def read(self, key: str) -> bytes:
        return self._request(key, lambda client: bytes(client.get(key).bytes()))

    def read_writable(self, key: str) -> memoryview:
        return memoryview(self._request(key, lambda client: bytearray(client.get(key).bytes())))

    def names(self, folder: str) -> list[str]:
        listing = self._request(folder, lambda client: client.list_with_delimiter(folder))
        paths = (*listing["common_prefixes"], *(blob["path"] for blob in listing["objects"]))
        # A console's "create folder" leaves an empty object with the folder's own name.
        names = {path.rpartition("/")[2] for path in paths if path != folder}
        return sorted(name for name in names if not name.startswith("."))

    def delete(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._request(key, lambda client: client.delete(key))

    def settle(self, folder: str) -> None:
        """An object that can be seen is durable, and a writer that dies leaves nothing."""

    def _put(self, key: str, data: bytes) -> bool:
        """False if another write has the key."""
        mark = secrets.token_hex(16)

        def attempt(client: Client) -> bool:
            try:
                client.put(key, data, mode="create", attributes={_MARK: mark})
            except (*_ABSENT, *_DENIED):
                raise
            except exceptions.BaseError:
                # The read has its own retries: a server may hang up after each PUT that it refuses.
                with suppress(FileNotFoundError):
                    return self._request(key, lambda other: other.get(key).attributes.get(_MARK)) == mark
                raise
            return True

        return self._request(key, attempt, len(data))

    def _check_fencing(self) -> None:
        """Some servers ignore the condition, and would let one writer replace another's commit."""

        def refused(client: Client) -> bool:
            try:
                client.put(PROBE, b"", mode="create")
            except _TAKEN as error:
                if not re.search(r"412 Precondition|304 Not Modified|BlobAlreadyExists", str(error)):
                    raise  # Any other 409 says nothing about the condition.
                return True
            return False

        if not (self._request(PROBE, refused) or self._request(PROBE, refused)):
            raise UnusableStore(
                f"The server of {self.location} ignores `{self._cloud.condition}`, so commits could be "
                "overwritten. Use one with conditional writes."
            )
        self._fences = True

    def _request(self, key: str, send: Callable[[Client], Answer], upload_bytes: int = 0) -> Answer:
        """Send until there is a clear answer, pausing twice as long each time. Failures become OSError."""
        place, patience = f"{self.location}/{key}", _patience(upload_bytes)
        if patience not in self._clients:
            self._clients[patience] = connect(self.location, patience)
        deadline = time.monotonic() + max(RETRY_SECONDS, 2.5 * patience)
        retries = 0
        while True:
            try:
                return send(self._clients[patience])
            except _ABSENT:
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), place) from None
            except _DENIED:
                raise PermissionError(
                    errno.EACCES, f"{self._cloud.name} refuses these credentials", place
                ) from None
            except exceptions.BaseError as error:
                if retries == RETRIES or time.monotonic() > deadline:
                    raise OSError(f"{place}: {gist(error)}") from None
            time.sleep(FIRST_PAUSE_SECONDS * 2**retries * random.uniform(0.5, 1))
            retries += 1


def _patience(upload_bytes: int) -> float:
    """No answer comes until an upload ends, so the wait grows with it: by doubling, since each needs a client."""
    needed = upload_bytes / SLOWEST_BYTES_A_SECOND / PATIENCE_SECONDS
    return PATIENCE_SECONDS * 2.0 ** math.ceil(math.log2(max(1.0, needed)))

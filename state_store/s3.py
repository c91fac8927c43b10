"""Storage in an S3 bucket. A create-only write is a PUT with `If-None-Match: *`, durable once answered."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from obstore import exceptions
from obstore.store import S3Store

from filters.errors import InputError
from state_store.errors import UnusableStore

PROBE = ".create-only"
RETRIES = 5
_ADDRESS = re.compile(r"s3://([A-Za-z0-9][A-Za-z0-9._-]*)((?:/(?!\.\.?(?:/|$))[\w.=+@ -]+)*)/?", re.ASCII)
# With none of these, the client asks the machine's metadata service for credentials.
_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)


class BucketStorage:
    """The endpoint, region and credentials come from the usual `AWS_` variables."""

    def __init__(self, address: str) -> None:
        match = _ADDRESS.fullmatch(address)
        if match is None:
            raise InputError(
                f"{address!r} is not an S3 address. Write it like s3://bucket/reserves, "
                "with letters, digits, spaces and `._-=+@` in each part."
            )
        self.location = address.rstrip("/")
        self._fences = False
        no_metadata = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
        if no_metadata and not any(map(os.environ.get, _CREDENTIALS)):
            raise InputError(
                f"There are no credentials for {address}. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        endpoints = (os.environ.get(f"AWS_ENDPOINT{end}", "") for end in ("", "_URL", "_URL_S3"))
        try:
            self._client = S3Store(
                match[1],
                prefix=match[2].strip("/") or None,
                client_options={"allow_http": any(each.startswith("http://") for each in endpoints)},
                retry_config={"max_retries": RETRIES, "retry_timeout": timedelta(minutes=1)},
            )
        except exceptions.BaseError as error:
            raise InputError(f"{address}: {_gist(error)}. Check the AWS_ variables.") from None

    def create(self, key: str, data: bytes | memoryview) -> None:
        if not self._fences:
            self._check_fencing()
        if not self._put(key, bytes(data)):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), f"{self.location}/{key}")

    def read(self, key: str) -> bytes:
        with self._as_os_errors(key):
            return bytes(self._client.get(key).bytes())

    def names(self, folder: str) -> list[str]:
        with self._as_os_errors(folder):
            listing = self._client.list_with_delimiter(folder)
        paths = (*listing["common_prefixes"], *(blob["path"] for blob in listing["objects"]))
        # A console's "create folder" leaves an empty object with the folder's own name.
        names = {path.rpartition("/")[2] for path in paths if path != folder}
        return sorted(name for name in names if not name.startswith("."))

    def delete(self, key: str) -> None:
        with self._as_os_errors(key):
            self._client.delete(key)

    def settle(self, folder: str) -> None:
        """An object that can be seen is durable, and a writer that dies leaves nothing."""

    def _put(self, key: str, data: bytes) -> bool:
        """False if the key is taken."""
        try:
            with self._as_os_errors(key):
                self._client.put(key, data, mode="create", use_multipart=False)
        except FileExistsError:
            return False
        except FileNotFoundError:
            raise UnusableStore(f"The bucket of {self.location} does not exist. Create it.") from None
        return True

    def _check_fencing(self) -> None:
        """Some servers that speak S3 ignore the condition, and would let one writer replace another's commit."""
        if self._put(PROBE, b"") and self._put(PROBE, b""):
            raise UnusableStore(
                f"The server of {self.location} ignores `If-None-Match`, so commits could be overwritten. "
                "Use one with conditional writes."
            )
        self._fences = True

    @contextmanager
    def _as_os_errors(self, key: str) -> Iterator[None]:
        place = f"{self.location}/{key}"
        try:
            yield
        except (exceptions.NotFoundError, FileNotFoundError):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), place) from None
        except exceptions.AlreadyExistsError:
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), place) from None
        except (exceptions.PermissionDeniedError, exceptions.UnauthenticatedError):
            raise PermissionError(errno.EACCES, "S3 refuses these credentials", place) from None
        except exceptions.BaseError as error:
            raise OSError(f"{place}: {_gist(error)}") from None


def _gist(error: Exception) -> str:
    """The client's message, without the dump of its Rust value."""
    return " ".join(str(error).partition("\n\nDebug source")[0].split())

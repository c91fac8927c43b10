"""The client for an `s3://`, `gs://` or `az://` address. Each takes its credentials from its usual variables."""

import os
import re
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING

from obstore import exceptions
from obstore.store import AzureStore, GCSStore, S3Store

from filters.errors import InputError

if TYPE_CHECKING:
    from obstore.store import ClientConfig

Client = S3Store | GCSStore | AzureStore

_ADDRESS = re.compile(r"(\w+)://([A-Za-z0-9][A-Za-z0-9._-]*)((?:/(?!\.\.?(?:/|$))[\w.=+@ -]+)*)/?", re.ASCII)
# With none of these, the S3 client asks the machine's metadata service for credentials.
_AWS_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)


@dataclass(frozen=True)
class Cloud:
    """`condition` makes a write create-only, and `endpoints` are the variables that name another server."""

    name: str
    client: type[Client]
    bucket: str
    condition: str
    variables: str
    endpoints: tuple[str, ...]


CLOUDS = {
    "s3": Cloud(
        "S3",
        S3Store,
        "bucket",
        "If-None-Match",
        "AWS_",
        ("AWS_ENDPOINT", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"),
    ),
    "gs": Cloud(
        "Google Cloud Storage",
        GCSStore,
        "bucket",
        "x-goog-if-generation-match",
        "GOOGLE_",
        ("GOOGLE_BASE_URL",),
    ),
    "az": Cloud(
        "Azure Blob Storage",
        AzureStore,
        "container",
        "If-None-Match",
        "AZURE_",
        ("AZURE_STORAGE_ENDPOINT", "AZURE_ENDPOINT"),
    ),
}


def cloud_of(address: str) -> Cloud:
    return CLOUDS[address.partition(":")[0]]


def connect(address: str, patience: float) -> Client:
    """A client that tries each request once. It gives up when `patience` seconds pass with no byte of answer."""
    cloud, match = cloud_of(address), _ADDRESS.fullmatch(address)
    if match is None:
        raise InputError(
            f"{address!r} is not an address in {cloud.name}. Write it like {address[:2]}://{cloud.bucket}/reserves, "
            "with letters, digits, spaces and `._-=+@` in each part."
        )
    no_metadata = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
    if cloud.client is S3Store and no_metadata and not any(map(os.environ.get, _AWS_CREDENTIALS)):
        raise InputError(
            f"There are no credentials for {address}. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    options: ClientConfig = {
        "allow_http": any(os.environ.get(name, "").startswith("http://") for name in cloud.endpoints),
        "read_timeout": timedelta(seconds=patience),
        "timeout": timedelta(days=1),  # A download may take as long as it keeps moving.
    }
    try:
        return cloud.client(
            match[2],
            prefix=match[3].strip("/") or None,
            client_options=options,
            retry_config={"max_retries": 0},
        )
    except exceptions.BaseError as error:
        raise InputError(f"{address}: {gist(error)}. Check the {cloud.variables} variables.") from None


def gist(error: Exception) -> str:
    """The client's message, without the dump of its Rust value or the signature in a URL."""
    return re.sub(
        r"\bsig=[^&\s]+", "sig=[redacted]", " ".join(str(error).partition("\n\nDebug source")[0].split())
    )

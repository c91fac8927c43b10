"""`gs://` and `az://`, against stand-ins on loopback that answer as the two services' documents say.

Where Azurite, Microsoft's emulator, is on the path (`npm install --global azurite`), `az://` is also run on that.
"""

import base64
import hmac
import re
import secrets
import shutil
import threading
from contextlib import contextmanager
from email.utils import formatdate
from urllib.parse import parse_qs, unquote, urlsplit

import httpx
import pytest

from filters.errors import InputError
from state_store import bucket
from state_store.errors import UnusableStore
from state_store.storage import open_storage
from state_store.store import Store
from tests.state_store.storage_contract import StorageContract
from tests.support.daemons import diagonals, eventually, filled, history
from tests.support.programs import free_port, listening, started
from tests.support.proxy import Handler, Proxy, Server
from tests.support.s3 import only_variables

KEY = base64.b64encode(b"dummy key").decode()
DATE = "Mon, 01 Jan 2024 00:00:00 GMT"


class StandIn(Handler):
    def handle_request(self):
        url, body, blobs = urlsplit(self.path), self.body(), self.server.blobs
        key = unquote(url.path).partition("/reserves/")[2]
        tags = [("ETag", '"1"'), ("Last-Modified", DATE)]
        with self.server.lock:
            if self.command == "PUT":
                if (
                    key in blobs
                    and self.server.fences
                    and self.headers[self.condition[0]] == self.condition[1]
                ):
                    return self.answer(*self.refusal)
                blobs[key] = body, [each for each in self.headers.items() if "-meta-" in each[0]]
                return self.answer(200, b"", tags)
            if "prefix=" in url.query:
                prefix = parse_qs(url.query)["prefix"][0]
                parts = {
                    each.removeprefix(prefix).partition("/")[:2] for each in blobs if each.startswith(prefix)
                }
                entries = (self.entry[slash].format(prefix + name + slash) for name, slash in sorted(parts))
                return self.answer(200, self.listing.format("".join(entries)).encode())
            if key not in blobs:
                return self.answer(404)
            if self.command == "DELETE":
                del blobs[key]
                return self.answer(204)
            return self.answer(200, blobs[key][0], tags + blobs[key][1])


class Google(StandIn):
    condition, refusal = ("x-goog-if-generation-match", "0"), (412,)
    listing = "<ListBucketResult>{}</ListBucketResult>"
    entry = {  # noqa: RUF012
        "": "<Contents><Key>{}</Key><Size>0</Size><LastModified>2024-01-01T00:00:00Z</LastModified></Contents>",
        "/": "<CommonPrefixes><Prefix>{}</Prefix></CommonPrefixes>",
    }


class Azure(StandIn):
    condition, refusal = ("If-None-Match", "*"), (409, b"<Error><Code>BlobAlreadyExists</Code></Error>")
    listing = "<EnumerationResults><Blobs>{}</Blobs></EnumerationResults>"
    entry = {  # noqa: RUF012
        "": f"<Blob><Name>{{}}</Name><Properties><Last-Modified>{DATE}</Last-Modified>"
        "<Content-Length>0</Content-Length><Content-Type/></Properties></Blob>",
        "/": "<BlobPrefix><Name>{}</Name></BlobPrefix>",
    }

    def do_POST(self):
        """The client deletes by a batch of one."""
        key = unquote(re.search(r"DELETE \S*?/reserves/(\S+)", self.body().decode())[1])
        status = "202 Accepted" if self.server.blobs.pop(key, None) else "404 Not Found"
        part = f"--end\r\nContent-Type: application/http\r\nContent-ID: 0\r\n\r\nHTTP/1.1 {status}\r\n\r\n"
        self.answer(202, f"{part}--end--\r\n".encode(), [("Content-Type", "multipart/mixed; boundary=end")])


def variables(url, home):
    """Explicit credentials, and every place where a client could look for others leads to this server."""
    host = url.removeprefix("http://")
    return only_variables(
        HOME=str(home),
        GOOGLE_BASE_URL=url,
        GOOGLE_BEARER_TOKEN="dummy",
        **dict.fromkeys(("GCE_METADATA_HOST", "GCE_METADATA_ROOT", "GCE_METADATA_IP"), host),
        AZURE_STORAGE_ENDPOINT=f"{url}/dummy",
        AZURE_STORAGE_ACCOUNT_NAME="dummy",
        AZURE_STORAGE_ACCOUNT_KEY=KEY,
        AZURE_MSI_ENDPOINT=url,
    )


@contextmanager
def stand_in(scheme):
    server = Server({"gs": Google, "az": Azure}[scheme])
    server.blobs, server.fences, server.lock = {}, True, threading.Lock()
    with server.serving():
        yield server


@contextmanager
def azurite(folder):
    if not (path := shutil.which("azurite-blob")):
        pytest.skip("Azurite is not on the path.")
    port = free_port()
    flags = ["--inMemoryPersistence", "--skipApiVersionCheck", "--disableTelemetry", "--silent"]
    command = [shutil.which("node"), path, "--blobHost=127.0.0.1", f"--blobPort={port}", *flags]
    with started(command, cwd=folder, env={"AZURITE_ACCOUNTS": f"dummy:{KEY}"}):
        eventually(lambda: listening(port))
        headers = {"x-ms-date": formatdate(usegmt=True), "x-ms-version": "2023-11-03"}
        lines = [
            "PUT",
            *[""] * 11,
            *map(":".join, headers.items()),
            "/dummy/dummy/reserves",
            "restype:container",
        ]
        signature = base64.b64encode(hmac.digest(base64.b64decode(KEY), "\n".join(lines).encode(), "sha256"))
        headers["Authorization"] = f"SharedKey dummy:{signature.decode()}"
        url = f"http://127.0.0.1:{port}/dummy/reserves?restype=container"
        httpx.put(url, headers=headers, trust_env=False, verify=False).raise_for_status()
        yield port


@pytest.fixture(scope="module", params=["gs", "az", "azurite"])
def upstream(request, tmp_path_factory):
    if request.param == "azurite":
        with azurite(tmp_path_factory.mktemp("azurite")) as port:
            yield "az", port
    else:
        with stand_in(request.param) as server:
            yield request.param, server.server_port


@pytest.fixture
def proxy(upstream, tmp_path):
    scheme, port = upstream
    with Proxy(port).serving() as server, variables(server.url, tmp_path):
        server.store = f"{scheme}://reserves/{secrets.token_hex(4)}"
        yield server


class TestCloud(StorageContract):
    @pytest.fixture
    def storage(self, proxy):
        return open_storage(proxy.store)


def test_writes_that_land_and_answer_500_give_a_clean_runs_results(proxy, tmp_path):
    events = diagonals("motor", 2)
    proxy.reset(
        lambda _, request: request.startswith("PUT") and "create" not in request and "500 after it lands"
    )
    assert filled(proxy.store, events) == filled(tmp_path / "clean", events) == history(proxy.store, "motor")


@pytest.mark.parametrize(("scheme", "condition"), [("gs", "generation-match"), ("az", "If-None-Match")])
def test_a_server_that_ignores_the_condition_is_refused(scheme, condition, tmp_path):
    with stand_in(scheme) as server, variables(server.url, tmp_path):
        server.fences = False
        with pytest.raises(UnusableStore, match=condition):
            Store(f"{scheme}://reserves/a", create=True)


def test_azure_without_an_account_names_the_variables(tmp_path, monkeypatch):
    with stand_in("az") as server, variables(server.url, tmp_path), monkeypatch.context() as patch:
        patch.delenv("AZURE_STORAGE_ACCOUNT_NAME")
        with pytest.raises(InputError, match="AZURE_ variables"):
            open_storage("az://reserves")


def test_a_shared_access_signature_stays_out_of_errors(tmp_path, monkeypatch):
    with Proxy(None).serving() as server, variables(server.url, tmp_path), monkeypatch.context() as patch:
        server.reset(lambda *_: "503")
        patch.setattr(bucket, "RETRIES", 0)
        patch.delenv("AZURE_STORAGE_ACCOUNT_KEY")
        patch.setenv("AZURE_STORAGE_SAS_KEY", "sv=2023-11-03&sig=hunter2")
        with pytest.raises(OSError, match="503") as failure:
            open_storage("az://reserves").read("key")
    assert "hunter2" in server.requests[0] and "hunter2" not in str(failure.value)

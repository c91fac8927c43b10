"""moto's S3 server and MinIO on loopback, and an environment that leads nowhere else."""

import logging
import os
import secrets
import threading
from contextlib import contextmanager

import httpx
import pytest
from moto.server import create_backend_app
from werkzeug.serving import make_server

from tests.support.loopback import eventually
from tests.support.programs import answers, free_port, program, started

USER, PASSWORD = "dummy", "dummy-secret"


class S3:
    """`meddle(environ)` sees each request first, and may change it or give the status to answer with."""

    def __init__(self):
        self.meddle = lambda environ: None
        self._app, self._lock = create_backend_app("s3"), threading.Lock()
        self.server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.port}"

    def _answer(self, environ, start_response):
        if status := self.meddle(environ):
            start_response(status, [("Content-Length", "0")])
            return []
        # S3 tests a write's condition and makes the write in one step. moto takes two.
        with self._lock:
            return list(self._app(environ, start_response))

    def new_store(self):
        bucket = f"bucket-{secrets.token_hex(4)}"
        httpx.put(f"{self.url}/{bucket}", trust_env=False, verify=False, timeout=120).raise_for_status()
        return f"s3://{bucket}/group/reserves"


@contextmanager
def only_variables(**variables):
    """No proxy, and no other setting or credentials of any cloud."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "GOOGLE_", "AZURE_")) or "proxy" in name.lower():
                patch.delenv(name)
        for name, value in (variables | {"AWS_EC2_METADATA_DISABLED": "true"}).items():
            patch.setenv(name, value)
        yield


def s3_at(url):
    return only_variables(
        AWS_ENDPOINT_URL=url,
        AWS_METADATA_ENDPOINT=url,
        AWS_ACCESS_KEY_ID=USER,
        AWS_SECRET_ACCESS_KEY=PASSWORD,
    )


@contextmanager
def s3_server():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    s3 = S3()
    threading.Thread(target=s3.server.serve_forever, args=[0.02], daemon=True).start()
    with s3_at(s3.url):
        try:
            yield s3
        finally:
            s3.server.shutdown()
            s3.server.server_close()


class Minio:
    def __init__(self, port):
        self.port, self.url = port, f"http://127.0.0.1:{port}"

    def new_store(self):
        return f"s3://reserves/{secrets.token_hex(4)}"


@contextmanager
def minio(folder):
    """It has one bucket, which is a folder of its own."""
    server = Minio(free_port())
    (folder / "data" / "reserves").mkdir(parents=True)
    command = [
        program("minio"),
        "server",
        "data",
        "--quiet",
        "--certs-dir=certs",
        f"--address=127.0.0.1:{server.port}",
    ]
    settings = {"ROOT_USER": USER, "ROOT_PASSWORD": PASSWORD, "UPDATE": "off", "BROWSER": "off"}
    environment = {f"MINIO_{name}": value for name, value in settings.items()} | {"HOME": str(folder)}
    with started(command, cwd=folder, env=environment), s3_at(server.url):
        eventually(lambda: answers(f"{server.url}/minio/health/cluster"))
        yield server

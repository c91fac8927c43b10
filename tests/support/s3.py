"""moto's S3 server on loopback, and an environment that leads nowhere else."""

import logging
import os
import secrets
import threading
from contextlib import contextmanager

import httpx
import pytest
from moto.server import create_backend_app
from werkzeug.serving import make_server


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
def s3_server():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    s3 = S3()
    threading.Thread(target=s3.server.serve_forever, args=[0.02], daemon=True).start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_") or "proxy" in name.lower()]:
            patch.delenv(name)
        patch.setenv("AWS_ENDPOINT_URL", s3.url)
        patch.setenv("AWS_METADATA_ENDPOINT", s3.url)
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        try:
            yield s3
        finally:
            s3.server.shutdown()
            s3.server.server_close()

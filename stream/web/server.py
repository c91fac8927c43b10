"""Serve the application on a socket until the daemon stops."""

import socket
from collections.abc import Sequence

import uvicorn
from fastapi import APIRouter

from filters.errors import InputError
from stream.daemon.service import Daemon
from stream.logs import log
from stream.web.app import create_app
from stream.web.middleware import BODY_BYTES, is_loopback
from stream.web.routes import SOURCE

DRAIN_SECONDS = 20


def listen(host: str, port: int, token: str | None) -> socket.socket:
    """Bind now, so that a port in use is an error before anything starts. Port 0 takes a free one."""
    if token is None and not is_loopback(host):
        raise InputError(
            f"Other machines could reach {host!r}, so it needs a bearer token. "
            "Set EVORESERVE_TOKEN, or give --token-file."
        )
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        raise InputError(f"Cannot listen on {host}, port {port}: {error}. Change --host or --port.") from None
    # Connections inherit this. Without it, a body waits 40 ms for the client to acknowledge its head.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Server(uvicorn.Server):
    daemon: Daemon

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or self.daemon.stopping.is_set()


class Http:
    name = SOURCE

    def __init__(
        self,
        daemon: Daemon,
        listener: socket.socket,
        *,
        token: str | None = None,
        body_bytes: int = BODY_BYTES,
        routers: Sequence[APIRouter] = (),
    ) -> None:
        host, port = listener.getsockname()[:2]
        self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        self._listener = listener
        self._server = _Server(
            uvicorn.Config(
                create_app(daemon, token=token, body_bytes=body_bytes, routers=routers),
                lifespan="off",
                ws="none",
                log_config=None,
                access_log=False,
                server_header=False,
                timeout_graceful_shutdown=DRAIN_SECONDS,
            )
        )
        self._server.daemon = daemon
        daemon.metrics.lag.labels(SOURCE).set_function(lambda: daemon.waiting)

    def run(self) -> None:
        log.info("listening", url=self.url)
        with self._listener:
            self._server.run([self._listener])

"""What a request must pass before it reaches a route: who sent it, and how large it is."""

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

OPEN_PATHS = ("/healthz", "/readyz")
BODY_BYTES = 16 * 2**20


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _split(address: str) -> tuple[str, str]:
    """The host of a URL, and its host with the port; empty if it is no URL."""
    try:
        parts = urlsplit(address)
    except ValueError:
        return "", ""
    return parts.hostname or "", parts.netloc.lower()


def _credential(authorization: str) -> bytes:
    """A bearer token, or the password of Basic, which is how a browser can give it."""
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode("latin-1")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


class Guard:
    """With no token, only this machine's programs are served, and not other sites' pages in its browser."""

    def __init__(self, app: ASGIApp, token: str | None, body_bytes: int) -> None:
        self._app = app
        self._token = None if token is None else token.encode()
        self._body_bytes = body_bytes
        self._too_large = f"The body is over {body_bytes:,} bytes. Split it into several events."

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None if scope["type"] != "http" or scope["path"] in OPEN_PATHS else self._refusal(scope)
        if refusal is not None:
            await refusal(scope, receive, send)
            return
        size = 0

        async def counted() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            if size > self._body_bytes:
                raise HTTPException(413, self._too_large)
            return message

        await self._app(scope, counted, send)

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        headers = Headers(scope=scope)
        authorization = headers.get("authorization", "")
        hostname, host = _split(f"//{headers.get('host', 'localhost')}")
        if self._token is not None and not hmac.compare_digest(_credential(authorization), self._token):
            response = _problem(401, "Send the token as `Authorization: Bearer TOKEN`.")
            response.headers.append("WWW-Authenticate", "Bearer")
            response.headers.append("WWW-Authenticate", 'Basic realm="evoreserve"')
            return response
        if self._token is None and not is_loopback(hostname):
            return _problem(403, "Without a token, only requests to localhost are served. Set a token.")
        by_token = self._token is not None and authorization.lower().startswith("bearer")
        if "origin" in headers and not by_token and _split(headers["origin"])[1] != host:
            return _problem(403, "Requests from the pages of other sites are refused.")
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length) > self._body_bytes:
            return _problem(413, self._too_large)
        return None


def _problem(status: int, detail: str) -> JSONResponse:
    return JSONResponse({"detail": detail}, status)

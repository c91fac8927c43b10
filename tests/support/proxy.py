"""An HTTP proxy on loopback that spoils the requests that a test chooses."""

import threading
import time
from contextlib import contextmanager, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

# What the client gets, and whether the request reaches the server first.
FAULTS = {
    "dropped before it lands": ("hang up", False),
    "dropped after it lands": ("hang up", True),
    "409": (409, False),
    "409 after it lands": (409, True),
    "500": (500, False),
    "500 after it lands": (500, True),
    "503": (503, False),
    "slow": ("silence", True),
}


class Handler(BaseHTTPRequestHandler):
    """Subclasses give `handle_request`."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __getattr__(self, name):
        if name.startswith("do_"):
            return self.handle_request
        raise AttributeError(name)

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def body(self):
        return self.rfile.read(int(self.headers.get("Content-Length", 0)))

    def answer(self, status, body=b"", headers=()):
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("content-length", "transfer-encoding"):
                self.send_header(name, value)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        """Nothing is logged."""


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, handler):
        super().__init__(("127.0.0.1", 0), handler)
        self.url = f"http://127.0.0.1:{self.server_port}"

    @contextmanager
    def serving(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        with self:
            try:
                yield self
            finally:
                self.shutdown()


class _Forward(Handler):
    def handle_request(self):
        proxy, body = self.server, self.body()
        with proxy.lock:
            proxy.requests.append(request := f"{self.command} {self.path}")
            reply, lands = FAULTS.get(proxy.fault(len(proxy.requests), request), (None, True))
        time.sleep(proxy.delay(request, len(body)))
        if lands:
            upstream = HTTPConnection("127.0.0.1", proxy.upstream)
            upstream.request(self.command, self.path, body, dict(self.headers))
            response = upstream.getresponse()
            answer = response.status, response.read(), response.getheaders()
            upstream.close()
        if reply is None:
            self.answer(*answer)
        elif isinstance(reply, int):
            self.answer(reply)
        else:
            if reply == "silence":
                self.rfile.read(1)  # Until the client gives up.
            self.close_connection = True


class Proxy(Server):
    """`fault(number, request)` gives a key of FAULTS or None, and `delay(request, size)` a wait in seconds."""

    def __init__(self, upstream):
        super().__init__(_Forward)
        self.upstream, self.lock = upstream, threading.Lock()
        self.reset()

    def reset(self, fault=lambda number, request: None, delay=lambda request, size: 0):
        self.requests, self.fault, self.delay = [], fault, delay

"""The worker's read-only HTTP routes: the page, its metrics and two probes."""

import ipaddress
import logging
import socket
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qs

from offramp.engine.errors import InputError, OfframpError
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.web.page.hosts import AllowedHosts
from offramp.worker.web.page.markup import CONTENT_POLICY, render
from offramp.worker.web.page.view import View

log = logging.getLogger(__name__)

REFRESH_SECONDS = 30
_HTML = "text/html; charset=utf-8"
_METRICS = "text/plain; version=0.0.4; charset=utf-8"
_UNKNOWN_HOST = (
    "This worker does not answer to that host name. Use localhost or its IP address, "
    "or add the name to the setting http_hosts (OFFRAMP_HTTP_HOSTS).\n"
)
_HEADERS = {
    "Content-Security-Policy": f"{CONTENT_POLICY}; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@contextmanager
def serve(
    address: str,
    *,
    metrics: Metrics,
    views: Callable[[str], View | None],
    graphs: Callable[[], list[str]],
    healthy: Callable[[], bool],
    ready: Callable[[], bool],
    hosts: Collection[str] = (),
) -> Iterator[int | None]:
    """Serve on `host:port` while the block runs, and yield the port. `off` serves nothing.

    `graphs` names the graphs that the worker holds. `views` returns the view of one, or None if
    the worker is too busy to make it. `hosts` are further names by which clients may ask.
    """
    if address.strip().lower() == "off":
        yield None
        return
    host, port = _parse(address)
    routes = _Routes(metrics, views, graphs, healthy, ready)
    try:
        server = _Server(host, port, routes, AllowedHosts(host, hosts))
    except OSError as error:
        raise OfframpError(
            f"Cannot serve the page and metrics on {address}: {error.strerror}. "
            "Set http (OFFRAMP_HTTP) to another host:port, or to off."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], name="http", daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


class _Reply(NamedTuple):
    status: HTTPStatus
    body: str
    content_type: str = "text/plain; charset=utf-8"


@dataclass
class _Routes:
    metrics: Metrics
    views: Callable[[str], View | None]
    graphs: Callable[[], list[str]]
    healthy: Callable[[], bool]
    ready: Callable[[], bool]

    def get(self, path: str, query: str) -> _Reply:
        if path == "/":
            return self._page(parse_qs(query).get("graph", [None])[0])
        if path == "/metrics":
            return _Reply(HTTPStatus.OK, self.metrics.text(), _METRICS)
        if probe := {"/healthz": self.healthy, "/readyz": self.ready}.get(path):
            if probe():
                return _Reply(HTTPStatus.OK, "ok\n")
            return _Reply(HTTPStatus.SERVICE_UNAVAILABLE, "not ok\n")
        return _Reply(HTTPStatus.NOT_FOUND, "The routes are /, /metrics, /healthz and /readyz.\n")

    def _page(self, name: str | None) -> _Reply:
        held = sorted(self.graphs())
        if name is not None and name not in held:
            status, text = HTTPStatus.NOT_FOUND, "This worker does not hold that graph."
        elif not held:
            status, text = (
                HTTPStatus.OK,
                "This worker holds no graph. It is starting, or on standby.",
            )
        elif view := self.views(name or held[0]):
            return _Reply(HTTPStatus.OK, render(view), _HTML)
        else:
            status, text = HTTPStatus.SERVICE_UNAVAILABLE, "The worker is busy with this graph."
        return _Reply(status, text)


class _Server(ThreadingTCPServer):
    """Not `ThreadingHTTPServer`, which waits for a reverse DNS look-up when it binds."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, routes: _Routes, hosts: AllowedHosts) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.routes, self.hosts = routes, hosts
        super().__init__((host, port), _Handler)
        self.on_loopback = ipaddress.ip_address(str(self.server_address[0])).is_loopback

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("A connection to the page broke.", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        reply = self._reply()
        body = reply.body.encode()
        self.send_response(reply.status)
        headers = _HEADERS | {"Content-Type": reply.content_type, "Content-Length": len(body)}
        if reply.content_type == _HTML:
            headers["Refresh"] = REFRESH_SECONDS
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_HEAD = do_GET

    def _reply(self) -> _Reply:
        path, _, query = self.path.partition("?")
        host = self.headers.get("Host", "localhost")
        if not self.server.hosts.allows(host, path, on_loopback=self.server.on_loopback):
            return _Reply(HTTPStatus.FORBIDDEN, _UNKNOWN_HOST)
        try:
            return self.server.routes.get(path, query)
        except Exception:
            log.exception("Could not answer a request for %s.", self.path)
            return _Reply(HTTPStatus.INTERNAL_SERVER_ERROR, "That failed. See the worker's log.\n")

    def version_string(self) -> str:
        return "offramp"

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)


def _parse(address: str) -> tuple[str, int]:
    host, _, port = address.strip().rpartition(":")
    host = host.strip("[]")
    named = host.isascii() and host.isprintable() and "/" not in host
    if not (host and named and port.isdecimal() and int(port) < 2**16):
        raise InputError(f"http is {address!r}. Write host:port, such as 127.0.0.1:9464, or off.")
    return host, int(port)

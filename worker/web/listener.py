"""Running an ASGI application under Uvicorn, for the worker and for `offramp serve`."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus

import uvicorn
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope

from offramp.engine.errors import InputError, OfframpError

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BODY_SECONDS = 10
_DRAIN_SECONDS = 5
_KEEP_ALIVE_SECONDS = 75
"""Longer than the 60 s of common proxies, which would else reuse a connection as it closes."""


def split_address(address: str, setting: str) -> tuple[str, int]:
    host, _, port = address.strip().rpartition(":")
    host = host.strip("[]")
    named = host.isascii() and host.isprintable() and "/" not in host
    if not (host and named and port.isdecimal() and int(port) < 2**16):
        raise InputError(f"{setting} is {address!r}. Write host:port, such as 127.0.0.1:9464.")
    return host, int(port)


def bind(address: str, setting: str) -> socket.socket:
    """Listen on `host:port`, which the named setting gave."""
    host, port = split_address(address, setting)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=1024)
    except (OSError, UnicodeError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise OfframpError(
            f"Cannot listen on {address}: {cause}. Set {setting} (OFFRAMP_{setting.upper()}) to "
            "another host:port."
        ) from None


def url_of(listener: socket.socket) -> str:
    """The address at which a browser on this machine reaches the socket."""
    host, port = listener.getsockname()[:2]
    host = "localhost" if host in ("0.0.0.0", "::") else host
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def running(app: ASGIApp, listener: socket.socket) -> Iterator[threading.Thread]:
    """Answer from a thread while the block runs. Then finish the requests in hand, and close.

    There is no access log, since an address can hold a token.
    """
    config = uvicorn.Config(
        app,
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=[[listener]], name="http", daemon=True)
    with listener:
        thread.start()
        try:
            yield thread
        finally:
            server.should_exit = True
            thread.join(2 * _DRAIN_SECONDS)


async def read_body(scope: Scope, receive: Receive, most: int) -> bytes:
    """The body, refused as soon as it is known to have more than `most` bytes."""
    length = dict(scope["headers"]).get(b"content-length", b"")
    stated, body, more = int(length) if length.isdigit() else 0, b"", True
    try:
        async with asyncio.timeout(_BODY_SECONDS):
            while more and max(stated, len(body)) <= most:
                if (message := await receive())["type"] != "http.request":
                    raise TimeoutError  # The client has left.
                body, more = body + message.get("body", b""), message.get("more_body", False)
    except TimeoutError:
        late = f"The body did not arrive whole within {_BODY_SECONDS} s."
        raise HTTPException(HTTPStatus.REQUEST_TIMEOUT, late, {"Connection": "close"}) from None
    if max(stated, len(body)) > most:
        raise HTTPException(413, f"The body has more than {most:,} bytes. Send less at a time.")
    return body

"""The worker's HTTP port: its metrics, two probes and the console."""

import hashlib
import ipaddress
import logging
import socket
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from urllib.parse import urlsplit

from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.middleware import Middleware
from starlette.middleware.sessions import SessionMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from offramp.connector.neo4j.console import Neo4jReader
from offramp.connector.neo4j.database import Database, connect
from offramp.connector.neo4j.lease import named_as_stored
from offramp.connector.retry import RetryPolicy
from offramp.engine.errors import InputError, OfframpError
from offramp.worker.commands.types import Answer, Command
from offramp.worker.config.settings import Settings
from offramp.worker.monitoring.clearance import read_surroundings
from offramp.worker.monitoring.lag import lag_of
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.record.page import render
from offramp.worker.record.period import read_record
from offramp.worker.web import listener
from offramp.worker.web.console.context import ConsoleGraph
from offramp.worker.web.console.markup import CONTENT_POLICY
from offramp.worker.web.console.people import SESSION_SECONDS
from offramp.worker.web.console.recent_lag import RecentLag
from offramp.worker.web.console.routes import Console
from offramp.worker.web.console.sign_in import SignIn
from offramp.worker.web.page.hosts import AllowedHosts

log = logging.getLogger(__name__)

_UNKNOWN_HOST = (
    "This worker does not answer to that host name. Use localhost or its IP address, "
    "or add the name to the setting http_hosts (OFFRAMP_HTTP_HOSTS).\n"
)
_HEADERS = {
    "Content-Security-Policy": CONTENT_POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@contextmanager
def serve(
    graphs: Sequence[Settings],
    *,
    metrics: Metrics,
    healthy: Callable[[], bool],
    ready: Callable[[], bool],
    ask: Callable[[Settings, Command, str], Answer],
) -> Iterator[str | None]:
    """Serve on the setting `http` while the block runs, and yield the address. `off` gives None.

    The console has connections of its own to Neo4j, and knows nothing of the loop.
    """
    shared = graphs[0]
    if shared.http.strip().lower() == "off":
        if shared.console_token:
            raise InputError("The console is asked for, but http is off. Give it a host:port.")
        yield None
        return

    def stored(settings: Settings) -> ConsoleGraph:
        database = Database(driver, settings, settings, RetryPolicy(seconds=0))
        lag = RecentLag(partial(lag_of, settings))
        return ConsoleGraph(
            settings=settings,
            reader=partial(Neo4jReader, database),
            surroundings=lambda state: read_surroundings(database, lag(state.inputs)),
            ask=partial(ask, settings),
            record=lambda since, until: render(
                read_record(named_as_stored(database), since, until)
            ),
        )

    routes = [
        Route("/metrics", lambda _: Response(metrics.text(), media_type=listener.METRICS_TYPE)),
        Route("/healthz", partial(_probe, healthy)),
        Route("/readyz", partial(_probe, ready)),
    ]
    with (
        connect(shared) as driver,
        serve_console(list(map(stored, graphs)), shared, routes=routes) as address,
    ):
        log.info("The console and the metrics are at %s/", address)
        yield address


def _print(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextmanager
def serve_console(
    graphs: Sequence[ConsoleGraph],
    settings: Settings,
    announce: Callable[[str], None] = _print,
    routes: Sequence[Route] = (),
) -> Iterator[str]:
    """A link to sign in goes to `announce`, and never to the log."""
    with _bind(settings) as port:
        address = listener.url_of(port)
        sign_in = SignIn(settings, address, announce)
        console, public = Console(graphs, sign_in), urlsplit(sign_in.address)
        listens_on = listener.split_address(settings.http, "http")[0]
        hosts = AllowedHosts(listens_on, settings.http_hosts, public.netloc)
        on_loopback = ipaddress.ip_address(port.getsockname()[0]).is_loopback
        # Cookies ignore ports, so each console on one host needs a name of its own.
        cookie = "offramp-" + hashlib.sha256(sign_in.address.encode()).hexdigest()[:8]
        sessions = Middleware(
            SessionMiddleware,
            secret_key=sign_in.session_key,
            session_cookie=cookie,
            max_age=SESSION_SECONDS,
            path=public.path or "/",
            https_only=public.scheme == "https",
        )
        app = Starlette(routes=[*routes, *console.routes()], middleware=[sessions])
        app.router.redirect_slashes = False
        with listener.running(_guarded(app, hosts, on_loopback=on_loopback), port):
            sign_in.announce_link()
            yield address


def _bind(settings: Settings) -> socket.socket:
    try:
        return listener.bind(settings.http, "http")
    except OfframpError as error:
        if isinstance(error, InputError) or "http" in settings.model_fields_set:
            raise
    # A second worker on this machine finds the default port taken.
    return listener.bind(f"{settings.http.rpartition(':')[0]}:0", "http")


async def _probe(holds: Callable[[], bool], _: Request) -> Response:
    return PlainTextResponse("ok\n") if holds() else PlainTextResponse("not ok\n", 503)


def _guarded(app: ASGIApp, hosts: AllowedHosts, *, on_loopback: bool) -> ASGIApp:
    """Refuse unknown host names, and give every answer the headers that protect a browser."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        host = Headers(scope=scope).get("host", "localhost")
        known = hosts.allows(host, scope["path"], on_loopback=on_loopback)
        answer = app if known else PlainTextResponse(_UNKNOWN_HOST, 403)
        await answer(scope, receive, send_with_headers)

    return guarded

"""The routes of `offramp serve`."""

import time
from collections.abc import Mapping
from http import HTTPStatus

import msgspec
import numpy as np
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from offramp.connector.penalties.feed import Feed
from offramp.worker.web.listener import METRICS_TYPE, read_body
from offramp.worker.web.rerank import schema
from offramp.worker.web.rerank.metrics import RerankMetrics

_decode = msgspec.json.Decoder(schema.RerankRequest).decode
_encode = msgspec.json.Encoder().encode
_EXAMPLE = '{"source": "a", "candidates": [{"item": "b", "score": 0.9}]}'
_ROUTES = (
    "The routes are POST /rerank, and GET /status, /openapi.json, /metrics, /healthz, /readyz."
)


def application(feed: Feed) -> ASGIApp:
    """A request takes well under a millisecond, so it is answered on the event loop itself."""
    ranker, metrics, description = feed.ranker, RerankMetrics(feed), schema.openapi()

    def rerank(body: bytes) -> bytes:
        began, asked = time.perf_counter(), _parse(body)
        ids = [candidate.item for candidate in asked.candidates]
        # NumPy reads None as NaN.
        scores = np.fromiter([candidate.score for candidate in asked.candidates], float, len(ids))
        found = ranker.rerank_columns(ids, scores, asked.source, asked.viewer, asked.fixed)
        stale = round(feed.stale_seconds, 3)
        answer = _encode(
            schema.RerankAnswer(found.items, found.arm, found.outcome, found.ndcg, stale)
        )
        metrics.seconds.observe(time.perf_counter() - began)
        return answer

    async def ready(_: Request) -> Response:
        if feed.loaded.is_set():
            return PlainTextResponse("ok\n")
        return PlainTextResponse("not ok\n", HTTPStatus.SERVICE_UNAVAILABLE)

    def refusal(status: int, text: str, headers: Mapping[str, str] | None = None) -> Response:
        metrics.refusals.labels(int(status)).inc()
        return _json(schema.Refusal(text), status, headers)

    others = Starlette(
        routes=[
            Route("/rerank", lambda _: refusal(405, _ROUTES, {"Allow": "POST"})),
            Route("/status", lambda _: _json(status_of(feed))),
            Route("/openapi.json", lambda _: _json(description)),
            Route("/metrics", lambda _: Response(metrics.text(), media_type=METRICS_TYPE)),
            Route("/healthz", PlainTextResponse("ok\n"), methods=["GET"]),
            Route("/readyz", ready),
        ],
        exception_handlers={
            404: lambda *_: refusal(404, _ROUTES),
            405: lambda *_: refusal(405, _ROUTES),
        },
    )
    others.router.redirect_slashes = False

    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        """The one busy route goes past the framework, whose layers cost as much as the rule."""
        if scope["path"] != "/rerank" or scope["method"] != "POST":
            return await others(scope, receive, send)
        try:
            answer = rerank(await read_body(scope, receive, schema.MOST_BYTES))
        except HTTPException as error:
            return await refusal(error.status_code, error.detail, error.headers)(
                scope, receive, send
            )
        headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(answer))]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": answer})

    return app


def status_of(feed: Feed) -> schema.Status:
    return schema.Status(
        ready=feed.loaded.is_set(),
        mode=feed.ranker.constants.mode,
        items=len(feed.ranker),
        stale_seconds=round(feed.stale_seconds, 3),
        age_seconds=feed.written_at and round(max(time.time() - feed.written_at, 0.0), 3),
        problem=feed.problem,
        counts=feed.ranker.counts.as_json(),
    )


def _parse(body: bytes) -> schema.RerankRequest:
    try:
        asked = _decode(body.removeprefix(b"\xef\xbb\xbf"))
    except msgspec.ValidationError as error:
        raise HTTPException(422, f"{error!s:.300}. Send a body such as {_EXAMPLE}.") from None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        cause = error if isinstance(error, msgspec.DecodeError) else "it cannot be decoded"
        raise HTTPException(400, f"The body is not JSON in UTF-8: {cause}.") from None
    if len(asked.candidates) > schema.MOST_CANDIDATES:
        raise HTTPException(
            413,
            f"The request has {len(asked.candidates):,} candidates. Send the best "
            f"{schema.MOST_CANDIDATES:,} at most, and append the others to the answer.",
        )
    return asked


def _json(body: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(_encode(body), status, headers, "application/json")

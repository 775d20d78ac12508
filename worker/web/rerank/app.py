"""The routes of `offramp serve`."""

import math
import time
from collections.abc import Mapping
from http import HTTPStatus

import msgspec
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from offramp.connector.penalties.feed import Feed
from offramp.worker.web.listener import METRICS_TYPE, read_body
from offramp.worker.web.rerank import schema
from offramp.worker.web.rerank.metrics import RerankMetrics

_decode = msgspec.json.Decoder(schema.RerankRequest).decode
_EXAMPLE = '{"source": "a", "candidates": [{"item": "b", "score": 0.9}]}'
_ROUTES = (
    "The routes are POST /rerank, and GET /status, /openapi.json, /metrics, /healthz, /readyz."
)


def application(feed: Feed) -> Starlette:
    """A request takes well under a millisecond, so it is answered on the event loop itself."""
    ranker, metrics, description = feed.ranker, RerankMetrics(feed), schema.openapi()

    async def rerank(request: Request) -> Response:
        body = await read_body(request, schema.MOST_BYTES)
        began = time.perf_counter()
        asked = _parse(body)
        found = ranker.rerank_columns(
            [candidate.item for candidate in asked.candidates],
            [math.nan if (score := c.score) is None else score for c in asked.candidates],
            asked.source,
            asked.viewer,
            asked.fixed,
        )
        stale = round(feed.stale_seconds, 3)
        answer = _json(
            schema.RerankAnswer(found.items, found.arm, found.outcome, found.ndcg, stale)
        )
        metrics.seconds.observe(time.perf_counter() - began)
        return answer

    async def ready(_: Request) -> Response:
        if feed.loaded.is_set():
            return PlainTextResponse("ok\n")
        return PlainTextResponse("not ok\n", HTTPStatus.SERVICE_UNAVAILABLE)

    async def refuse(_: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        metrics.refusals.labels(int(error.status_code)).inc()
        lost = error.status_code in (HTTPStatus.NOT_FOUND, HTTPStatus.METHOD_NOT_ALLOWED)
        refusal = schema.Refusal(_ROUTES if lost else error.detail)
        return _json(refusal, error.status_code, error.headers)

    routes = [
        Route("/rerank", rerank, methods=["POST"]),
        Route("/status", lambda _: _json(status_of(feed))),
        Route("/openapi.json", lambda _: _json(description)),
        Route("/metrics", lambda _: Response(metrics.text(), media_type=METRICS_TYPE)),
        Route("/healthz", PlainTextResponse("ok\n"), methods=["GET"]),
        Route("/readyz", ready),
    ]
    return Starlette(routes=routes, exception_handlers={HTTPException: refuse})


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
    return Response(msgspec.json.encode(body), status, headers, "application/json")

"""The bodies of requests and answers, and the OpenAPI description that is made from them."""

from importlib.metadata import version
from typing import Annotated, Any

from msgspec import Meta, Struct, json

from offramp.engine.serving.holdout import Arm
from offramp.engine.serving.records import Mode
from offramp.engine.serving.shelf import Outcome

MOST_CANDIDATES = 2000
MOST_BYTES = 1_000_000

Id = str | int
Stale = Annotated[
    float, Meta(description="How long ago the penalties were last known to be the newest.")
]


class Candidate(Struct, forbid_unknown_fields=True, gc=False):
    item: Id
    score: Annotated[float | None, Meta(description="On any scale. Higher is better.")] = None


class RerankRequest(Struct, forbid_unknown_fields=True, gc=False):
    candidates: Annotated[
        list[Candidate],
        Meta(description=f"In the site's own order, best first. At most {MOST_CANDIDATES}."),
    ]
    source: Annotated[Id | None, Meta(description="The item beside which the list is shown.")] = (
        None
    )
    viewer: Annotated[Id | None, Meta(description="Decides the arm. It is never stored.")] = None
    fixed: Annotated[list[Id] | None, Meta(description="Candidates that keep their places.")] = None


class RerankAnswer(Struct, gc=False):
    items: Annotated[list[Id], Meta(description="All the candidates, in their new order.")]
    arm: Arm
    outcome: Outcome
    ndcg: Annotated[float, Meta(description="The relevance that the slots keep.")]
    stale_seconds: Stale


class Status(Struct):
    ready: bool
    mode: Mode
    items: int
    stale_seconds: Stale
    age_seconds: Annotated[float | None, Meta(description="Since the newest penalty was written.")]
    problem: str | None
    counts: dict[str, float]


class Refusal(Struct):
    error: Annotated[str, Meta(description="The cause, and the remedy.")]


def openapi() -> dict[str, Any]:
    (request, answer, status, refusal), schemas = json.schema_components(
        [RerankRequest, RerankAnswer, Status, Refusal], ref_template="#/components/schemas/{name}"
    )

    def body(description: str, schema: dict[str, Any]) -> dict[str, Any]:
        return {"description": description, "content": {"application/json": {"schema": schema}}}

    def get(name: str, summary: str, **responses: Any) -> dict[str, Any]:
        return {"get": {"operationId": name, "summary": summary, "responses": responses}}

    ok, not_yet = {"description": "Yes."}, {"description": "Not yet."}
    rerank = {
        "operationId": "rerank",
        "summary": "Put one list of candidates in its new order.",
        "requestBody": body("The list.", request) | {"required": True},
        "responses": {
            "200": body("The new order, or the given one if the rule does not apply.", answer),
            "400": body("The body is not JSON.", refusal),
            "408": body("The body did not arrive in time.", refusal),
            "413": body(f"Over {MOST_BYTES} bytes or {MOST_CANDIDATES} candidates.", refusal),
            "422": body("A field is missing, unknown or of the wrong type.", refusal),
        },
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "Offramp re-ranker", "version": version("offramp")},
        "paths": {
            "/rerank": {"post": rerank},
            "/status": get("status", "What is loaded and done.", **{"200": body("It.", status)}),
            "/healthz": get("healthy", "Whether the process answers.", **{"200": ok}),
            "/readyz": get("ready", "Whether it has penalties.", **{"200": ok, "503": not_yet}),
            "/metrics": get("metrics", "For Prometheus.", **{"200": {"description": "Metrics."}}),
        },
        "components": {"schemas": schemas},
    }

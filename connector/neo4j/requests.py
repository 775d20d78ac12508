"""An operator's side of a request: leave it in Neo4j, and look for the answer."""

import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.properties import to_properties
from offramp.connector.store.contract import Request


@contextmanager
def posted(
    database: Database, action: str, plan: str | None, **more: Any
) -> Iterator[Callable[[], dict[str, Any] | None]]:
    """Yield a function that gives the answer, once there is one. Leaving withdraws the request.

    `more` are further fields of a Request.
    """
    request = Request(id=uuid.uuid4().hex, action=action, plan=plan, **more)

    def answered() -> dict[str, Any] | None:
        rows = database.rows("store/read_answer", id=request.id)
        return json.loads(rows[0][0]) if rows and rows[0][0] else None

    database.rows("store/write_request", request=to_properties(request))
    try:
        yield answered
    finally:
        database.rows("store/clear_request", id=request.id)

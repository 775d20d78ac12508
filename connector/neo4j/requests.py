"""An operator's side of a request: leave it in Neo4j, and look for the answer."""

import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from offramp.connector.neo4j.database import Database


@contextmanager
def posted(
    database: Database, action: str, plan: str | None
) -> Iterator[Callable[[], dict[str, Any] | None]]:
    """Yields a function that gives the answer, once there is one. Leaving withdraws the request."""
    name = uuid.uuid4().hex

    def answered() -> dict[str, Any] | None:
        rows = database.rows("store/read_answer", id=name)
        return json.loads(rows[0][0]) if rows and rows[0][0] else None

    database.rows("store/write_request", id=name, action=action, plan=plan)
    try:
        yield answered
    finally:
        database.rows("store/clear_request", id=name)

"""An operator's side of a request: leave it in Neo4j, and look for the answer."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.properties import to_properties
from offramp.connector.store.contract import Request


@contextmanager
def posted(
    database: Database, request: Request, *, keep_answer: bool = False
) -> Iterator[Callable[[], dict[str, Any] | None]]:
    """Yield a function that gives the answer, once there is one. Leaving withdraws the request.

    With `keep_answer`, an answer stays for a day. A request with the same id then gets that answer,
    and is not carried out again.
    """

    def answered() -> dict[str, Any] | None:
        rows = database.rows("store/read_answer", id=request.id)
        return json.loads(rows[0][0]) if rows and rows[0][0] else None

    database.rows("store/write_request", request=to_properties(request))
    try:
        yield answered
    finally:
        database.rows("store/clear_request", id=request.id, keep_answer=keep_answer)

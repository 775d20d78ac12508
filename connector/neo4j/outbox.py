"""Messages that were committed with their cause, and wait to be sent."""

import json
from collections.abc import Callable

from offramp.connector.neo4j.database import Database
from offramp.connector.store.contract import Message

_COMMITS = 10


def empty_outbox(database: Database, send: Callable[[list[Message]], None]) -> None:
    """Send all that waits, oldest first. A message is forgotten only once `send` has returned."""
    while commits := database.rows("store/read_outbox", limit=_COMMITS):
        send([Message(*json.loads(message)) for _, messages in commits for message in messages])
        database.rows("store/clear_outbox", sequences=[sequence for sequence, _ in commits])

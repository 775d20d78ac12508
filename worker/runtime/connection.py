"""Reaching one graph in Neo4j by the settings."""

from collections.abc import Iterator
from contextlib import contextmanager

from offramp.connector.neo4j.database import Database, connect
from offramp.connector.neo4j.lease import (
    named_as_stored,
    read_status,
)
from offramp.connector.store.state import State
from offramp.engine.errors import OfframpError
from offramp.worker.config.settings import Settings


@contextmanager
def database_of(settings: Settings) -> Iterator[Database]:
    with connect(settings) as driver:
        yield named_as_stored(Database(driver, settings, settings))


def stored_state(database: Database) -> State:
    if (state := read_status(database).state) is None:
        raise OfframpError(
            f"Neo4j at {database.settings.neo4j_uri} has no Offramp graph called "
            f"{database.names.graph}. Fill it with `offramp load`, or start `offramp run`."
        )
    return state

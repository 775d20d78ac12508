"""The whole recorded history of a graph, oldest first."""

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.properties import from_properties
from offramp.connector.store.records import Action, Change


def read_actions(database: Database) -> list[Action]:
    return [from_properties(Action, row[0]) for row in database.rows("store/read_actions")]


def read_changes(database: Database) -> list[Change]:
    rows = database.rows("store/read_changes", limit=2**31 - 1)
    return [from_properties(Change, row[0]) for row in reversed(rows)]

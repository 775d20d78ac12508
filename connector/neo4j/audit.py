"""The whole recorded history of a graph, oldest first."""

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.properties import from_properties
from offramp.connector.store.records import Action, Change, Day


def read_actions(database: Database) -> list[Action]:
    return [from_properties(Action, row[0]) for row in database.rows("store/read_actions")]


def read_changes(database: Database) -> list[Change]:
    rows = database.rows("store/read_changes", limit=2**31 - 1)
    return [from_properties(Change, row[0]) for row in reversed(rows)]


def read_days(database: Database, since: str = "", until: str = "9") -> list[Day]:
    """The days from one date to another, both included. A date is written as 2025-03-01."""
    rows = database.rows("store/read_days", since=since, until=until)
    return [from_properties(Day, row[0]) for row in rows]


def read_relabellings(database: Database, limit: int = 2**31 - 1) -> list[Action]:
    """The latest changes of harm that no reviewer made. A reviewer's are among the actions."""
    rows = database.rows("store/read_relabellings", limit=limit)
    return [from_properties(Action, row[0]) for row in reversed(rows)]

"""What only the record of a period reads."""

from datetime import datetime

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.properties import from_properties
from offramp.connector.store.records import Change


def read_changes_between(database: Database, start: datetime, end: datetime) -> list[Change]:
    """The rewirings and undos that are still kept, oldest first."""
    rows = database.rows("record/changes", start=start, end=end)
    return [from_properties(Change, row[0]) for row in rows]

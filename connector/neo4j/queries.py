"""Running the operators' queries."""

from collections.abc import Mapping
from typing import Any

from neo4j.graph import Path
from neo4j.time import DateTime

from offramp.connector.neo4j.database import Database
from offramp.connector.store.records import json_time
from offramp.cypher import Value


def rows_of(database: Database, name: str, values: Mapping[str, Value]) -> list[dict[str, Any]]:
    """The rows of a query, with times as text. A path is only for drawing, and is left out."""
    parameters = {key: value for key, value in values.items() if key != "graph"}
    return [
        {
            column: json_time(value.to_native().timestamp())
            if isinstance(value, DateTime)
            else value
            for column, value in dict(record).items()
            if not isinstance(value, Path)
        }
        for record in database.rows(name, **parameters)
    ]

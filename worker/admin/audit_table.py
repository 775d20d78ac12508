"""A graph's history as one table, for an audit."""

from pathlib import Path

import polars as pl

from offramp.connector.export.tables import write_table
from offramp.connector.neo4j.audit import read_actions, read_changes, read_relabellings
from offramp.connector.neo4j.database import Database

_COLUMNS = {
    **dict.fromkeys(("at", "action", "by", "reason", "plan", "detail"), pl.String),
    **dict.fromkeys(("source", "removed", "added"), pl.String),
    "rank": pl.Int64,
    **dict.fromkeys(("ndcg", "z_before", "z_after"), pl.Float64),
    "id": pl.String,
    "item": pl.String,
}


def export_audit(database: Database, path: Path) -> int:
    """Save each action, change of harm, rewiring and undo, oldest first. Returns their number."""
    rows = [action.as_json() for action in read_actions(database) + read_relabellings(database)]
    rows += [
        change.as_json() | {"reason": change.operator_reason, "detail": change.reason}
        for change in read_changes(database)
    ]
    rows.sort(key=lambda row: row["at"])
    write_table(
        [pl.DataFrame({name: [row.get(name) for row in rows] for name in _COLUMNS}, _COLUMNS)], path
    )
    return len(rows)

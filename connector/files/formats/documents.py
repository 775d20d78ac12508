"""Finding the table inside one JSON object, or inside Python's dictionaries and lists."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import polars as pl

from offramp.connector.fields import names
from offramp.connector.fields.paths import flatten
from offramp.connector.files.formats.columns import EDGES
from offramp.connector.files.formats.records import keyed_record, read_records
from offramp.connector.files.formats.table import Batches, Table
from offramp.connector.files.limits import MAX_COLUMNS
from offramp.engine.wording import shown

_CONTAINERS = ("data", "rows", "records", "results", "elements", "graph", "hits", "response")
_DEEPEST = 4
"""How many wrappers may lie around a table."""


def read_document(document: dict[str, Any] | list[Any], table: Table, line: int = 1) -> Batches:
    """Read a list of records, or an object that wraps one, holds columns, or is keyed by id."""
    if isinstance(document, dict) and "nodes" in document and table.layout is EDGES:
        document = _with_node_facts(document)
    rows = document if isinstance(document, list) else _rows(document, table, _DEEPEST)
    if rows is None:
        return read_records([(line, dict(document))], table)
    table.unit = "record"
    return read_records(_numbered(rows, table), table)


def _numbered(rows: list[Any], table: Table) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise table.error(f"{shown(row)} is not a JSON object. Write one for each row.", number)
        yield number, row


def _rows(document: dict[str, Any], table: Table, depth: int) -> list[Any] | None:
    """Return the records in an object, or None if the object is itself one record."""
    keys, values = list(document), list(document.values())
    if _names_columns(keys, table):
        if all(isinstance(column, dict) for column in values):
            by_index: dict[str, dict[str, Any]] = defaultdict(dict)
            for key, column in document.items():
                for at, cell in column.items():
                    by_index[at][key] = cell
            return list(by_index.values())
        if all(isinstance(column, list) and len(column) == len(values[0]) for column in values):
            return [dict(zip(keys, row, strict=True)) for row in zip(*values, strict=True)]
        if table.layout is not EDGES or not _are_records(document, table):
            return None
    if _are_ids(keys, table):
        return _keyed(document, table)
    members = {names.plain_name(key): value for key, value in document.items()}
    if isinstance(members.get("columns"), list) and isinstance(members.get("data"), list):
        return _from_split(members)
    inside = [members[n] for n in (*table.layout.containers, *_CONTAINERS) if n in members]
    for inner in sorted(inside, key=lambda value: not value):
        if isinstance(inner, list) and (_is_table(inner, table) or not _has_id(keys, table)):
            return inner
        wrapper = isinstance(inner, dict) and depth and not _has_id(keys, table)
        if wrapper and (rows := _rows(inner, table, depth - 1)) is not None:
            return rows
    nested = [value for value in values if isinstance(value, list | dict)]
    if _has_id(keys, table) or not keys:
        return None if keys else []
    if len(nested) == 1 and isinstance(nested[0], list) and _is_table(nested[0], table):
        return nested[0]
    if len(nested) == 1 and isinstance(nested[0], dict) and _are_ids(list(nested[0]), table):
        return _keyed(nested[0], table)
    keyed = table.layout is not EDGES or (table.known_ids.is_empty() and len(nested) == len(keys))
    return _keyed(document, table) if keyed else None


def _names_columns(keys: list[str], table: Table) -> bool:
    return len(keys) <= MAX_COLUMNS and not _are_ids(keys, table) and bool(table.roles_named(keys))


def _are_records(document: dict[str, Any], table: Table) -> bool:
    """Return whether a list in the object is a table of its own, and not the object's ranking."""
    return any(isinstance(value, list) and _is_table(value, table) for value in document.values())


def _are_ids(keys: list[str], table: Table) -> bool:
    """Return whether the keys name items. One is enough, unless the others name columns."""
    listed = pl.Series(keys, dtype=pl.String).is_in(table.known_ids.implode()).sum()
    return 2 * listed > len(keys) or (listed > 0 and not _has_id(keys, table))


def _has_id(keys: list[str], table: Table) -> bool:
    role = table.layout.required[0]
    skip = table.layout.names.keys() - {role}
    return len(keys) <= MAX_COLUMNS and role in table.layout.match(keys, table.options, skip)


def _is_table(rows: list[Any], table: Table) -> bool:
    if not (rows and isinstance(rows[0], dict)):
        return False
    first = flatten(rows[0])
    holds_list = table.layout is EDGES and names.find(names.RANKING, first)
    return bool(holds_list or _names_columns(list(first), table))


def _keyed(document: dict[str, Any], table: Table) -> list[Any]:
    rows = list(document.values())
    ids = document.keys()
    if table.layout is EDGES and all(isinstance(r, dict) and r.keys() == ids for r in rows):
        return [{"source": key, **row} for key, row in document.items()]  # A square matrix.
    return [keyed_record(key, value, table.layout) for key, value in document.items()]


def _from_split(members: dict[str, Any]) -> list[Any]:
    """Read pandas' `split` form. Its index counts as the id if no column does."""
    columns, index = [str(name) for name in members["columns"]], members.get("index")
    rows = [
        dict(zip(columns, row, strict=False)) if isinstance(row, list) else row
        for row in members["data"]
    ]
    has_ids = names.find((*names.ITEM_ID, *names.SOURCE), columns) in (None, *map(str, index or ()))
    if has_ids and isinstance(index, list) and all(isinstance(row, dict) for row in rows):
        return [{"id": name, **row} for name, row in zip(index, rows, strict=False)]
    return rows


def _with_node_facts(graph: dict[str, Any]) -> dict[str, Any]:
    """Give the edges of NetworkX's JSON what only the whole graph says: direction and sources."""
    nodes, adjacency = graph["nodes"], graph.get("adjacency")
    if isinstance(nodes, list) and isinstance(adjacency, list):
        edges = [
            {**entry, "source": node.get("id"), "target": entry.get("id"), "id": None}
            for node, entries in zip(nodes, adjacency, strict=False)
            if isinstance(node, dict) and isinstance(entries, list)
            for entry in entries
            if isinstance(entry, dict)
        ]
        return {"edges": edges}
    if graph.get("directed") is not False:
        return graph
    return {
        key: [{"directed": False, **row} if isinstance(row, dict) else row for row in rows]
        for key, rows in graph.items()
        if isinstance(rows, list)
    }

"""Finding the table inside one JSON object, or inside Python's dictionaries and lists."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import polars as pl

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.paths import flatten
from offramp.connector.ingest.fields.values import as_text
from offramp.connector.ingest.files.formats.columns import EDGES
from offramp.connector.ingest.files.formats.records import keyed_record, read_records
from offramp.connector.ingest.files.formats.table import Batches, Table
from offramp.connector.ingest.files.limits import MAX_COLUMNS
from offramp.engine.wording import shown

_CONTAINERS = ("data", "rows", "records", "results", "elements", "graph", "hits", "response")
_DEEPEST = 4
"""How many wrappers may lie around a table."""


def read_document(document: dict[str, Any] | list[Any], table: Table, line: int = 1) -> Batches:
    """Read a list of records, or an object that wraps one, holds columns, or is keyed by id."""
    if isinstance(document, dict) and "nodes" in document and table.layout is EDGES:
        document = _with_node_facts(document, table)
    rows = document if isinstance(document, list) else _rows(document, table, _DEEPEST)
    if rows is None:
        return read_records([(line, dict(document))], table)
    for key, value in document.items() if isinstance(document, dict) and len(document) < 20 else ():
        if value and names.is_page(key) and names.plain_name(key).startswith(("next", "has")):
            table.doubt(f"{key!r} says that this is one page of several. Fetch the missing ones.")
    table.unit = "record"
    return read_records(_numbered(rows, table), table)


def _numbered(rows: list[Any], table: Table) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise table.error(f"{shown(row)} is not a JSON object. Write one for each row.", number)
        yield number, row


def _rows(document: dict[str, Any], table: Table, depth: int) -> list[Any] | None:
    """Return the records in an object, or None if the object is itself one record."""
    if table.layout is EDGES:
        document = _with_source_column(document, table)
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
    if len(nested) == len(keys) and keys[0].isdecimal() and _is_table(values, table):
        return values if table.layout is EDGES else _keyed(document, table)  # pandas' `index` form.
    keyed = table.layout is not EDGES or (table.known_ids.is_empty() and len(nested) == len(keys))
    return _keyed(document, table) if keyed else None


def _with_source_column(document: dict[str, Any], table: Table) -> dict[str, Any]:
    """In the answer to many queries, the one flat list beside lists of lists is the sources."""
    if len(document) > 10 or not all(isinstance(v, list) and v for v in document.values()):
        return document
    flat = [key for key, column in document.items() if not isinstance(column[0], list | dict)]
    keys = list(document)
    if len(flat) != 1 or len(keys) < 2 or _has_id(keys, table) or _are_ids(keys, table):
        return document
    nested = all(isinstance(document[key][0], list) for key in keys if key not in flat)
    return {"source" if nested and key in flat else key: v for key, v in document.items()}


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


def _with_node_facts(graph: dict[str, Any], table: Table) -> dict[str, Any]:
    """Give the edges of node-link JSON what only the whole graph says: direction, and their ids."""
    lists = {
        key: rows
        for key, rows in graph.items()
        if isinstance(rows, list) and all(isinstance(row, dict) for row in rows)
    }
    nodes, adjacency = lists.get("nodes", []), graph.get("adjacency")
    edges = next((lists[key] for key in EDGES.containers if key in lists), None)
    if isinstance(adjacency, list):
        edges = [
            {**entry, "source": node.get("id"), "target": entry.get("id"), "id": None}
            for node, entries in zip(nodes, adjacency, strict=False)
            if isinstance(entries, list)
            for entry in entries
            if isinstance(entry, dict)
        ]
    elif edges and graph.get("directed") is False:
        edges = [{"directed": False, **edge} for edge in edges]
    if edges is None:
        return graph
    if ids := _node_ids(nodes, edges, table):
        edges = [e | {end: ids[as_text(e[end])] for end in ("source", "target")} for e in edges]
    return {"edges": edges}


def _node_ids(nodes: list[Any], edges: list[Any], table: Table) -> dict[str | None, Any] | None:
    """Return each end's id, if the edges name a node by its position or by a number of its own."""
    ends = {as_text(edge.get(end)) for edge in edges for end in ("source", "target")}
    keys = [as_text(node.get("id")) for node in nodes]
    if not ends <= set(keys):
        keys = [str(position) for position in range(len(nodes))]
    if not ends or None in ends or not ends <= set(keys):
        return None

    def listed(ids: list[str | None]) -> int:
        return int(pl.Series(ids, dtype=pl.String).unique().is_in(table.known_ids.implode()).sum())

    fields = [f for f in nodes[0] if names.plain_name(f) in (*names.ITEM_ID, "label")][:10]
    columns = [[as_text(node.get(field)) for node in nodes] for field in fields]
    by_position = "id" not in nodes[0]  # Then a name wins a tie.
    best = max([*columns, keys] if by_position else [keys, *columns], key=listed)
    return None if best is keys else dict(zip(keys, best, strict=True))

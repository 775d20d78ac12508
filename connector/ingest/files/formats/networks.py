"""The items and the edges of a NetworkX graph."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from offramp.connector.ingest.fields import names
from offramp.connector.ingest.fields.values import as_text
from offramp.connector.ingest.files.formats.columns import EDGES, ITEMS
from offramp.connector.ingest.files.formats.records import read_records
from offramp.connector.ingest.files.formats.table import Batches, Table

_Names = dict[Any, str | None]


def read_network(
    graph: Any, table: Table, name_attribute: str | None = None, caption: str | None = None
) -> Batches:
    """Read the nodes or the edges, whichever the table is to hold.

    `name_attribute` is where the format keeps a node's id, if not in its key. `caption` is the
    attribute that it shows beside a node, which is a title unless nothing else is the label.
    """
    attributes = list({str(key): 0 for _, data in graph.nodes(data=True) for key in data})
    ids, attribute = _node_ids(graph, attributes, table, name_attribute)
    if attribute and not table.options.id_column:
        table.note(f"read the attribute {attribute!r} as the id.")
    if table.layout is EDGES:
        table.unit = "edge"
        if not graph.is_directed():
            table.note("each undirected edge recommends both ways.")
            table.rows_have_order = False
        return read_records(enumerate(_edges(graph, ids), 1), table)
    table.unit, default = "node", graph.graph.get("node_default", {})
    others = [name for name in (*attributes, *default) if name != caption]
    is_title = "label" in ITEMS.match(others, table.options) and not names.find(["title"], others)
    renamed = {caption: "title"} if is_title else {}
    own = table.options.id_column or "id"
    rows = (
        {renamed.get(k, str(k)): v for k, v in (default | data).items() if k != attribute}
        | {own: ids[node]}
        for node, data in graph.nodes(data=True)
    )
    return read_records(enumerate(rows, 1), table)


def _names_items(graph: Any, attribute: str, table: Table) -> bool:
    """Return whether most values of a node attribute are listed ids."""
    values = pl.Series([as_text(value) for _, value in graph.nodes(attribute)], dtype=pl.String)
    return 2 * values.is_in(table.known_ids.implode()).sum() > len(values)


def _edges(graph: Any, ids: _Names) -> Iterator[dict[str, Any]]:
    default = graph.graph.get("edge_default", {})
    # An undirected graph gives each edge at both ends, in the order in which they were added.
    for node in graph:
        for source, target, data in graph.edges(node, data=True):
            row = {str(key): value for key, value in (default | data).items() if key != "id"}
            if not graph.is_directed():
                row.pop("directed", None)
            yield row | {"source": ids[source], "target": ids[target]}


def _node_ids(
    graph: Any, attributes: list[str], table: Table, name_attribute: str | None
) -> tuple[_Names, str | None]:
    """Return each node's id, and the attribute that gave it, if it is not the node's own key.

    Of the attributes that could be the id, the one that names most of the listed items wins.
    """
    options = table.options
    found = ITEMS.match(attributes, options)
    if "label" in found and attributes[found["label"]] == name_attribute:
        name_attribute = None
    if "label" in attributes and _names_items(graph, "label", table):
        name_attribute = name_attribute or "label"
    tried: list[str | None] = [name for name in ("id", name_attribute) if name] + [None]
    if len(table.known_ids):
        tried += [a for a in attributes if names.plain_name(a) in (*names.ITEM_ID, "label")]
    if options.id_column not in (None, "id"):
        tried = [options.id_column, *(tried if len(table.known_ids) else ())]
    choices = []
    for attribute in tried:
        nodes = graph.nodes(data=True)
        ids = {node: as_text(data.get(attribute) if attribute else node) for node, data in nodes}
        if attribute is None or (None not in ids.values() and len(set(ids.values())) == len(ids)):
            listed = pl.Series(ids.values(), dtype=pl.String).is_in(table.known_ids.implode()).sum()
            choices.append((listed, ids, attribute))
    if not choices:
        raise table.error(f"--id-column is {options.id_column!r}, but not each node has its own.")
    return max(choices, key=lambda choice: choice[0])[1:]

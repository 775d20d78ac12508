"""Graphs that hold both items and edges: GML, GraphML, and NetworkX's own objects."""

import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import networkx as nx  # type: ignore[import-untyped]

from offramp.connector.files.formats.columns import EDGES, ITEMS
from offramp.connector.files.formats.mappings import as_text, read_mappings
from offramp.connector.files.formats.table import Batches, Table
from offramp.connector.files.formats.text import as_utf8
from offramp.connector.files.formats.unpacking import whole
from offramp.connector.files.limits import MAX_DOCUMENT_BYTES

_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?(?:encoding\s*=\s*["']([\w.-]+)["'][^>]*)?\?>""")


def read_gml(blocks: Iterable[bytes], table: Table) -> Batches:
    text = as_utf8(_document(blocks, table), 1, table).decode()
    # NetworkX refuses a repeated edge unless the file says that it may have them.
    text = re.sub(r"(?m)^\s*multigraph\s+[01]\b", "", text)
    text = re.sub(r"(?m)^(?!\s*#)(.*?\bgraph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    graph = _parsed("GML", table, nx.parse_gml, text.splitlines(), label=None)
    return read_network(graph, table, "label")


def read_graphml(blocks: Iterable[bytes], table: Table) -> Batches:
    data = _document(blocks, table)
    if b"<!ENTITY" in data:
        raise table.error("it defines XML entities, which can grow without limit. Remove them.")
    declared = _DECLARATION.match(data)
    data = data[declared.end() :] if declared else data
    try:
        text = data.decode()
    except UnicodeError:
        encoding = declared[1].decode() if declared and declared[1] else "utf-8"
        try:
            text = data.decode(encoding)
        except (UnicodeError, LookupError):
            text = as_utf8(data, 1, table).decode()
    graph = _parsed("GraphML", table, nx.parse_graphml, text, force_multigraph=True)
    # igraph and Neo4j number the nodes n0, n1, … and keep the real id in an attribute.
    numbered = all(re.fullmatch(r"n\d+", node) for node in graph)
    return read_network(graph, table, "name" if numbered else None)


def read_network(graph: Any, table: Table, name_attribute: str | None = None) -> Batches:
    """The nodes or the edges, whichever the table is to hold."""
    names, attribute = _names(graph, table, name_attribute)
    if table.layout is not EDGES:
        table.unit = "node"
        if attribute and not table.options.id_column:
            table.note(f"read the attribute {attribute!r} as the id.")
        own = table.options.id_column or "id"
        default = graph.graph.get("node_default", {})
        rows: Iterable[dict[str, Any]] = (
            {str(k): v for k, v in (default | data).items() if k != attribute} | {own: names[node]}
            for node, data in graph.nodes(data=True)
        )
    else:
        table.unit = "edge"
        if not graph.is_directed():
            table.note("the graph is undirected, so each edge recommends both ways.")
        rows = _edges(graph, names)
    return read_mappings(enumerate(rows, 1), table)


def _edges(graph: Any, names: dict[Any, str | None]) -> Iterator[dict[str, Any]]:
    default = graph.graph.get("edge_default", {})
    for source, target, data in graph.edges(data=True):
        row = {str(key): value for key, value in (default | data).items() if key != "id"}
        yield row | {"source": names[source], "target": names[target]}
        if not graph.is_directed() and source != target:
            yield row | {"source": names[target], "target": names[source]}


def _names(
    graph: Any, table: Table, name_attribute: str | None
) -> tuple[dict[Any, str | None], str | None]:
    """Each node's id, and the attribute that gave it, if it is not the node's own key."""
    options = table.options
    attributes = list({str(key): 0 for _, data in graph.nodes(data=True) for key in data})
    found = ITEMS.match(attributes, options)
    if "label" in found and attributes[found["label"]] == name_attribute:
        name_attribute = None
    for attribute in [options.id_column] if options.id_column else ["id", name_attribute]:
        names = {node: as_text(data.get(attribute)) for node, data in graph.nodes(data=True)}
        if attribute and None not in names.values() and len(set(names.values())) == len(names):
            return names, attribute
    if options.id_column not in (None, "id"):
        raise table.error(f"--id-column is {options.id_column!r}, but not each node has its own.")
    return {node: as_text(node) for node in graph}, None


def _document(blocks: Iterable[bytes], table: Table) -> bytes:
    data = whole(blocks, MAX_DOCUMENT_BYTES)
    if data is None:
        limit = f"{MAX_DOCUMENT_BYTES:,} bytes"
        raise table.error(f"it passes the limit of {limit}. Export it as CSV or Parquet.")
    return data


def _parsed(kind: str, table: Table, parse: Any, text: object, **options: object) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse(text, **options)
    except Exception as error:  # On a malformed file NetworkX raises errors of every kind.
        cause = str(error)[:200]
        raise table.error(f"cannot be read as {kind} ({cause}). Export it again.") from None

"""Files that hold both items and edges: GML, GraphML, GEXF and GDF.

Each is parsed into a NetworkX graph. An edge that goes both ways gets `directed = False`.
"""

import csv
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import networkx as nx  # type: ignore[import-untyped]

from offramp.connector.ingest.events.types import MAX_NESTING
from offramp.connector.ingest.fields.names import plain_name
from offramp.connector.ingest.fields.values import SPACES
from offramp.connector.ingest.files.formats.compression import read_whole
from offramp.connector.ingest.files.formats.networks import read_network
from offramp.connector.ingest.files.formats.table import Batches, Table
from offramp.connector.ingest.files.formats.text import as_utf8
from offramp.connector.ingest.files.limits import MAX_COLUMNS, MAX_DOCUMENT_BYTES, MAX_ELEMENTS
from offramp.engine.errors import InputError

_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?(?:encoding\s*=\s*["']([\w.-]+)["'][^>]*)?\?>""")
_GDF_SECTION = re.compile(r"\s*(node|edge)def\s*>(.*)", re.IGNORECASE)
_GDF_TYPE = re.compile(r"\s+(varchar|(tiny|big)?int|double|float|boolean).*", re.IGNORECASE)
_GRAPHML_TYPES = ("boolean", "int", "long", "float", "double", "string")
_XML_BLOCK = 1 << 16


def read_gml(blocks: Iterable[bytes], table: Table) -> Batches:
    text = as_utf8(_document(blocks, table), 1, table).decode()
    # NetworkX refuses a repeated edge unless the file says that it may have them.
    text = re.sub(r"(?m)^\s*multigraph\s+[01]\b", "", text)
    text = re.sub(r"(?m)^(?!\s*#)(.*?\bgraph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    graph = _parsed("GML", table, lambda: nx.parse_gml(text.splitlines(), label=None))
    return read_network(graph, table, "label")


def read_graphml(blocks: Iterable[bytes], table: Table) -> Batches:
    text = _xml_text(blocks, table)
    graph = _parsed("GraphML", table, lambda: _graphml(_xml_tree(text, table)))
    # igraph and Neo4j number the nodes n0, n1, … and keep the real id in an attribute.
    numbered = all(re.fullmatch(r"n\d+", node) for node in graph)
    return read_network(graph, table, "name" if numbered else None)


def read_gexf(blocks: Iterable[bytes], table: Table) -> Batches:
    text = _xml_text(blocks, table)
    graph = _parsed("GEXF", table, lambda: _gexf(_xml_tree(text, table), table))
    return read_network(graph, table, caption="label")


def read_gdf(blocks: Iterable[bytes], table: Table) -> Batches:
    text = as_utf8(_document(blocks, table), 1, table).decode()
    return read_network(_parsed("GDF", table, lambda: _gdf(text, table)), table, caption="label")


def _graphml(root: Element) -> Any:
    """Mend what NetworkX would refuse, and let it parse the result.

    It reads only keys that are declared at the top, and only edges that all go one way or all both.
    """
    keys = {key.get("id"): key for key in root.iter("key")}
    for name in {data.get("key") for data in root.iter("data")} - keys.keys():
        keys[name] = Element("key", {"id": name or "", "attr.name": name or ""})
    for name, key in keys.items():
        key.attrib.setdefault("attr.name", name or "")
        if key.get("attr.type") not in _GRAPHML_TYPES:
            key.set("attr.type", "string")
    marker = {"id": "offramp-directed", "attr.name": "directed", "attr.type": "boolean"}
    whole = Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    whole.extend([*keys.values(), Element("key", marker), *root.findall("graph")[:1]])
    for graph in root.iter("graph"):
        default = str(graph.get("edgedefault") == "directed").lower()
        edges = graph.findall("edge")
        mutual = [e for e in edges if e.attrib.pop("directed", default) in ("false", "0")]
        graph.set("edgedefault", "undirected" if len(mutual) == len(edges) else "directed")
        for edge in mutual:
            ElementTree.SubElement(edge, "data", key=marker["id"]).text = "false"
    return nx.parse_graphml(ElementTree.tostring(whole, "unicode"), force_multigraph=True)


def _gexf(root: Element, table: Table) -> Any:
    """Read here, because NetworkX refuses a graph with both directed and undirected edges."""
    graph, top = nx.MultiDiGraph(), next(root.iter("graph"))
    titles: dict[tuple[str, str | None], str] = {}
    for group in top.findall("attributes"):
        kind = group.get("class", "node")
        for attribute in group.findall("attribute"):
            title = attribute.get("title") or attribute.attrib["id"]
            titles[kind, attribute.get("id")] = title
            if (default := attribute.findtext("default")) is not None:
                graph.graph.setdefault(f"{kind}_default", {})[title] = default

    def values(element: Element, own: Iterable[str]) -> dict[str, Any]:
        found = {name: element.get(name) for name in own if name in element.attrib}
        for value in element.findall("attvalues/attvalue"):
            key = value.get("for") or value.attrib["id"]
            found[titles.get((element.tag, key), key)] = value.get("value")
        return found

    graph.add_nodes_from((node.attrib["id"], values(node, ["label"])) for node in top.iter("node"))
    for edge in top.iter("edge"):
        # The standard's default is undirected.
        directed = (edge.get("type") or top.get("defaultedgetype")) == "directed"
        data = values(edge, ["weight"]) | ({} if directed else {"directed": False})
        graph.add_edges_from([(edge.attrib["source"], edge.attrib["target"], data)])
    if any("weight" in data for *_, data in graph.edges(data=True)):
        graph.graph.setdefault("edge_default", {}).setdefault("weight", 1)  # Gephi leaves out a 1.
    if top.get("mode") == "dynamic":
        table.note("the graph changes over time, and all of its edges are read.")
    return graph


def _gdf(text: str, table: Table) -> Any:
    graph, kind = nx.MultiDiGraph(), ""
    header: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if section := _GDF_SECTION.match(line):
            cells = re.split(r",(?![\d ]{1,9}\))", section[2])
            kind, header = section[1].lower(), [_GDF_TYPE.sub("", c[:200]).strip() for c in cells]
            if len(header) > MAX_COLUMNS:
                raise table.error(f"it has over {MAX_COLUMNS:,} columns. Keep fewer.", number)
            if kind == "edge" and "directed" not in map(plain_name, header):
                table.note("no column `directed`, so each edge goes from its first node only.")
        elif kind and line.strip(SPACES + ",") and not line.lstrip().startswith(("# ", "// ")):
            row, ends = _gdf_cells(line.strip(SPACES), len(header)), 1 if kind == "node" else 2
            if len(row) < ends or any(row[len(header) :]):
                message = f"{len(row)} cells, but the header has {len(header)}. Check its quotes."
                raise table.error(message, number)
            data = {n: cell for n, cell in zip(header[ends:], row[ends:], strict=False) if cell}
            add = graph.add_nodes_from if kind == "node" else graph.add_edges_from
            add([(*row[:ends], data)])
        if number > MAX_ELEMENTS:
            raise _too_many(table)
    return graph


def _gdf_cells(line: str, width: int) -> list[str]:
    """Text is in single quotes by the standard, and in double quotes from some tools."""
    quotes = "\"'" if re.search(r'(^|,)\s*"', line) else "'\""
    rows = [next(csv.reader([line], quotechar=q, skipinitialspace=True)) for q in quotes]
    return [cell.strip(SPACES) for cell in min(rows, key=lambda row: len(row) != width)]


def _xml_text(blocks: Iterable[bytes], table: Table) -> str:
    data = _document(blocks, table)
    if b"<!ENTITY" in data or b"<!ATTLIST" in data:
        raise table.error("it defines XML entities, which can grow without limit. Remove them.")
    declared = _DECLARATION.match(data)
    data = data[declared.end() :] if declared else data
    for encoding in "utf-8", declared[1].decode() if declared and declared[1] else "utf-8":
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return as_utf8(data, 1, table).decode()


def _xml_tree(text: str, table: Table) -> Element:
    """Parse XML within the limits on nesting and elements. Tags lose the root's namespace."""
    parser: Any = ElementTree.XMLPullParser(["start", "end"])
    root, namespace, depth, count = None, "", 0, 0
    for start in range(0, len(text), _XML_BLOCK):
        parser.feed(text[start : start + _XML_BLOCK])
        for event, element in parser.read_events():
            if root is None:
                root, namespace = element, element.tag[: element.tag.find("}") + 1]
            element.tag = element.tag.removeprefix(namespace)
            depth, count = (depth + 1, count + 1) if event == "start" else (depth - 1, count)
            if depth > MAX_NESTING:
                raise table.error(f"it is nested more than {MAX_NESTING} deep. Export it as CSV.")
        if count > MAX_ELEMENTS:
            raise _too_many(table)
    parser.close()
    assert isinstance(root, Element)
    return root


def _too_many(table: Table) -> InputError:
    return table.error(f"it passes the limit of {MAX_ELEMENTS:,} elements. Export it as CSV.")


def _document(blocks: Iterable[bytes], table: Table) -> bytes:
    data = read_whole(blocks, MAX_DOCUMENT_BYTES)
    if data is None:
        limit = f"{MAX_DOCUMENT_BYTES:,} bytes"
        raise table.error(f"it passes the limit of {limit}. Export it as CSV or Parquet.")
    return data


def _parsed(kind: str, table: Table, parse: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return parse()
    except InputError:
        raise
    except Exception as error:  # On a malformed file NetworkX raises errors of every kind.
        cause = (f"{error} is missing" if isinstance(error, KeyError) else str(error))[:200]
        raise table.error(f"cannot be read as {kind} ({cause}). Export it again.") from None

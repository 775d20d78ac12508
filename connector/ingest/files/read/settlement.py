"""The settings that say how two tables were read, so that later runs need not guess."""

from dataclasses import replace
from typing import Any

import numpy as np

from offramp.connector.ingest.files.formats.detection import Source
from offramp.connector.ingest.files.formats.table import Table
from offramp.connector.ingest.files.options import ReadOptions
from offramp.connector.ingest.files.read.graphs import TableGraph, read_graph
from offramp.engine.errors import InputError

_OF_ITEMS = ("id", "label", "title", "withdrawn", "labeller", "category", "expires", "reason")
_OF_EDGES = ("source", "target", "rank", "score")


def unsettled(options: ReadOptions) -> ReadOptions:
    """Return options that accept new columns and new labels."""
    return replace(options, item_columns=frozenset(), edge_columns=frozenset(), known_labels=())


def settle(graph: TableGraph, items: Source, edges: Source) -> dict[str, Any]:
    """Return the settings under which the tables give this graph again, and nothing else.

    A choice that no setting can state, such as which of the rankings hold distances, is left out.
    """
    of_items, of_edges = graph.tables
    columns: dict[str, Any] = {"item_columns": of_items.fields, "edge_columns": of_edges.fields}
    if of_edges.shape == "matrix":  # Its columns are the items.
        del columns["edge_columns"]
    columns["ignored_columns"] = _ignored(of_items, of_edges)
    if of_items.categories or of_items.labels:
        columns["known_labels"] = sorted(of_items.labels | of_items.categories.harmful)
    # A label column that is named has no column of grades beside it.
    roles = [r for r in _OF_ITEMS if r != "label" or "grade" not in of_items.columns]
    kind = {"scores": of_edges.kind} if "score" in of_edges.columns else {}
    self_links = {"self_links": "drop" if of_edges.dropped_self_links else "keep"}
    choices: list[dict[str, Any]] = [
        _named(of_items, roles),
        _named(of_edges, _OF_EDGES),
        kind,
        self_links,
    ]

    def holds(settings: dict[str, Any]) -> bool:
        options = replace(of_items.options, **settings)
        try:
            again = read_graph(items, edges, of_items.model, options, guard=of_items.guard)
        except InputError:
            return False
        return _same(graph, again)

    if holds(every := {k: v for choice in (*choices, columns) for k, v in choice.items()}):
        return every
    settings: dict[str, Any] = {}
    for choice in (*choices, *({name: value} for name, value in columns.items())):
        settings |= choice if holds(settings | choice) else {}
    if "item_columns" not in settings:
        raise InputError("The tables read otherwise the second time. Save them as files first.")
    return settings


def _named(table: Table, roles: tuple[str, ...] | list[str]) -> dict[str, str]:
    """Return the column of each role that the user has not named, if it is one of the table's."""
    found = {role: table.columns.get(role) for role in roles if not table.options.column(role)}
    own = [name for name in table.fields if table.shape in ("rows", "lists")]
    return {f"{role}_column": name for role, name in found.items() if name and name in own}


def _ignored(*tables: Table) -> list[str]:
    """One list serves both tables, so a name that either of them reads is not in it."""
    unread = [name.strip() for table in tables for name in table.unread]
    read = {name for t in tables for name in t.fields if name not in map(str.strip, t.unread)}
    given = tables[0].options.ignored_columns
    return list(dict.fromkeys([*given, *(name for name in unread if name not in read)]))


def _same(one: TableGraph, other: TableGraph) -> bool:
    def arrays(graph: TableGraph) -> list[np.ndarray]:
        catalogue, rankings = graph.catalogue, graph.catalogue.rankings
        at = rankings.entries_of(np.arange(len(catalogue)))
        lists = rankings.length[: len(catalogue)], rankings.targets[at], rankings.scores[at]
        return [catalogue.labels, catalogue.deleted, *lists]

    pairs = zip(arrays(one), arrays(other), strict=True)
    alike = all(np.array_equal(first, second, equal_nan=True) for first, second in pairs)
    return alike and one.verdicts.origins == other.verdicts.origins

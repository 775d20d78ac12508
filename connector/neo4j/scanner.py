"""Finding what other programs have written to a graph."""

from collections.abc import Sequence

import numpy as np

from offramp.connector.neo4j.database import Run
from offramp.connector.neo4j.identifiers import Identifiers
from offramp.connector.neo4j.reader import NO_LABEL
from offramp.connector.settings import Names
from offramp.connector.store.contract import Edge, ExternalChanges
from offramp.engine.arrays import blocks
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.rules.attributes import text_of

_IDS_A_QUERY = 20_000


def scan(
    run: Run,
    names: Names,
    identifiers: Identifiers,
    catalogue: Catalogue,
    only: Sequence[str] | None,
) -> ExternalChanges:
    """Compare the items with these ids, or all, with what Offramp last saw of them."""
    found, unreadable = ExternalChanges(), []
    # Another thread may add items meanwhile, which are not yet expected to have a node.
    known, new = len(catalogue), 0
    for ids in [None] if only is None else _in_blocks(identifiers, only):
        for stored_id, title, unseen, label, edges in run("store/scan", ids=ids):
            name = identifiers.learn(stored_id)
            new += catalogue.ids.find(name) is None
            if unseen:
                found.new_nodes.append(name)
            if title is not None:
                found.titles[name] = title
            if label == NO_LABEL:
                found.labels[name] = None
            elif label is not None and 0 <= label <= 1:
                found.labels[name] = label
            elif label is not None:
                unreadable.append(name)
            if edges is not None:
                found.lists[name] = [Edge(*edge) for edge in edges]
        if names.traffic_property:
            found.traffic.update((row[0], row[1]) for row in run("store/scan_traffic", ids=ids))
    if unreadable:
        found.problems.append(
            f"{len(unreadable):,} {names.item_label} nodes, such as {unreadable[0]!r}, have a "
            f"label that cannot be read. Make {names.harmful_property} true or false, or "
            f"{names.harm_property} a number from 0 to 1."
        )
    if only is None:
        nodes, named = run("store/count_items").single(strict=True)
        if named < nodes:
            found.problems.append(
                f"{nodes - named:,} {names.item_label} nodes have no text or integer in "
                f"{names.id_property}. Give them one, or set OFFRAMP_ID_PROPERTY."
            )
        # Looking up every id is slow, so it is done only if the count is short.
        short = named < known + new or len(catalogue) > known
        living = np.flatnonzero(~catalogue.deleted[:known]).tolist() if short else []
    else:
        items = (catalogue.ids.find(name) for name in only)
        living = [item for item in items if item is not None and not catalogue.deleted[item]]
    for ids in _in_blocks(identifiers, catalogue.ids.names(living)):
        found.vanished += run("store/missing_items", ids=ids).value()
    return found


def attributes_named(catalogue: Catalogue) -> list[str]:
    guard = catalogue.guard
    return sorted(guard.spare_matches | guard.never_add | guard.never_move)


def attributes(
    run: Run,
    names: Sequence[str],
    identifiers: Identifiers,
    catalogue: Catalogue,
    only: Sequence[str] | None,
) -> dict[str, dict[str, str | None]]:
    """The values of these properties, for each item whose attributes differ from them."""
    found = {}
    for ids in [None] if only is None else _in_blocks(identifiers, only):
        for name, values in run("store/scan_attributes", ids=ids, names=names):
            item, given = catalogue.ids.find(name), list(map(text_of, values))
            known = {} if item is None else catalogue.attributes.get(item)
            if given != list(map(known.get, names)):
                found[name] = dict(zip(names, given, strict=True))
    return found


def checksum(edges: Sequence[Edge]) -> float:
    """Of a list that Offramp has found and not written, as store/scan.cypher computes it."""

    def finite(value: float | None) -> float:
        return value if value is not None and abs(value) < 1e200 else 0.0

    total = 0.0
    for place, edge in enumerate(edges, 1):
        total += place * (finite(edge.relevance) + 0.75 * finite(edge.probability))
    return total


def _in_blocks(identifiers: Identifiers, names: Sequence[str]) -> list[list[str | int]]:
    parts = blocks(len(names), _IDS_A_QUERY)
    return [[identifiers.stored(name) for name in names[part]] for part in parts]

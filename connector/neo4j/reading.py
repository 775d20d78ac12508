"""A whole graph out of Neo4j, and what other programs have done to it."""

import math
from array import array
from collections import defaultdict
from itertools import count

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.neo4j.database import Run
from offramp.connector.neo4j.identifiers import Identifiers
from offramp.connector.neo4j.properties import from_properties
from offramp.connector.settings import Names
from offramp.connector.store.contract import NO_VERSION, Active, Edge, ExternalChanges, Stored
from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.model import Model
from offramp.engine.graph.rankings import Rankings

_NO_LABEL = -1.0
_IDS_A_QUERY = 50_000


def read_graph(run: Run, model: Model) -> tuple[Stored, Identifiers]:
    """The graph as Offramp last wrote it. Records are streamed into arrays, not kept."""
    # An id gets its number when first met, whether on its node or in a ranking.
    numbers: defaultdict[str, int] = defaultdict(count().__next__)
    stored_ids, titles = [], []
    items, lengths, targets = array("i"), array("i"), array("i")
    scores, facts, versions = array("d"), array("d"), array("q")
    for record in run("store/read_items"):
        name, title, label, deleted, label_version, version, z, ranking, relevance = record
        stored_ids.append(name)
        titles.append(title)
        items.append(numbers[str(name)])
        lengths.append(len(ranking or ()))
        targets.extend(map(numbers.__getitem__, ranking or ()))
        scores.extend(relevance or ())
        known = label is not None and label != _NO_LABEL
        facts.extend((label if known else math.nan, bool(deleted), math.nan if z is None else z))
        versions.extend(NO_VERSION if v is None else v for v in (version, label_version))

    names, met = list(numbers), np.bincount(items, minlength=len(numbers))
    if met.max(initial=0) > 1:
        twice = names[int(met.argmax())]
        raise InputError(f"Two nodes have the id {twice!r}, as text or as a number. Merge them.")
    # Renumber in the order of the nodes. Ids whose node is gone come last; a scan finds them.
    order = np.concatenate([np.array(items, np.int64), np.flatnonzero(met == 0)])
    gone = len(order) - len(items)
    lengths.extend([0] * gone)
    facts.extend([math.nan, False, math.nan] * gone)
    versions.extend([NO_VERSION] * 2 * gone)
    labels, deleted, segregation = np.array(facts).reshape(-1, 3).T.copy()
    list_versions, label_versions = np.array(versions, np.int64).reshape(-1, 2).T.copy()
    renumbered = np.argsort(order).astype(np.int32)[np.asarray(targets, np.int32)]
    ids = Ids([names[number] for number in order.tolist()])
    catalogue = Catalogue(model, ids, labels, Rankings(lengths, renumbered, scores), deleted)
    stored = Stored(
        graph=Graph(catalogue, titles),
        rewirings=[from_properties(Active, row[0]) for row in run("store/read_rewirings")],
        list_versions=list_versions,
        label_versions=label_versions,
        segregation=segregation,
    )
    return stored, Identifiers(stored_ids)


def scan(run: Run, names: Names, identifiers: Identifiers, catalogue: Catalogue) -> ExternalChanges:
    found, unreadable, new = ExternalChanges(), [], 0
    for stored_id, title, label, edges in run("store/scan"):
        name = identifiers.learn(stored_id)
        new += catalogue.ids.find(name) is None
        if title is not None:
            found.titles[name] = title
        if label == _NO_LABEL:
            found.labels[name] = None
        elif label is not None and 0 <= label <= 1:
            found.labels[name] = label
        elif label is not None:
            unreadable.append(name)
        if edges is not None:
            found.lists[name] = [Edge(*edge) for edge in edges]
    if unreadable:
        found.problems.append(
            f"{len(unreadable):,} {names.item_label} nodes, such as {unreadable[0]!r}, have a "
            f"label that cannot be read. Make {names.harmful_property} true or false, or "
            f"{names.harm_property} a number from 0 to 1."
        )
    nodes, named = run("store/count_items").single(strict=True)
    if named < nodes:
        found.problems.append(
            f"{nodes - named:,} {names.item_label} nodes have no text or integer in "
            f"{names.id_property}. Give them one, or set OFFRAMP_ID_PROPERTY."
        )
    if named < len(catalogue) + new:
        living = np.flatnonzero(~catalogue.deleted).tolist()
        for start in range(0, len(living), _IDS_A_QUERY):
            asked = catalogue.ids.names(living[start : start + _IDS_A_QUERY])
            missing = run("store/missing_items", ids=[identifiers.stored(name) for name in asked])
            found.vanished += missing.value()
    return found

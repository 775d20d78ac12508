"""Reading a whole graph out of Neo4j."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, count, repeat
from typing import Any, NamedTuple

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.neo4j.database import Run
from offramp.connector.neo4j.identifiers import Identifiers
from offramp.connector.neo4j.properties import from_properties
from offramp.connector.store.contract import NO_VERSION, Active, Stored
from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.rankings import Rankings
from offramp.engine.policy.model import Model

NO_LABEL = -1.0


class Node(NamedTuple):
    """What is stored of one item. NaN and NO_VERSION stand for what is absent."""

    id: str | int
    title: str | None
    label: float
    deleted_at: float
    label_version: int
    list_version: int
    segregation: float
    foreign: bool
    ranking: list[str]
    scores: list[float]
    exposure: float
    clicks: list[float] | None
    traffic: float


def nodes_of(records: Iterable[Any]) -> Iterator[Node]:
    """The items in the records of store/read_items."""
    for row in chain.from_iterable(record[0] for record in records):
        name, title, label, gone, label_version, version, z, foreign, *more = row
        if name is None:  # The node was removed during the read.
            continue
        ranking, scores, x, clicks, traffic = more
        ranking, scores = ranking or [], scores or []
        if len(ranking) != len(scores):  # A read beside a commit can get one of each version.
            scores = (scores + [0.0] * len(ranking))[: len(ranking)]
        yield Node(
            name,
            title,
            math.nan if label is None or label == NO_LABEL else label,
            math.nan if gone is None else gone,
            NO_VERSION if label_version is None else label_version,
            NO_VERSION if version is None else version,
            math.nan if z is None else z,
            foreign,
            ranking,
            scores,
            math.nan if x is None else x,
            clicks if clicks and len(clicks) == len(ranking) else None,
            math.nan if traffic is None else traffic,
        )


def put(stored: Stored, item: int, node: Node) -> None:
    """Overwrite all but the score of one item in a graph that was read earlier."""
    catalogue = stored.graph.catalogue
    if math.isnan(node.deleted_at):
        targets = [catalogue.item(name) for name in node.ranking]
        catalogue.set_ranking(item, targets, node.scores, node.clicks)
    else:
        catalogue.delete(item)
    if not np.array_equal(catalogue.labels[item], node.label, equal_nan=True):
        catalogue.set_label(item, None if math.isnan(node.label) else node.label)
    if not math.isnan(node.traffic) or catalogue.traffic is not None:
        catalogue.set_traffic(item, None if math.isnan(node.traffic) else node.traffic)
    if node.title != stored.graph.title(item):
        stored.graph.set_title(item, node.title)
    stored.grow()
    stored.list_versions[item], stored.label_versions[item] = node.list_version, node.label_version
    stored.deleted_at[item], stored.foreign[item] = node.deleted_at, node.foreign


def read_rewirings(run: Run) -> list[Active]:
    return [from_properties(Active, row[0]) for row in run("store/read_rewirings")]


def read_graph(run: Run, model: Model) -> tuple[Stored, Identifiers]:
    """The graph as Offramp last wrote it. Records are streamed into arrays, not kept."""
    # An id gets its number when first met, whether on its node or in a ranking.
    numbers: defaultdict[str, int] = defaultdict(count().__next__)
    stored_ids, titles = [], []
    items, lengths, targets = array("i"), array("i"), array("i")
    scores, facts, versions = array("d"), array("d"), array("q")
    clicks, traffic = array("d"), array("d")
    for node in nodes_of(run("store/read_items", ids=None)):
        stored_ids.append(node.id)
        titles.append(node.title)
        items.append(numbers[str(node.id)])
        lengths.append(len(node.ranking))
        targets.extend(map(numbers.__getitem__, node.ranking))
        if node.clicks:
            clicks.extend(repeat(math.nan, len(scores) - len(clicks)))
            clicks.fromlist(node.clicks)
        scores.fromlist(node.scores)
        traffic.append(node.traffic)
        facts.extend((node.label, node.deleted_at, node.segregation, node.exposure, node.foreign))
        versions.extend((node.list_version, node.label_version))

    names, met = list(numbers), np.bincount(items, minlength=len(numbers))
    if met.max(initial=0) > 1:
        twice = names[int(met.argmax())]
        raise InputError(f"Two nodes have the id {twice!r}, as text or as a number. Merge them.")
    # Renumber in the order of the nodes. Ids whose node is gone come last.
    order = np.concatenate([np.array(items, np.int64), np.flatnonzero(met == 0)])
    gone = len(order) - len(items)
    lengths.extend([0] * gone)
    facts.extend([math.nan, math.nan, math.nan, math.nan, False] * gone)
    versions.extend([NO_VERSION] * 2 * gone)
    labels, deleted_at, segregation, exposure, foreign = np.array(facts).reshape(-1, 5).T.copy()
    list_versions, label_versions = np.array(versions, np.int64).reshape(-1, 2).T.copy()
    renumbered = np.argsort(order).astype(np.int32)[np.asarray(targets, np.int32)]
    ids = Ids([names[number] for number in order.tolist()])
    clicks.extend(repeat(math.nan, len(scores) - len(clicks) if clicks else 0))
    traffic.extend([math.nan] * gone)
    rankings = Rankings(lengths, renumbered, scores, clicks or None)
    known_traffic = None if np.isnan(traffic).all() else traffic
    catalogue = Catalogue(model, ids, labels, rankings, ~np.isnan(deleted_at), known_traffic)
    stored = Stored(
        graph=Graph(catalogue, titles),
        rewirings=read_rewirings(run),
        list_versions=list_versions,
        label_versions=label_versions,
        segregation=segregation,
        exposure=exposure,
        deleted_at=deleted_at,
        foreign=foreign > 0,
        missing=ids.names(range(len(items), len(order))),
    )
    return stored, Identifiers(stored_ids)

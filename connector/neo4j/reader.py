"""Reading a whole graph out of Neo4j."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, count, repeat
from operator import attrgetter
from typing import Any

import numpy as np
from msgspec import json

from offramp.connector.graph import Graph
from offramp.connector.neo4j.database import Run
from offramp.connector.neo4j.identifiers import Identifiers
from offramp.connector.neo4j.properties import from_properties
from offramp.connector.store.contract import Active, Stored
from offramp.connector.store.nodes import Node
from offramp.engine.arrays import NO_ITEM
from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.ids import Ids
from offramp.engine.graph.rankings import Rankings
from offramp.engine.labels.harm import Verdict
from offramp.engine.labels.verdicts import NO_VERSION, Verdicts
from offramp.engine.policy.model import Model
from offramp.engine.rules.attributes import UNKNOWN, flags_of

NO_LABEL = -1.0
_FACTS = "label", "deleted_at", "traffic", "foreign", "segregation", "exposure", "penalty"
_facts_of = attrgetter(*_FACTS)


def nodes_of(records: Iterable[Any]) -> Iterator[Node]:
    """The items in the records of store/read_items."""
    for node in map(Node._make, chain.from_iterable(record[0] for record in records)):
        if node.id is None:  # The node was removed during the read.
            continue
        size = len(node.ranking)
        if size != len(node.scores) or (node.clicks and size != len(node.clicks)):
            # A read beside a commit can get a part of each version.
            node = node._replace(
                scores=(node.scores + [0.0] * size)[:size], clicks=None, marks=None
            )
        yield node


def read_rewirings(run: Run) -> list[Active]:
    return [from_properties(Active, row[0]) for row in run("store/read_rewirings")]


def read_graph(run: Run, model: Model) -> tuple[Stored, Identifiers]:
    """The graph as Offramp last wrote it. Records are streamed into arrays, not kept."""
    columns = _Columns(model.slots * model.reorder)
    verdicts = Verdicts.of(columns.fill(run("store/read_items", ids=None, ordered=model.reorder)))
    stored = columns.stored(model, verdicts)
    stored.rewirings = read_rewirings(run)
    return stored, Identifiers(columns.ids)


class _Columns:
    """The nodes in the order in which they are read, which becomes that of the items."""

    def __init__(self, slots: int) -> None:
        self.ids: list[str | int] = []
        self._slots = slots
        self._titles: list[str | None] = []
        # Until the end, an id has the number with which it was first met, on a node or in a list.
        self._numbers: defaultdict[str, int] = defaultdict(count().__next__)
        self._met, self._lengths, self._targets = array("i"), array("i"), array("i")
        self._reordered, self._orders = array("i"), array("i")
        self._scores, self._clicks, self._facts = array("d"), array("d"), array("d")
        self._versions = array("q")
        self._attributes: dict[str, array[int]] = defaultdict(lambda: array("i"))
        self._marks: dict[str, array[int]] = defaultdict(lambda: array("b"))
        self._values: defaultdict[str, int] = defaultdict(count().__next__)

    def fill(self, records: Iterable[Any]) -> Iterator[tuple[int, list[Verdict]]]:
        """Take in the nodes, and meanwhile yield the verdicts of each item that has some."""
        number = self._numbers.__getitem__
        for item, node in enumerate(nodes_of(records)):
            self.ids.append(node.id)
            self._titles.append(node.title)
            self._met.append(number(str(node.id)))
            self._lengths.append(len(node.ranking))
            self._targets.extend(map(number, node.ranking))
            if node.clicks:
                _padded(self._clicks, len(self._scores), math.nan).fromlist(node.clicks)
            for name, marks in json.decode(node.marks).items() if node.marks else ():
                _padded(self._marks[name], len(self._scores), UNKNOWN).extend(flags_of(marks))
            self._scores.fromlist(node.scores)
            for name, value in json.decode(node.attributes).items() if node.attributes else ():
                _padded(self._attributes[name], item, -1).append(self._values[value])
            if node.order:
                self._reordered.append(item)
                self._orders.extend(map(number, node.order[: self._slots]))
                _padded(self._orders, len(self._reordered) * self._slots, NO_ITEM)
            self._facts.extend([math.nan if fact is None else fact for fact in _facts_of(node)])
            self._versions.append(NO_VERSION if node.version is None else node.version)
            if verdicts := node.all_verdicts():
                yield item, verdicts

    def stored(self, model: Model, verdicts: Verdicts) -> Stored:
        names, met = list(self._numbers), np.bincount(self._met, minlength=len(self._numbers))
        if met.max(initial=0) > 1:
            twice = names[int(met.argmax())]
            raise InputError(
                f"Two nodes have the id {twice!r}, as text or as a number. Merge them."
            )
        # Ids whose node is gone come last.
        order = np.concatenate([np.array(self._met, np.int64), np.flatnonzero(met == 0)])
        renumbered = np.append(np.argsort(order), NO_ITEM).astype(np.int32)
        ids, size, entries = Ids([names[n] for n in order.tolist()]), len(order), len(self._scores)
        facts = np.array(_padded(self._facts, size * len(_FACTS), math.nan)).reshape(
            -1, len(_FACTS)
        )
        labels, deleted_at, traffic, foreign, segregation, exposure, penalties = facts.T.copy()
        rankings = Rankings(
            _padded(self._lengths, size, 0),
            renumbered[np.asarray(self._targets, np.int32)],
            self._scores,
            _padded(self._clicks, entries, math.nan) if self._clicks else None,
        )
        for name, flags in self._marks.items():
            rankings.marks[name] = np.array(_padded(flags, entries, UNKNOWN), np.int8)
        known_traffic = None if np.isnan(traffic).all() else traffic
        catalogue = Catalogue(model, ids, labels, rankings, ~np.isnan(deleted_at), known_traffic)
        for name, codes in self._attributes.items():
            catalogue.load_attribute(name, list(self._values), _padded(codes, size, -1))
        orders = np.full((size, self._slots), NO_ITEM, np.int32)
        served = renumbered[np.asarray(self._orders, np.int32)]
        orders[np.asarray(self._reordered, int)] = served.reshape(len(self._reordered), self._slots)
        versions = np.array(self._versions, np.int64)
        return Stored(
            graph=Graph(catalogue, self._titles, verdicts=verdicts, list_versions=versions),
            rewirings=[],
            orders=orders,
            segregation=segregation,
            exposure=exposure,
            penalties=penalties,
            deleted_at=deleted_at,
            foreign=foreign > 0,
            missing=ids.names(range(len(self.ids), size)),
        )


def _padded(values: "array[Any]", size: int, fill: float) -> "array[Any]":
    """The array, after it has been filled up to this size."""
    values.extend(repeat(fill, size - len(values)))
    return values

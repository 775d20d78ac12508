"""Which items an alert is about, and which recent changes lie behind it."""

import math
from collections import deque
from collections.abc import Iterable, Set
from typing import NamedTuple

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.store.records import Reading
from offramp.engine.analysis.local_subgraph import LocalSubgraph
from offramp.engine.arrays import Floats, largest
from offramp.engine.results import json_number
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.wording import figure, shortened
from offramp.worker.graph.rewirings import STAND_IN
from offramp.worker.monitoring.alerts.alert import Cause, Item
from offramp.worker.monitoring.alerts.rules import lowered

NAMED = 5
REMEMBERED = 100_000
"""Changed items. The journal lives in memory only, and starts empty after a restart."""
CYCLES = 10_000
PATH = 200
"""How many of the most visited items count as the walk's path."""


class _Cycle(NamedTuple):
    at: float
    before: float
    after: float
    lists: frozenset[int]
    labels: frozenset[int]
    undone: dict[int, str]
    """Why a rewiring in each list was undone."""

    @property
    def size(self) -> int:
        return len(self.lists) + len(self.labels) + len(self.undone)

    @property
    def weight(self) -> float:
        """How far ln Z rose, plus a little: a change can matter before it moves the maximum."""
        rise = math.log(self.after / self.before) if self.after > self.before > 0 else 0.0
        return 0.01 + min(rise, 1.0)


class Journal:
    """The latest changes to one graph."""

    def __init__(self) -> None:
        self._cycles: deque[_Cycle] = deque()
        self._size = 0
        self._z: float | None = None

    def note(self, reading: Reading, graph: Graph) -> None:
        undone = {
            item: change.reason
            for change in reading.changes
            if change.action == "undo"
            and change.reason != STAND_IN
            and (item := graph.catalogue.ids.find(change.source)) is not None
        }
        after = max(reading.peak, reading.max_segregation)
        before, self._z = after if self._z is None else self._z, reading.max_segregation
        lists, labels = frozenset(reading.lists), frozenset(reading.labels)
        cycle = _Cycle(reading.at, before, after, lists, labels, undone)
        if cycle.size:
            self._cycles.append(cycle)
            self._size += cycle.size
        while len(self._cycles) > (1 if self._size > REMEMBERED else CYCLES):
            self._size -= self._cycles.popleft().size

    def causes(self, start: int, segregation: Segregation, graph: Graph) -> tuple[Cause, ...]:
        """Changes ranked by how often a walk from `start` meets them and how far Z rose then."""
        if not self._cycles:
            return ()
        path = _path(segregation.visits(start), graph)
        best: dict[int, tuple[float, _Cycle]] = {}
        for cycle in self._cycles:
            touched: Set[int] = cycle.lists | cycle.labels | cycle.undone.keys()
            for item in path.keys() & touched:
                weight = path[item] * cycle.weight
                if weight >= best.get(item, (0.0,))[0]:
                    best[item] = weight, cycle
        ranked = sorted(best, key=lambda item: -best[item][0])[:NAMED]
        significant = [item for item in ranked if best[item][0] >= best[ranked[0]][0] / 20]
        return tuple(_cause(item, best[item][1], graph) for item in significant)


def subjects(kind: str, reading: Reading, segregation: Segregation, graph: Graph) -> list[int]:
    """The items to look at first."""
    catalogue = graph.catalogue

    def numbers(names: Iterable[str]) -> list[int]:
        found = map(catalogue.ids.find, dict.fromkeys(names))
        return [item for item in found if item is not None]

    if kind == "out_of_reach" and reading.shortfall and reading.shortfall.blocking:
        return numbers(reading.shortfall.blocking)[:NAMED]
    if traps := segregation.traps():
        return list(map(int, traps[0][:NAMED]))
    rewired = numbers(change.source for change in reading.changes if change.action == "rewire")
    if rewired and lowered(reading) and reading.max_segregation <= (reading.budget or math.inf):
        # The breach is mended, so z no longer shows where it was.
        return list(
            map(int, LocalSubgraph(catalogue, np.array(rewired, np.int32)).deepest()[:NAMED])
        )
    z = segregation.values()
    return [int(item) for item in largest(z, NAMED) if z[item] > 0]


def described(items: list[int], segregation: Segregation, graph: Graph) -> tuple[Item, ...]:
    z, ids = segregation.values(), graph.catalogue.ids
    return tuple(
        Item(ids[item], _title(item, graph), json_number(float(z[item]))) for item in items
    )


def _path(visits: Floats, graph: Graph) -> dict[int, float]:
    """The most visited items with their visits, and the deleted items that they used to lead to."""
    catalogue, least = graph.catalogue, visits.max() / 100
    path = {
        int(item): float(visits[item]) for item in largest(visits, PATH) if visits[item] > least
    }
    for item, count in list(path.items()):
        targets = catalogue.rankings.get(item)[0]
        for gone in targets[np.flatnonzero(catalogue.deleted[targets])].tolist():
            path[gone] = path.get(gone, 0.0) + count / catalogue.model.slots
    return path


def _cause(item: int, cycle: _Cycle, graph: Graph) -> Cause:
    catalogue, title = graph.catalogue, _title(item, graph)
    name = shortened(catalogue.ids[item]) + (f" ({title})" if title else "")
    if catalogue.deleted[item]:
        change, text = "delete", f"{name} was deleted"
    elif item in cycle.labels:
        change, text = "label", f"{name} was labelled harmful"
    elif item in cycle.lists:
        change, text = "list", f"{name} got a new ranking"
    else:
        change, text = "undo", f"A rewiring of {name} was undone: {shortened(cycle.undone[item])}"
    if figure(cycle.before) != figure(cycle.after):
        text += f". In that batch Z went from {figure(cycle.before)} to {figure(cycle.after)}"
    return Cause(cycle.at, change, catalogue.ids[item], f"{text}.")


def _title(item: int, graph: Graph) -> str | None:
    title = graph.title(item)
    return title and shortened(title)

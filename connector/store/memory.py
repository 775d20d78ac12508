"""A store in memory, for replays and the demo."""

import copy
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.store.contract import (
    Active,
    ExternalChanges,
    Fenced,
    ItemRow,
    ListRow,
    Request,
    Stored,
    Update,
)
from offramp.connector.store.nodes import Node, put_item, put_list
from offramp.connector.store.records import Action, Change, Day, Point
from offramp.connector.store.state import State
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.model import Model

_KEPT = 100_000
"""How many points of history, and how many changes, are kept."""
_FIGURES = "segregation", "exposure", "penalties", "traffic"


class MemoryStore:
    """Holds a graph as it was given, and beside it the rows committed since."""

    def __init__(self, graph: Graph, state: State | None = None) -> None:
        self._graph = graph
        self._state = state
        self._items: dict[str, Node] = {}
        self._lists: dict[str, Node] = {}
        self._figures: dict[str, dict[str, float | None]] = {name: {} for name in _FIGURES}
        self._rewirings: dict[str, list[Active]] = {}
        self._points: deque[Point] = deque(maxlen=_KEPT)
        self._changes: deque[Change] = deque(maxlen=_KEPT)
        self._requests: list[Request] = []
        self.actions: deque[Action] = deque(maxlen=_KEPT)
        self.days: dict[str, Day] = {}
        self.answers: dict[str, dict[str, Any]] = {}
        """By the id of the request."""

    def state(self) -> State | None:
        return copy.deepcopy(self._state)

    def read(self, model: Model) -> Stored:
        given = self._graph
        graph = replace(
            given,
            catalogue=(catalogue := given.catalogue.upstream_copy(model)),
            verdicts=given.verdicts.subset(np.ones(len(catalogue), bool)),
            list_versions=given.list_versions.copy(),
        )
        for name in self._items:
            catalogue.item(name)
        stored = Stored.blank(graph)
        with catalogue.batch():
            for nodes, put in (self._lists, put_list), (self._items, put_item):
                for name, node in nodes.items():
                    put(stored, catalogue.item(name), node)
        for name, traffic in self._figures["traffic"].items():
            if traffic is not None or catalogue.traffic is not None:
                catalogue.set_traffic(catalogue.item(name), traffic)
        for figure in _FIGURES[:3]:
            for name, value in self._figures[figure].items():
                getattr(stored, figure)[catalogue.item(name)] = math.nan if value is None else value
        stored.rewirings = [active for actives in self._rewirings.values() for active in actives]
        return stored

    def scan(
        self, catalogue: Catalogue, only: Sequence[str] | None = None, *, retry: bool = True
    ) -> ExternalChanges:
        """No other program can reach this store."""
        return ExternalChanges()

    def commit(self, update: Update) -> bool:
        ahead = update.state.sequence - (self._state.sequence if self._state else 0)
        if ahead not in (0, 1):
            raise Fenced("The store has moved on since this writer read it.")
        if ahead:
            self._state = copy.deepcopy(update.state)
            for item in update.items:
                name = item["id"]
                self._items[name] = _item_node(item, self._title(name))
                self._figures["traffic"][name] = item["traffic"]
            self._lists |= {row["id"]: _list_node(row) for row in update.lists + update.rankings}
            for figure, values in self._figures.items():
                values.update(getattr(update, figure))
            self._rewirings |= update.rewirings
            for name in update.forgotten:
                if self._graph.catalogue.ids.find(name) is None:  # The given graph never changes.
                    for rows in self._items, self._lists, self._rewirings:
                        rows.pop(name, None)
                    for values in self._figures.values():
                        values.pop(name, None)
            self._points += update.points
            self._changes += update.changes
            self.actions += (*update.actions, *update.relabellings)
            self.days |= {day.date: day for day in update.days}
            self.answers |= update.answers
        return True

    def _title(self, name: str) -> str | None:
        if name in self._items:
            return self._items[name].title
        item = self._graph.catalogue.ids.find(name)
        return None if item is None else self._graph.title(item)

    def post(self, request: Request) -> None:
        """Leave a request for the loop. Its answer comes with a commit, and is in `answers`."""
        self._requests.append(request)

    def requests(self) -> list[Request]:
        return [request for request in self._requests if request.id not in self.answers]

    def outbox_commits(self) -> int:
        return 0

    def history(self) -> tuple[list[Point], list[Change]]:
        return list(self._points), list(self._changes)

    def prune(self, before: float, most_changes: int) -> None:
        while len(self._changes) > most_changes:
            self._changes.popleft()
        for records in self._points, self._changes:
            while records and records[0].at < before:
                records.popleft()


def _item_node(row: ItemRow, old_title: str | None) -> Node:
    return Node(
        row["id"],
        old_title if row["title"] is None else row["title"] or None,
        row["label"],
        verdicts=row["verdicts"],
        attributes=row["attributes"],
        traffic=row["traffic"],
        deleted_at=row["deleted_at"],
    )


def _list_node(row: ListRow) -> Node:
    return Node(
        row["id"],
        ranking=row["ranking"],
        scores=row["scores"],
        clicks=row.get("clicks"),
        marks=row.get("marks"),
        version=row["version"],
        order=row["served"] if row["served"] != row["ranking"][: len(row["served"])] else None,
    )

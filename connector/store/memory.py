"""A store in memory, for replays and the demo."""

import copy
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from offramp.connector.graph import Graph
from offramp.connector.store.contract import (
    NO_VERSION,
    Active,
    ExternalChanges,
    Fenced,
    ItemRow,
    Request,
    Stored,
    Update,
)
from offramp.connector.store.records import Change, Point
from offramp.connector.store.state import State
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.model import Model

_KEPT = 100_000
"""How many points of history, and how many changes, are kept."""
_Ranking = tuple[list[str], list[float], list[float] | None, int | None]
"""The targets, their scores and clicks, and the version."""


class MemoryStore:
    """Holds a graph as it was given, and beside it the rows committed since."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._state: State | None = None
        self._items: dict[str, ItemRow] = {}
        self._rankings: dict[str, _Ranking] = {}
        self._traffic: dict[str, float | None] = {}
        self._segregation: dict[str, float | None] = {}
        self._exposure: dict[str, float | None] = {}
        self._rewirings: dict[str, list[Active]] = {}
        self._points: deque[Point] = deque(maxlen=_KEPT)
        self._changes: deque[Change] = deque(maxlen=_KEPT)
        self._requests: list[Request] = []
        self.answers: dict[str, dict[str, Any]] = {}
        """By the id of the request."""

    def state(self) -> State | None:
        return copy.deepcopy(self._state)

    def read(self, model: Model) -> Stored:
        catalogue = self._graph.catalogue.upstream_copy(model)
        for name in self._items:
            catalogue.item(name)
        stored = Stored.blank(replace(self._graph, catalogue=catalogue))
        with catalogue.batch():
            for name, (ranking, scores, clicks, version) in self._rankings.items():
                item = catalogue.item(name)
                catalogue.set_ranking(item, [catalogue.item(t) for t in ranking], scores, clicks)
                stored.list_versions[item] = NO_VERSION if version is None else version
            for name, row in self._items.items():
                item = catalogue.item(name)
                catalogue.set_label(item, row["label"])
                version, stored.deleted_at[item] = row["version"], row["deleted_at"] or math.nan
                stored.label_versions[item] = NO_VERSION if version is None else version
                if row["deleted"]:
                    catalogue.delete(item)
        for name, traffic in self._traffic.items():
            if traffic is not None or catalogue.traffic is not None:
                catalogue.set_traffic(catalogue.item(name), traffic)
        for name, z in self._segregation.items():
            stored.segregation[catalogue.item(name)] = math.nan if z is None else z
        for name, value in self._exposure.items():
            stored.exposure[catalogue.item(name)] = math.nan if value is None else value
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
            self._items |= {row["id"]: row for row in update.items}
            for row in update.lists + update.rankings:
                clicks = row.get("clicks")
                self._rankings[row["id"]] = row["ranking"], row["scores"], clicks, row["version"]
            self._traffic |= {row["id"]: row["traffic"] for row in update.items}
            self._traffic.update(update.traffic)
            self._segregation.update(update.segregation)
            self._exposure.update(update.exposure)
            self._rewirings |= update.rewirings
            for name in update.forgotten:
                if self._graph.catalogue.ids.find(name) is None:  # The given graph never changes.
                    scores = self._segregation, self._exposure, self._traffic
                    for rows in self._items, self._rankings, self._rewirings, *scores:
                        rows.pop(name, None)
            self._points += update.points
            self._changes += update.changes
            self.answers |= update.answers
        return True

    def post(self, request: Request) -> None:
        """Leave a request for the loop. Its answer comes with a commit, and is in `answers`."""
        self._requests.append(request)

    def requests(self) -> list[Request]:
        return [request for request in self._requests if request.id not in self.answers]

    def outbox_commits(self) -> int:
        return 0

    def history(self) -> tuple[list[Point], list[Change]]:
        return list(self._points), list(self._changes)

    def prune(self, before: float) -> None:
        for records in self._points, self._changes:
            while records and records[0].at < before:
                records.popleft()

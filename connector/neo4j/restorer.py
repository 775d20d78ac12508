"""Working out the edges that a list has once Offramp is gone. This module does no I/O.

An edge that the user made carries `offramp_kept`, and beside it the user's values of the properties
that Offramp overwrites. If such edges still match the item's ranking, they are put back exactly.
Otherwise an event has changed the ranking, and the new one is written in the user's form.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from offramp.connector.ingest.found_edges import relevance_of_edges
from offramp.engine.policy.model import Model

ROLES = "rank", "probability", "relevance", "rewired", "replaces"
Properties = dict[str, Any]


class StoredEdge(NamedTuple):
    element_id: str
    target: str | int
    parked: bool
    properties: Properties


class StoredList(NamedTuple):
    """A row of detach/read_lists."""

    id: str | int
    origin: str | None
    written: bool
    ranking: list[str]
    scores: list[float]
    clicks: list[float]
    edges: list[StoredEdge]


class Form(NamedTuple):
    """How the user writes a list."""

    ranks: tuple[float, ...]
    """Those of one list, in order. Empty if the user's edges have none."""
    has_relevance: bool

    def rank(self, place: int) -> float:
        """Past the known ranks, go on by their last step."""
        ranks = self.ranks
        if place < len(ranks):
            return ranks[place]
        step = ranks[-1] - ranks[-2] if len(ranks) > 1 else 1
        return ranks[-1] + step * (place + 1 - len(ranks))


@dataclass
class EdgeWrites:
    """The parameters of detach/write_lists."""

    updates: list[Properties] = field(default_factory=list)
    unparks: list[Properties] = field(default_factory=list)
    creates: list[Properties] = field(default_factory=list)
    deletes: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Restorer:
    """Works out the writes that put each list back in the user's form."""

    names: Mapping[str, str]
    """For each name as the query files have it, its name in this graph."""
    model: Model
    living: Mapping[str, str | int]
    """The id, as it is stored, of each item that has a node and is not deleted."""
    as_found: bool
    spares: bool | None
    """Whether spares get an edge. By default, as many do as had one."""
    usual_form: Form | None = None
    """For lists that the user never had. With none, they keep Offramp's form."""

    def restore(self, stored: StoredList, writes: EdgeWrites) -> None:
        live = [edge for edge in stored.edges if not edge.parked]
        if (live or not stored.written) and not any(self._is_ours(e, stored) for e in live):
            writes.deletes += [edge.element_id for edge in stored.edges if edge.parked]
            return
        originals = self.originals(stored)
        ranking = {
            t: s for t, s in zip(stored.ranking, stored.scores, strict=True) if t in self.living
        }
        current = [edge for edge in originals if str(edge.target) in self.living]
        if self.as_found and stored.origin:
            wanted = {edge.element_id: self._kept(edge, stored) for edge in originals}
        elif self._match_ranking(current, ranking, stored):
            wanted = {edge.element_id: self._kept(edge, stored) for edge in current}
            clicks = self._measured(stored)
            for edge in current:  # Of parallel edges, the first has the clicks.
                _put_clicks(wanted[edge.element_id], clicks.pop(str(edge.target), None))
        else:
            wanted = self._rewritten(stored, originals, ranking, writes)
        cleared = dict.fromkeys(self.names[f"offramp_{r}"] for r in (*ROLES, "kept", "repeat"))
        for edge in stored.edges:
            if edge.element_id not in wanted:
                writes.deletes.append(edge.element_id)
                continue
            row = {
                "edge": edge.element_id,
                "changes": cleared | self._named(wanted[edge.element_id]),
            }
            (writes.unparks if edge.parked else writes.updates).append(row)

    def originals(self, stored: StoredList) -> list[StoredEdge]:
        """The edges that the user made, in the order in which a scan would read them."""
        served = {edge.target for edge in stored.edges if not edge.parked}
        found = [
            edge
            for edge in stored.edges
            if (self._own(edge, "kept") or not (edge.parked or self._is_ours(edge, stored)))
            and not (edge.parked and edge.target in served and not self._own(edge, "repeat"))
        ]

        def order(edge: StoredEdge) -> tuple[Any, ...]:
            rank, probability, relevance = (_number(self._kept(edge, stored)[r]) for r in ROLES[:3])
            numbers = rank, relevance and -relevance, probability and -probability
            keys = [math.inf if number is None else number for number in numbers]
            return *keys, isinstance(edge.target, int), edge.target

        return sorted(found, key=order)

    def form_of(self, originals: Sequence[StoredEdge], stored: StoredList) -> Form | None:
        kept = [self._kept(edge, stored) for edge in originals]
        ranks = {values["rank"] for values in kept if type(values["rank"]) in (int, float)}
        has_relevance = any(values["relevance"] is not None for values in kept)
        return Form(tuple(sorted(ranks)), has_relevance) if kept else None

    def _match_ranking(
        self, originals: Sequence[StoredEdge], ranking: dict[str, float], stored: StoredList
    ) -> bool:
        """Whether these edges are the ranking, but for any spares that events have added."""
        found: dict[str, float] = {}
        given = [_number(self._kept(edge, stored)["relevance"]) for edge in originals]
        for edge, score in zip(originals, relevance_of_edges(given), strict=True):
            found.setdefault(str(edge.target), score)
        if self.spares is not None or not 0 < len(found) >= min(self.model.slots, len(ranking)):
            return False
        return list(found.items()) == list(ranking.items())[: len(found)]

    def _rewritten(
        self,
        stored: StoredList,
        originals: Sequence[StoredEdge],
        ranking: dict[str, float],
        writes: EdgeWrites,
    ) -> dict[str, Properties]:
        """Write the head of the ranking. Returns the values of the edges that exist already."""
        slots, form = self.model.slots, self.form_of(originals, stored) or self.usual_form
        # Schema 1 did not record which spares had an edge, so nothing is lost if all get one.
        everything = stored.origin is None if self.spares is None else self.spares
        width = slots if self.spares is False else max(slots, len(originals))
        head = list(ranking.items())[: None if everything else width]
        chances = self.model.probabilities(min(len(head), slots))
        by_preference = sorted(stored.edges, key=lambda e: (bool(self._own(e, "repeat")), e.parked))
        existing = {str(edge.target): edge for edge in reversed(by_preference)}
        wanted, clicks = {}, self._measured(stored)
        for place, (name, score) in enumerate(head):
            edge = existing.get(name)
            values = self._kept(edge, stored) if edge else dict.fromkeys(ROLES)
            if form and form.ranks:
                values["rank"] = form.rank(place)
            else:
                values["rank"] = None if form and form.has_relevance else place + 1
            values["relevance"] = score if not form or form.has_relevance else None
            _put_clicks(values, clicks.get(name))
            if not form and not clicks and values["probability"] is None and place < slots:
                values["probability"] = chances[place]
            if edge:
                wanted[edge.element_id] = values
            else:
                ends = {"source": stored.id, "target": self.living[name]}
                writes.creates.append(ends | {"changes": self._named(values)})
        return wanted

    def _measured(self, stored: StoredList) -> dict[str, float]:
        """The latest measured clicks by target, if the model goes by them."""
        clicks = stored.clicks if self.model.clicks == "measured" else []
        return {t: c for t, c in zip(stored.ranking, clicks, strict=False) if not math.isnan(c)}

    def _is_ours(self, edge: StoredEdge, stored: StoredList) -> bool:
        """Whether Offramp has written this edge."""
        marked = self._own(edge, "kept") is not None
        return marked or (
            (stored.written or edge.parked) and self.names["rewired"] in edge.properties
        )

    def _kept(self, edge: StoredEdge, stored: StoredList) -> Properties:
        """The user's values of the properties that Offramp overwrites, None where it had none."""
        prefix = "offramp_" if self._is_ours(edge, stored) else ""
        return {role: edge.properties.get(self.names[prefix + role]) for role in ROLES}

    def _own(self, edge: StoredEdge, name: str) -> Any:
        return edge.properties.get(self.names[f"offramp_{name}"])

    def _named(self, values: Properties) -> Properties:
        return {self.names[role]: value for role, value in values.items()}


def _put_clicks(values: Properties, clicks: float | None) -> None:
    if clicks is not None and clicks != _number(values["probability"]):
        values["probability"] = clicks


def _number(value: object) -> float | None:
    """As Cypher's toFloatOrNull, with None for NaN too."""
    try:
        number = float(value) if type(value) in (int, float, str) else math.nan  # type: ignore[arg-type]
    except ValueError:
        return None
    return None if math.isnan(number) else number

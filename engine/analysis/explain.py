"""Why one item has the segregation it has, and what could still be done about it."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from offramp.engine.analysis.pathways import likeliest_path
from offramp.engine.arrays import Floats, largest
from offramp.engine.graph.blockers import Block, blockers
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners.plans import steps_of
from offramp.engine.results import Step, Trap, json_ready
from offramp.engine.scoring.obstacles import described_trap
from offramp.engine.scoring.segregation import Segregation

LEAST_VISITS = 1e-3
"""Items that walks visit less often than this are not on their way."""


@dataclass(frozen=True, kw_only=True)
class Slot:
    """One entry of the item's served list."""

    rank: int
    id: str
    probability: float
    segregation: float
    replaces: str | None
    blocked: Block | None
    """Why this harmful entry of a harmful item cannot be rewired."""


@dataclass(frozen=True, kw_only=True)
class VisitedItem:
    """A harmful item where walks linger, and what can be done in its list."""

    id: str
    visits: float
    share: float
    """Of all visits on a walk."""
    segregation: float
    rewirable: int
    """How many entries would each be allowed as the next rewiring."""
    blocked: dict[Block, int]
    tau_needed: float | None
    """The largest τ, in thousandths, that would allow one of the entries τ blocks."""


@dataclass(frozen=True, kw_only=True)
class Click:
    id: str
    probability: float
    """Of the whole path up to here."""


@dataclass(frozen=True, kw_only=True)
class Explanation:
    item: str
    state: Literal["harmful", "trapped", "neutral", "deleted"]
    label: float | None
    segregation: float
    upstream_segregation: float
    """With no rewiring anywhere."""
    worse_items: int
    ndcg: float
    served: list[Slot]
    lingers: list[VisitedItem]
    pathway: list[Click]
    """To the other item that walks visit most."""
    way_out: list[Click]
    trap: Trap | None
    """The closed trap that the likeliest path into one ends in."""
    rewirings: list[Step]
    """Those that name the item, then those that its walks meet, most often met first."""

    def as_json(self) -> dict[str, Any]:
        """An infinite value is null."""
        document: dict[str, Any] = json_ready(self)
        return document


def explain(segregation: Segregation, item: int, top: int = 10) -> Explanation:
    catalogue, ids = segregation.catalogue, segregation.catalogue.ids
    z, visits, harm = segregation.values(), segregation.visits(item), catalogue.harm
    visited = np.flatnonzero(visits >= LEAST_VISITS)
    haunts = visited[largest(visits[visited], max(top, 2))].tolist()
    goal = next((haunt for haunt in haunts if haunt != item), None)
    pathway = [] if goal is None else likeliest_path(catalogue, item, lambda v: v == goal)
    way_out = likeliest_path(catalogue, item, lambda v: not harm[v]) if harm[item] else []
    served, label = catalogue.served(item), catalogue.labels[item]
    blocks, _ = blockers(catalogue, item)
    chances = catalogue.probabilities(item)
    met = [r for r in catalogue.rewirings() if item in r or visits[r.source] >= LEAST_VISITS]
    met.sort(key=lambda r: (item not in r, -visits[r.source]))
    upstream = z
    if harm[item] and catalogue.rewirings():
        upstream = Segregation(catalogue.upstream_copy()).values()
    state: Any = "trapped" if math.isinf(z[item]) else "harmful" if harm[item] else "neutral"
    return Explanation(
        item=ids[item],
        state="deleted" if catalogue.deleted[item] else state,
        label=None if math.isnan(label) else float(label),
        segregation=float(z[item]),
        upstream_segregation=float(upstream[item]),
        worse_items=int(np.count_nonzero(z > z[item] * (1 + 2 * segregation.error_bound))),
        ndcg=catalogue.ndcg(item),
        served=[
            Slot(
                rank=slot + 1,
                id=ids[target],
                probability=chances[slot],
                segregation=float(z[target]),
                replaces=None if replaces is None else ids[replaces],
                blocked=blocks.get(target),
            )
            for slot, (target, _, replaces) in enumerate(served)
        ],
        lingers=[_haunt(catalogue, haunt, visits, z) for haunt in haunts[:top]],
        pathway=[Click(id=ids[v], probability=p) for v, p in pathway],
        way_out=[Click(id=ids[v], probability=p) for v, p in way_out],
        trap=_trap(segregation, item) if state == "trapped" else None,
        rewirings=steps_of(catalogue, met),
    )


def _haunt(catalogue: Catalogue, item: int, visits: Floats, z: Floats) -> VisitedItem:
    blocks, tau = blockers(catalogue, item)
    blocked = Counter(block for block in blocks.values() if block)
    return VisitedItem(
        id=catalogue.ids[item],
        visits=float(visits[item]),
        share=float(visits[item] / visits.sum()),
        segregation=float(z[item]),
        rewirable=len(blocks) - blocked.total(),
        blocked=dict(blocked),
        tau_needed=tau,
    )


def _trap(segregation: Segregation, item: int) -> Trap:
    catalogue, traps = segregation.catalogue, segregation.traps()
    trap_of = {member: members for members in traps for member in members.tolist()}
    entered = likeliest_path(catalogue, item, trap_of.__contains__)[-1][0]
    return described_trap(segregation.transitions, trap_of[entered])

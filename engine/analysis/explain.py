"""Why one item has the segregation it has, and what could still be done about it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from offramp.engine.analysis.pathways import likeliest_path
from offramp.engine.analysis.reach import Reach, reach_of
from offramp.engine.analysis.standings import Standing
from offramp.engine.arrays import Floats, largest
from offramp.engine.graph.blockers import Blocker, blockers, rules_in_the_way
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners.plans import steps_of
from offramp.engine.results import Step, Trap, json_ready
from offramp.engine.scoring.exits import after_click, return_chances
from offramp.engine.scoring.exposure import Exposure, exposure_is_known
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
    blocked: Blocker | None
    """Why this harmful entry of a harmful item cannot be rewired."""
    upstream_rank: int | None
    """None for an entry that was added."""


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
    blocked: dict[Blocker, int]
    tau_needed: float | None
    """The largest τ, in thousandths, that would allow one of the entries τ blocks."""
    rules: list[str]
    """The rules that keep a harmful entry in its list, or a neutral candidate out of it."""


@dataclass(frozen=True, kw_only=True)
class Click:
    """One step of a path."""

    id: str
    probability: float
    """Of the whole path up to here."""


@dataclass(frozen=True, kw_only=True)
class Exit:
    """A neutral item through which walks leave, and where it leads."""

    id: str
    share: float
    """Of the clicks from a harmful item to a neutral one, on walks from the explained item."""
    unlabelled: bool
    return_rate: float | None
    """The chance that the next click from it is harmful. None if it has no list."""
    leads_to: str | None
    """The likeliest next click from it."""
    leads_to_harm: bool


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """Why an item has its segregation. Infinite values are `math.inf`."""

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
    """The likeliest clicks until the walk is out."""
    exits: list[Exit]
    escape: int
    exposure: float | None
    """The harm seen in a visit that starts at the item. None where that cannot be known."""
    trap: Trap | None
    """The closed trap that the likeliest path into one ends in."""
    rewirings: list[Step]
    """Those that name the item, then those that its walks meet, most often met first."""
    upstream: list[str]
    """Its list as the recommender ranked it."""
    penalty: float | None
    """What reordering takes off its score in other lists. None with no penalties."""
    verdicts: list[Standing]
    attributes: dict[str, str]
    reach: Reach

    def as_json(self) -> dict[str, Any]:
        """An infinite value is null."""
        document: dict[str, Any] = json_ready(self)
        return document


def explain(
    segregation: Segregation, item: int, top: int = 10, verdicts: Sequence[Standing] = ()
) -> Explanation:
    """Explain one item, listing the `top` items where its walks linger and where they leave.

    The catalogue does not hold the `verdicts` behind a label: `standings` gives them.
    """
    catalogue, ids = segregation.catalogue, segregation.catalogue.ids
    z, visits, harm = segregation.values(), segregation.visits(item), catalogue.harm
    visited = np.flatnonzero(visits >= LEAST_VISITS)
    often = visited[largest(visits[visited], max(top, 2))].tolist()
    goal = next((other for other in often if other != item), None)
    pathway = [] if goal is None else likeliest_path(catalogue, item, lambda v: v == goal)
    way_out = likeliest_path(catalogue, item, None) if harm[item] else []
    served, label = catalogue.served(item), catalogue.labels[item]
    blocks, _ = blockers(catalogue, item)
    chances = catalogue.probabilities(item)
    met = [r for r in catalogue.rewirings() if item in r or visits[r.source] >= LEAST_VISITS]
    met.sort(key=lambda r: (item not in r, -visits[r.source]))
    upstream, ranked = z, list(catalogue.choices(item).upstream)
    exposure = unchanged = Exposure(catalogue)
    if len(catalogue.changed_lists()):
        unchanged = Exposure(catalogue.upstream_copy())
        upstream = Segregation(unchanged.catalogue).values() if harm[item] else z
    known, penalties = exposure_is_known(catalogue), catalogue.penalties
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
                upstream_rank=ranked.index(target) + 1 if target in ranked else None,
            )
            for slot, (target, _, replaces) in enumerate(served)
        ],
        lingers=[_visited(catalogue, other, visits, z) for other in often[:top]],
        pathway=[Click(id=ids[v], probability=p) for v, p in pathway],
        way_out=[Click(id=ids[v], probability=p) for v, p in way_out],
        exits=_exits(catalogue, visits, top),
        escape=catalogue.model.escape,
        exposure=float(exposure.values[item]) if known else None,
        trap=_trap(segregation, item) if state == "trapped" else None,
        rewirings=steps_of(catalogue, met),
        upstream=ids.names(ranked),
        penalty=None if penalties is None else float(penalties[item]),
        verdicts=list(verdicts),
        attributes=catalogue.attributes.get(item),
        reach=reach_of(exposure, unchanged, item, top, known=known),
    )


def _exits(catalogue: Catalogue, visits: Floats, top: int) -> list[Exit]:
    flows = after_click(catalogue, visits) * (catalogue.harm == 0)
    items = largest(flows, min(top, int(np.count_nonzero(flows))))
    found = []
    for exit, rate in zip(items.tolist(), return_chances(catalogue, items).tolist(), strict=True):
        served = catalogue.served(exit)
        onward = served[int(np.argmax(catalogue.probabilities(exit)))].target if served else None
        found.append(
            Exit(
                id=catalogue.ids[exit],
                share=float(flows[exit] / flows.sum()),
                unlabelled=math.isnan(catalogue.labels[exit]),
                return_rate=None if math.isnan(rate) else rate,
                leads_to=None if onward is None else catalogue.ids[onward],
                leads_to_harm=onward is not None and bool(catalogue.harm[onward]),
            )
        )
    return found


def _visited(catalogue: Catalogue, item: int, visits: Floats, z: Floats) -> VisitedItem:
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
        rules=list(map(str, rules_in_the_way(catalogue, np.array([item], np.int32)))),
    )


def _trap(segregation: Segregation, item: int) -> Trap:
    catalogue, traps = segregation.catalogue, segregation.traps()
    trap_of = {
        member: members
        for members in traps
        for member in members[catalogue.harm[members] > 0].tolist()
    }
    entered = likeliest_path(catalogue, item, trap_of.__contains__)[-1][0]
    return described_trap(segregation.transitions, trap_of[entered])

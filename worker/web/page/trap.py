"""Which items the picture of the worst trap shows."""

from dataclasses import dataclass

import numpy as np

from offramp.connector.graph import Graph
from offramp.engine.analysis.local_subgraph import LocalSubgraph
from offramp.engine.arrays import Floats, Items
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.scoring.exits import return_chances

SHOWN = 12
SHOWN_EXITS = 8
SEEDS = 32


@dataclass(frozen=True)
class Named:
    id: str
    title: str | None

    @staticmethod
    def of(graph: Graph, item: int) -> "Named":
        return Named(graph.catalogue.ids[item], graph.title(item))


@dataclass(frozen=True)
class TrapMember:
    item: Named
    segregation: float
    share: float
    """Of the time that a walk spends in harmful items."""
    links: tuple[int, ...]
    """The places of the members in its served list."""
    ways_out: int
    """Entries of its upstream list that are neutral."""


@dataclass(frozen=True)
class TrapExit:
    source: int
    """The place of the member whose list was rewired."""
    added: Named
    removed_place: int | None
    return_rate: float | None = None
    """How often the next click from the added item is harmful. None if it has no list."""
    leads_to: Named | None = None
    """The first entry of its list."""


@dataclass(frozen=True)
class TrapView:
    closed: bool
    size: int
    """Of a closed trap; otherwise how many items hold nine tenths of the walk's time."""
    members: tuple[TrapMember, ...]
    exits: tuple[TrapExit, ...]


def worst_trap(graph: Graph, z: Floats, closed: list[Items]) -> TrapView | None:
    """The largest closed trap, or else the deepest near-trap as it was before any rewiring."""
    catalogue = graph.catalogue
    if not catalogue.harm.any():
        return None
    largest = max(closed, key=len, default=None)
    seeds = _seeds(catalogue, z) if largest is None else largest[catalogue.harm[largest] > 0][:1]
    subgraph = LocalSubgraph(catalogue, seeds)
    items, shares = subgraph.shares(subgraph.deepest()[0])
    size = int(np.searchsorted(np.cumsum(shares), 0.9)) + 1 if largest is None else len(largest)

    # Rewired lists come first for a place, or the picture could miss the exits it is about.
    near = items[shares >= shares[0] / 10].tolist()
    rewired = [item for item in near if _new_exits(catalogue, item)][:SHOWN_EXITS]
    chosen = set([*dict.fromkeys(rewired + items[: max(size, len(near))].tolist())][:SHOWN])
    share = {int(item): float(s) for item, s in zip(items, shares, strict=True) if item in chosen}
    place = {item: i for i, item in enumerate(share)}
    members = (
        TrapMember(
            Named.of(graph, item),
            float(z[item]),
            share[item],
            tuple(place[e.target] for e in catalogue.served(item) if e.target in place),
            sum(not catalogue.harm[target] for target in catalogue.choices(item).upstream),
        )
        for item in place
    )
    exits = [
        TrapExit(place[item], Named.of(graph, added), place.get(removed), *_onward(graph, added))
        for item in place
        for removed, added in _new_exits(catalogue, item)
    ]
    return TrapView(largest is not None, size, tuple(members), tuple(exits[:SHOWN_EXITS]))


def _new_exits(catalogue: Catalogue, item: int) -> list[tuple[int, int]]:
    """Each entry that has left a list for a neutral one, with that one."""
    served = catalogue.served(item)
    return [
        (e.replaces, e.target)
        for e in served
        if e.replaces is not None and not catalogue.harm[e.target]
    ]


def _onward(graph: Graph, item: int) -> tuple[float | None, Named | None]:
    if not (served := graph.catalogue.served(item)):
        return None, None
    (chance,) = return_chances(graph.catalogue, np.array([item], np.int32))
    return float(chance), Named.of(graph, served[0].target)


def _seeds(catalogue: Catalogue, z: Floats) -> Items:
    """The oldest rewired lists, as plans open traps first; the deepest ones; the worst item."""
    sources = np.array([rewiring.source for rewiring in catalogue.rewirings()], np.int32)
    deepest = sources[np.argsort(-z[sources], kind="stable")[:SEEDS]]
    return np.concatenate([sources[:SEEDS], deepest, [np.argmax(z)]]).astype(np.int32)

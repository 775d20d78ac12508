"""Which items the picture of the worst trap shows.

A trap that rewirings have opened no longer stands out by its z. So the search walks the upstream
lists around the rewirings and the worst item, and takes the place that would hold viewers longest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from offramp.connector.graph import Graph
from offramp.engine.arrays import NO_ITEM, Floats, Items
from offramp.engine.catalogue import Catalogue

SHOWN = 12
SHOWN_EXITS = 8
SEEDS = 32
REGION = 20_000
"""The most items the search reads, whatever the size of the graph."""
CLICKS = 300
"""How far it follows a walk."""


@dataclass(frozen=True)
class Named:
    id: str
    title: str | None

    @staticmethod
    def of(graph: Graph, item: int) -> "Named":
        return Named(graph.catalogue.ids[item], graph.title(item))


@dataclass(frozen=True)
class Member:
    item: Named
    segregation: float
    share: float
    """Of the time that a walk spends in harmful items."""
    links: tuple[int, ...]
    """The places of the members in its served list."""
    ways_out: int
    """Entries of its upstream list that are neutral."""


@dataclass(frozen=True)
class Exit:
    source: int
    """The place of the member whose list was rewired."""
    added: Named
    removed_place: int | None


@dataclass(frozen=True)
class TrapView:
    closed: bool
    size: int
    """Of a closed trap; otherwise how many items hold nine tenths of the walk's time."""
    members: tuple[Member, ...]
    exits: tuple[Exit, ...]


def worst_trap(graph: Graph, z: Floats, closed: list[Items]) -> TrapView | None:
    """The largest closed trap, or else the deepest near-trap as it was before any rewiring."""
    catalogue = graph.catalogue
    if not catalogue.harm.any():
        return None
    largest = max(closed, key=len, default=None)
    seeds = _seeds(catalogue, z) if largest is None else largest[:1]
    region, walk = _around(catalogue, seeds)
    places = np.searchsorted(region, seeds)
    start = np.zeros(len(region))
    start[places[np.argmax(_summed(walk, np.ones(len(region)))[places])]] = 1
    visits = _summed(walk.T.tocsr(), start)
    order = np.argsort(-visits, kind="stable")
    items, shares = region[order], visits[order] / visits.sum()
    size = int(np.searchsorted(np.cumsum(shares), 0.9)) + 1 if largest is None else len(largest)

    # Rewired lists come first for a place, or the picture could miss the exits it is about.
    near = items[shares >= shares[0] / 10].tolist()
    rewired = [item for item in near if catalogue.swaps(item)][:SHOWN_EXITS]
    chosen = set([*dict.fromkeys(rewired + items[: max(size, len(near))].tolist())][:SHOWN])
    share = {int(item): float(s) for item, s in zip(items, shares, strict=True) if item in chosen}
    place = {item: i for i, item in enumerate(share)}
    members = (
        Member(
            Named.of(graph, item),
            float(z[item]),
            share[item],
            tuple(place[e.target] for e in catalogue.served(item) if e.target in place),
            sum(not catalogue.harm[target] for target in catalogue.choices(item).upstream),
        )
        for item in place
    )
    exits = [
        Exit(place[item], Named.of(graph, added), place.get(removed))
        for item in place
        for removed, added in catalogue.swaps(item).items()
    ]
    return TrapView(largest is not None, size, tuple(members), tuple(exits[:SHOWN_EXITS]))


def _seeds(catalogue: Catalogue, z: Floats) -> Items:
    """The oldest rewired lists, as plans open traps first; the deepest ones; the worst item."""
    sources = np.array([rewiring.source for rewiring in catalogue.rewirings()], np.int32)
    deepest = sources[np.argsort(-z[sources], kind="stable")[:SEEDS]]
    return np.concatenate([sources[:SEEDS], deepest, [np.argmax(z)]]).astype(np.int32)


def _around(catalogue: Catalogue, seeds: Items) -> tuple[Items, csr_array]:
    """The harmful items nearest the seeds, in order, and the upstream walk among them."""
    region = frontier = np.unique(seeds)
    for _ in range(CLICKS):
        targets = catalogue.upstream_block(frontier)[0]
        targets = np.setdiff1d(targets[targets != NO_ITEM], region)
        frontier = targets[catalogue.harm[targets] > 0][: REGION - len(region)]
        if not len(frontier):
            break
        region = np.union1d(region, frontier)
    targets = catalogue.upstream_block(region)[0]
    chances = catalogue.model.chances[(targets != NO_ITEM).sum(axis=1)]
    rows, slots = np.nonzero(np.isin(targets, region))
    inside = targets[rows, slots]
    weights = chances[rows, slots] * catalogue.harm[inside] * (1 - catalogue.model.stop)
    shape = len(region), len(region)
    return region, csr_array((weights, (rows, np.searchsorted(region, inside))), shape)


def _summed(walk: csr_array, vector: Floats) -> Floats:
    """Σ Mᵗ v over the first clicks. Unlike a solve, it stays finite in a closed trap."""
    total = np.zeros_like(vector)
    for _ in range(CLICKS):
        total += vector
        vector = walk @ vector
    return total

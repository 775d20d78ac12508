"""Walks over the upstream lists near a few items: what viewers would meet with no rewirings.

A trap that rewirings have opened no longer stands out by its z, but it does here.
"""

import numpy as np
from scipy.sparse import csr_array

from offramp.engine.arrays import NO_ITEM, Floats, Items
from offramp.engine.graph.catalogue import Catalogue

REGION = 20_000
"""The most items read besides the seeds, whatever the size of the graph."""
CLICKS = 300
"""How far a walk is followed."""


class LocalSubgraph:
    """The harmful items nearest the seeds. A walk that leaves them is taken to end."""

    def __init__(self, catalogue: Catalogue, seeds: Items) -> None:
        self._seeds = seeds
        region = frontier = np.unique(seeds)
        room = len(region) + REGION
        for _ in range(CLICKS):
            targets = catalogue.upstream_block(frontier)[0]
            targets = np.setdiff1d(targets[targets != NO_ITEM], region)
            frontier = targets[catalogue.harm[targets] > 0][: room - len(region)]
            if not len(frontier):
                break
            region = np.union1d(region, frontier)
        targets = catalogue.upstream_block(region)[0]
        chances = catalogue.click_block(region, targets)
        rows, slots = np.nonzero(np.isin(targets, region))
        inside = targets[rows, slots]
        weights = chances[rows, slots] * catalogue.harm[inside] * (1 - catalogue.model.stop)
        shape, self._region = (len(region), len(region)), region
        self._walk = csr_array((weights, (rows, np.searchsorted(region, inside))), shape)

    def deepest(self) -> Items:
        """The seeds, those that hold a viewer longest first."""
        clicks = _summed(self._walk, np.ones(len(self._region)))
        depths = clicks[np.searchsorted(self._region, self._seeds)].round(6)
        return self._seeds[np.argsort(-depths, kind="stable")]

    def shares(self, seed: int) -> tuple[Items, Floats]:
        """Where a walk from a seed spends its time, and how much of it, largest share first."""
        visits = _summed(self._walk.T.tocsr(), (self._region == seed).astype(np.float64))
        order = np.argsort(-visits, kind="stable")
        return self._region[order], visits[order] / visits.sum()


def _summed(walk: csr_array, vector: Floats) -> Floats:
    """Σ Mᵗ v over the first clicks. Unlike a solve, it stays finite in a closed trap."""
    total = np.zeros_like(vector)
    for _ in range(CLICKS):
        total += vector
        vector = walk @ vector
    return total

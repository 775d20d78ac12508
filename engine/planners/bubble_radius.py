"""The two measures of RePBubLik, both on walks that are cut off after a few clicks."""

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.walk import Walk

CAP = 10
WALKS = 1_000_000
MOST_WALKS_AN_ITEM = 5000


def bubble_radii(walk: Walk) -> Floats:
    """E[min(clicks to a neutral item, t)] = Σ M^i·1 over i < t."""
    radii, ones = np.zeros(len(walk)), np.ones(len(walk))
    for _ in range(CAP):
        radii += walk.residual(radii, ones)
    return radii


def closeness(walk: Walk, among: Mask, rng: np.random.Generator) -> Floats:
    """For each v, the mean over the other marked items u of t − E[min(clicks from u to v, t)].

    Exact values take t products for each v, so they are sampled, as Haddadan et al. do.
    """
    starts = np.flatnonzero(among).astype(np.int32)
    count = max(len(starts), 1)
    repeats = min(max(WALKS // count, 1), MOST_WALKS_AN_ITEM)
    return _first_visits(walk.columns, walk.weights, starts, repeats, rng) / (repeats * count)


@kernel()
def _first_visits(
    columns: Items, weights: Floats, starts: Items, repeats: int, rng: np.random.Generator
) -> Floats:
    rows, slots = columns.shape
    totals, seen_by, walker = np.zeros(rows), np.zeros(rows, np.int64), 0
    for start in starts:
        for _ in range(repeats):
            walker += 1
            u, seen_by[start] = start, walker
            for clicks in range(1, CAP):
                luck, slot = rng.random(), 0
                while slot < slots and luck >= weights[u, slot]:
                    luck -= weights[u, slot]
                    slot += 1
                if slot == slots:
                    break
                u = columns[u, slot]
                if seen_by[u] != walker:
                    seen_by[u] = walker
                    totals[u] += CAP - clicks
    return totals

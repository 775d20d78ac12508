"""Packing clusters of items into blocks, so that few links cross from one block to another."""

import heapq

import numpy as np
from scipy.sparse import coo_array

from offramp.engine.arrays import Floats, Items, Offsets
from offramp.engine.linalg.compiled import kernel

_GROWTH = 1.5


def pack(sizes: Offsets, ends: Items, weights: Floats, most: int) -> tuple[Offsets, Offsets]:
    """Each cluster's first block and its number of blocks, which is 1 unless it passes `most`.

    `ends` has two rows, with the clusters that each link joins. Clusters merge along their densest
    links, under a limit on size that grows to `most`. So a connected component of at most that
    size ends in one block.
    """
    groups, limit = np.arange(len(sizes), dtype=np.int32), 2.0
    while True:
        totals: Floats = np.bincount(groups, sizes, len(sizes)).astype(np.float64)
        links = coo_array((weights, tuple(np.sort(groups[ends], axis=0))), (len(sizes),) * 2)
        links.sum_duplicates()
        order = np.argsort(-links.data / totals[links.row] / totals[links.col], kind="stable")
        pairs = np.array([links.row[order], links.col[order]], np.int32)
        groups = _merge(pairs, totals, min(limit, float(most)))[groups]
        if limit >= most:
            break
        limit *= _GROWTH
    firsts, spans = _fill_blocks(np.bincount(groups, sizes, len(sizes)).astype(np.int64), most)
    return firsts[groups], spans[groups]


@kernel()
def _merge(pairs: Items, sizes: Floats, limit: float) -> Items:
    """Join the groups of each pair in turn, if they fit the limit. Returns each one's root."""
    parents = np.arange(len(sizes)).astype(np.int32)
    for at in range(pairs.shape[1]):
        a, b = pairs[0, at], pairs[1, at]
        while parents[a] != a:
            a = parents[a]
        while parents[b] != b:
            b = parents[b]
        if a != b and sizes[a] + sizes[b] <= limit:
            if sizes[a] < sizes[b]:
                a, b = b, a
            parents[b] = a
            sizes[a] += sizes[b]
    for group in range(len(parents)):
        while parents[group] != parents[parents[group]]:
            parents[group] = parents[parents[group]]
    return parents


def _fill_blocks(sizes: Offsets, most: int) -> tuple[Offsets, Offsets]:
    """Put each group, largest first, in the emptiest block, or in a new one if it does not fit."""
    firsts, spans = np.zeros(len(sizes), np.int64), np.ones(len(sizes), np.int64)
    filled: list[tuple[int, int]] = []
    count = 0
    for group in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)].tolist():
        size = int(sizes[group])
        if filled and filled[0][0] + size <= most:
            firsts[group] = filled[0][1]
            heapq.heapreplace(filled, (filled[0][0] + size, filled[0][1]))
            continue
        firsts[group] = count
        if size <= most:
            heapq.heappush(filled, (size, count))
        else:  # Its items are spread by hash, which fills blocks unevenly.
            spans[group] = -(-size * 5 // (4 * most))
        count += int(spans[group])
    return firsts, spans

"""An order of rows in which most of a row's neighbours lie near it in memory.

A sweep reads x at every neighbour of every row, and ids say nothing about topics. Once x has
outgrown the processor's cache, this order leaves few enough distant reads for a prefetch to hide.
"""

import numpy as np

from offramp.engine.arrays import Floats, Items
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.prefetch import AHEAD, prefetch_neighbours
from offramp.engine.linalg.walk import Walk

LEAST_ROWS = 1_000_000
"""Below this, x fits in the cache of a usual processor, and clustering would not repay its cost."""
ROUNDS = 3
LARGEST = 256
"""With no limit on its size, the cluster of a hub would swallow the graph."""


def local_order(walk: Walk, least_rows: int | None = None) -> Items | None:
    """The rows in clusters that label propagation finds. None for a walk too small to gain by it.

    A cluster stands where its first row stood, and keeps the order of its rows. So rows that came
    after those they lead to mostly still do.
    """
    if len(walk) < (LEAST_ROWS if least_rows is None else least_rows):
        return None
    labels, sizes = np.arange(len(walk), dtype=np.int32), np.ones(len(walk), np.int32)
    for _ in range(ROUNDS):
        _propagate(walk.columns, walk.weights, labels, sizes)
    return _grouped(labels, sizes)


@kernel()
def _propagate(columns: Items, weights: Floats, labels: Items, sizes: Items) -> None:
    """Give each row the label that most of its neighbours have, among clusters with room."""
    seen = np.empty(columns.shape[1], np.int32)
    for u in range(len(labels)):
        prefetch_neighbours(labels, columns, u + AHEAD)
        count = 0
        for slot in range(columns.shape[1]):
            seen[count] = labels[np.uint32(columns[u, slot])]
            count += weights[u, slot] > 0
        best = np.int64(labels[u])
        for at in range(count):
            votes = 0
            for other in range(count):
                votes += seen[other] == seen[at]
            key = seen[at] - (votes << 32)
            if key < best and (sizes[seen[at]] < LARGEST or seen[at] == labels[u]):
                best = key
        sizes[labels[u]] -= 1
        labels[u] = best & 0xFFFFFFFF
        sizes[labels[u]] += 1


@kernel()
def _grouped(labels: Items, sizes: Items) -> Items:
    """A counting sort of the rows by label, with the labels in the order in which they appear."""
    places, order, free = np.full(len(labels), -1, np.int32), np.empty_like(labels), 0
    for row, label in enumerate(labels):
        if places[label] < 0:
            places[label], free = free, free + sizes[label]
        order[places[label]] = row
        places[label] += 1
    return order

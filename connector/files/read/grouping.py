"""Bringing the edges of each source together."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from offramp.connector.files.read.edges import EdgeTable
from offramp.engine.arrays import Items, Offsets
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.threads import in_parallel


def group(edges: EdgeTable, size: int) -> tuple[Offsets, Items]:
    """Where each source's rows start, and how many they are. They keep their order.

    Most exports go source by source, and stay as they are. Otherwise the columns are replaced,
    but for the sources, which are used up.
    """
    starts, counts = np.zeros(size, np.int64), np.zeros(size, np.int32)
    if _find_runs(edges.sources, starts, counts):
        return starts, counts
    starts, places = np.cumsum(counts, dtype=np.int64) - counts, edges.sources
    _place(places, starts.copy())

    def move(name: str) -> None:
        if (column := getattr(edges, name)) is not None:
            setattr(edges, name, moved := np.empty_like(column))
            _scatter(column, places, moved)

    for names in ("ranks", "scores"), ("targets", "lines"):  # Two at a time, to spare memory.
        in_parallel(move, names, len(places))
    return starts, counts


@kernel()
def _find_runs(sources: Items, starts: Offsets, counts: Items) -> bool:
    """Count each source's rows. Returns whether they all lie in one run from its start."""
    together, first = True, 0
    for row in range(1, len(sources) + 1):
        if row == len(sources) or sources[row] != sources[first]:
            together &= counts[sources[first]] == 0
            if together:
                starts[sources[first]] = first
            counts[sources[first]] += row - first
            first = row
    return together


@kernel()
def _place(sources: Items, free: Offsets) -> None:
    """Overwrite each row's source with the row that it is to move to."""
    for row in range(len(sources)):
        source = sources[row]
        sources[row] = free[source]
        free[source] += 1


@kernel()
def _scatter(column: NDArray[Any], places: Items, moved: NDArray[Any]) -> None:
    for row in range(len(column)):
        moved[np.uint32(places[row])] = column[row]

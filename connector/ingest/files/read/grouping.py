"""Grouping the edges by source, and going through the groups as matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from offramp.connector.ingest.files.read.edges import EdgeTable
from offramp.engine.arrays import Items, Offsets, blocks
from offramp.engine.linalg.threads import in_parallel

_Result = TypeVar("_Result")
_BLOCK_ENTRIES = 1 << 16


@dataclass
class EqualRankings:
    """Rankings of one length, so that each column of the edges is a matrix with a row for each."""

    sources: Items
    starts: Offsets
    length: int

    def get(self, column: NDArray[Any]) -> NDArray[Any]:
        """Return the block's part of a column. Treat it as read-only: it may be a view."""
        return column[self._rows()].reshape(-1, self.length)

    def put(self, column: NDArray[Any], values: NDArray[Any]) -> None:
        column[self._rows()] = values.ravel()

    def part(self, chosen: NDArray[Any]) -> "EqualRankings":
        return EqualRankings(self.sources[chosen], self.starts[chosen], self.length)

    def _rows(self) -> slice | Offsets:
        size = len(self.starts) * self.length
        if size and self.starts[-1] + self.length - self.starts[0] == size:
            return slice(self.starts[0], self.starts[0] + size)
        return (self.starts[:, None] + np.arange(self.length)).ravel()


@dataclass
class Groups:
    """Item u's edges are the `lengths[u]` rows from `starts[u]`."""

    starts: Offsets
    lengths: Items

    def map(self, work: Callable[[EqualRankings], _Result]) -> list[_Result]:
        """Call `work` on every ranking that is not empty, a block at a time, on several threads."""
        tasks = self._blocks(np.flatnonzero(self.lengths).astype(np.int32))
        return in_parallel(work, tasks, int(self.lengths.sum()))

    def only(self, chosen: NDArray[Any]) -> "Groups":
        """Return the rankings of some sources, given as a mask or as their numbers."""
        lengths = np.zeros_like(self.lengths)
        lengths[chosen] = self.lengths[chosen]
        return Groups(self.starts, lengths)

    def sample(self, count: int) -> list[EqualRankings]:
        """Return at most `count` of the rankings that have several entries, evenly spread."""
        sources = np.flatnonzero(self.lengths > 1).astype(np.int32)
        return self._blocks(sources[:: len(sources) // count + 1])

    def _blocks(self, sources: Items) -> list[EqualRankings]:
        keys = (self.lengths[sources].astype(np.int64) << 32) | self.starts[sources]
        sources = sources[np.argsort(keys, kind="stable")]
        tasks: list[EqualRankings] = []
        for alike in np.split(sources, np.flatnonzero(np.diff(self.lengths[sources])) + 1):
            length = int(self.lengths[alike[:1]].sum())
            parts = blocks(len(alike), _BLOCK_ENTRIES // (length + 1) + 1)
            tasks += (
                EqualRankings(alike[part], self.starts[alike[part]], length) for part in parts
            )
        return tasks


def group_by_source(edges: EdgeTable, size: int) -> Groups:
    """Reorder the edges so that each source's rows are adjacent, and keep their order among them.

    Most exports go source by source already, and are left as they are.
    """
    groups = Groups(np.zeros(size, np.int64), np.zeros(size, np.int32))
    changes = edges.sources[1:] != edges.sources[:-1]
    if len(edges.sources) and np.count_nonzero(changes) < size:
        firsts = np.append(0, np.flatnonzero(changes) + 1)
        groups.starts[edges.sources[firsts]] = firsts
        groups.lengths[edges.sources[firsts]] = np.diff(firsts, append=len(edges.sources))
    if groups.lengths.sum() == len(edges.sources):
        return groups
    # With the row in its low half, a plain sort of these keys is a stable sort of the sources.
    keys = edges.sources.astype(np.int64) << 32
    for block in blocks(len(keys)):
        keys[block] |= np.arange(block.start, block.stop)
    keys.sort()
    bounds = np.searchsorted(keys, np.arange(size + 1) << 32)
    keys &= 0xFFFFFFFF
    edges.take(keys)
    return Groups(bounds[:-1], np.diff(bounds).astype(np.int32))

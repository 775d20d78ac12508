"""Rankings from vectors, a tile of scores at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, Singles
from offramp.engine.graph.rankings import Rankings
from offramp.engine.linalg.compiled import kernel

Vectors = Singles
ROWS, COLUMNS = 1024, 2048
"""A tile is 8 MB, so that it is still in the cache when its best scores are picked."""


@dataclass(frozen=True)
class Space:
    """The score of v in the ranking of u is `queries[u] · candidates[v]`.

    An item whose query is all zeros gets no ranking, and one whose candidate is, no place in any.
    """

    queries: Vectors
    candidates: Vectors

    @classmethod
    def of_embeddings(cls, vectors: Vectors) -> "Space":
        """Cosine similarity. The vectors are scaled in place."""
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors, dtype=np.float64))[:, None]
        np.divide(vectors, lengths, out=vectors, where=lengths > 0, casting="same_kind")
        return cls(vectors, vectors)

    def nearest(self, sources: Items, among: Mask, count: int) -> tuple[Items, Floats]:
        """Each source's best candidates but itself, padded with NO_ITEM and a score of −∞."""
        return self._search(sources, *self._pool(among), count)

    def rankings(
        self,
        neutral: Mask,
        slots: int,
        spares: int,
        progress: Callable[[float], None] = lambda share: None,
    ) -> Rankings:
        """Each item's `slots` best candidates, and after them its `spares` best neutral ones.

        >>> space = Space.of_embeddings(np.float32([[1, 0], [1, 0.1], [1, 0.2], [1, 1]]))
        >>> space.rankings(np.array([False, False, False, True]), 1, 1).get(0)[0].tolist()
        [1, 3]
        """
        everyone = np.flatnonzero(self.queries.any(axis=1)).astype(np.int32)
        sides = (self._pool(~neutral), slots), (self._pool(neutral), slots + spares)
        lengths = np.zeros(len(neutral), np.int32)
        all_targets, all_scores = [np.empty(0, np.int32)], [np.empty(0)]
        for start in range(0, len(everyone), ROWS):
            sources = everyone[start : start + ROWS]
            found = [self._search(sources, *pool, count) for pool, count in sides]
            targets, scores = (np.hstack(halves) for halves in zip(*found, strict=True))
            order = np.lexsort((targets, -scores))
            targets, scores = (np.take_along_axis(a, order, axis=1) for a in (targets, scores))
            kept = targets != NO_ITEM
            kept[:, slots:] &= neutral[targets[:, slots:]]
            kept &= np.cumsum(kept, axis=1) <= slots + spares
            lengths[sources] = kept.sum(axis=1)
            all_targets.append(targets[kept])
            all_scores.append(np.maximum(scores[kept], 0).round(6))
            progress((start + len(sources)) / len(everyone))
        return Rankings(lengths, np.concatenate(all_targets), np.concatenate(all_scores))

    def _pool(self, among: Mask) -> tuple[Items, Vectors]:
        items = np.flatnonzero(among & self.candidates.any(axis=1)).astype(np.int32)
        return items, self.candidates[items]

    def _search(
        self, sources: Items, items: Items, vectors: Vectors, count: int
    ) -> tuple[Items, Floats]:
        best = np.full((len(sources), count), NO_ITEM, np.int32)
        scores = np.full((len(sources), count), -np.inf, np.float32)
        for top in range(0, len(sources), ROWS):
            rows = slice(top, top + ROWS)
            queries = self.queries[sources[rows]]
            for left in range(0, len(items), COLUMNS):
                columns = slice(left, left + COLUMNS)
                tile = queries @ vectors[columns].T
                _keep_best(tile, sources[rows], items[columns], best[rows], scores[rows])
        return best, scores.astype(np.float64)


@kernel()
def _keep_best(tile: Vectors, sources: Items, items: Items, best: Items, scores: Vectors) -> None:
    """Merge each row of a tile into that row's best so far. Of equals, the earlier stays ahead."""
    last = best.shape[1] - 1
    for row in range(len(tile)):
        for start in range(0, len(items), 128):
            run, bar, above = tile[row, start : start + 128], scores[row, last], 0
            # Few scores pass the bar, and this loop has no branch, so it takes many at once.
            for column in range(len(run)):
                above += run[column] > bar
            for column in range(len(run) if above else 0):
                score, item = run[column], items[start + column]
                if score > scores[row, last] and item != sources[row]:
                    at = last
                    while at > 0 and scores[row, at - 1] < score:
                        best[row, at], scores[row, at] = best[row, at - 1], scores[row, at - 1]
                        at -= 1
                    best[row, at], scores[row, at] = item, score

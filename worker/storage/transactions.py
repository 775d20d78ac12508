"""Cutting one commit into transactions that fit Neo4j's memory."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from offramp.connector.store.contract import TooLarge, Update

log = logging.getLogger(__name__)

MOST_WEIGHT = 150_000.0
"""Of one transaction, counted in edges. A full batch of lists with ten slots fits."""
_REGROWTH = 1.01


class PendingEntries:
    """Entries of one kind that are to be written, such as lists, each with its weight in edges."""

    def __init__(
        self,
        entries: Sequence[Any],
        weights: ArrayLike,
        put: Callable[[Update, Sequence[Any]], None],
        *,
        late: bool = False,
    ) -> None:
        """`put` adds entries to an update. A `late` part is kept for the last transaction."""
        self._entries, self.put, self.late = entries, put, late
        self._ends = np.concatenate([[0], np.cumsum(np.broadcast_to(weights, len(entries)))])
        self.done = 0

    @property
    def left(self) -> int:
        return len(self._entries) - self.done

    def weight(self, count: int) -> float:
        """Of the next `count` entries."""
        return float(self._ends[self.done + count] - self._ends[self.done])

    def fitting(self, room: float) -> int:
        """How many of the next entries weigh no more than this."""
        end = np.searchsorted(self._ends, self._ends[self.done] + room, "right")
        return max(int(end) - 1 - self.done, 0)

    def next(self, count: int) -> Sequence[Any]:
        return self._entries[self.done : self.done + count]


@dataclass
class Splitter:
    """Writes a commit in transactions of at most `limit` edges.

    The limit is halved when Neo4j runs out of memory, and grows back slowly.
    """

    limit: float = 0.0

    def __post_init__(self) -> None:
        self.limit = self.limit or MOST_WEIGHT

    def write(
        self,
        parts: Sequence[PendingEntries],
        begin: Callable[[bool], Update],
        commit: Callable[[Update], None],
        progress: Callable[[float], None] | None = None,
    ) -> None:
        """Write the parts in their order. `begin` makes an update, given whether it is the last."""
        total = _remaining(parts)
        while True:
            counts = self._choose(parts)
            last = all(count == part.left for part, count in counts.items())
            update = begin(last)
            for part, count in counts.items():
                if count:
                    part.put(update, part.next(count))
            update.divisible = sum(counts.values()) > 1
            try:
                commit(update)
            except TooLarge as error:
                self.limit = sum(part.weight(count) for part, count in counts.items()) / 2
                log.warning("%s Writing at most %.0f edges a transaction.", error, self.limit)
                continue
            self.limit = min(self.limit * _REGROWTH, MOST_WEIGHT)
            if last:
                return
            for part, count in counts.items():
                part.done += count
            if progress:
                progress(1 - _remaining(parts) / total)

    def _choose(self, parts: Sequence[PendingEntries]) -> dict[PendingEntries, int]:
        """How many entries of each part go into the next transaction: at least one in all."""
        if _remaining(parts) <= self.limit:
            return {part: part.left for part in parts}
        counts, room = dict.fromkeys(parts, 0), self.limit
        for part in (part for part in parts if part.left):
            begun = any(counts.values())
            if part.late and begun:
                break
            counts[part] = max(part.fitting(room), not begun)
            room -= part.weight(counts[part])
            if counts[part] < part.left:
                break
        return counts


def _remaining(parts: Sequence[PendingEntries]) -> float:
    return sum(part.weight(part.left) for part in parts)

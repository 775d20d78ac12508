"""Giving each distinct text a number, batch by batch, in a hash table with linear probing.

This is most of the work of reading edges. With Polars' `Categorical` in its place, the whole of
`offramp score` takes 1.7 times as long on ten million edges in Parquet (`benchmarks/reading.py`).

Texts are told apart by 96 bits of hash: among a billion ids, the chance that any two are confused
is below 1e-11.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.engine.arrays import Items, Offsets
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.prefetch import AHEAD, prefetch_neighbours

Hashes = NDArray[np.uint64]
_NUMBER = np.uint64(0xFFFFFFFF)
"""A slot is two words: one hash, then half of another with the number plus one in these bits."""


class Numbering:
    """
    >>> numbering = Numbering()
    >>> numbering.add(pl.Series(["b", "a", "b"]))[0].tolist(), numbering.names().to_list()
    ([0, 1, 0], ['b', 'a'])
    """

    def __init__(self) -> None:
        self._slots: Hashes = np.zeros((1024, 2), np.uint64)
        self._names: list[pl.Series] = [pl.Series("id", [], pl.String)]
        self.count = 0

    def add(self, texts: pl.Series) -> tuple[Items, Offsets]:
        """Return the number of each text, and the rows at which new texts first appear."""
        if 4 * (self.count + len(texts)) > 3 * len(self._slots):
            size = 1 << (4 * (self.count + len(texts)) // 3).bit_length()
            old, self._slots = self._slots, np.zeros((size, 2), np.uint64)
            _rehash(old, self._slots)
        numbers, new = self._numbers_of(texts, room=len(texts))
        if len(new):
            # A copy, since a selection would keep the whole batch's text alive.
            self._names.append((texts.gather(new) + "").alias("id"))
            self.count += len(new)
        return numbers, new

    def add_runs(self, texts: pl.Series) -> tuple[Items, Offsets]:
        """As `add`, with one look-up for each run of equal texts, if they come in runs."""
        changes = np.flatnonzero((texts[1:] != texts[:-1]).to_numpy())
        if 2 * len(changes) > len(texts):
            return self.add(texts)
        starts = np.append(0, changes + 1)[: len(texts)]
        numbers, new = self.add(texts[starts])
        return np.repeat(numbers, np.diff(starts, append=len(texts))), starts[new]

    def find(self, texts: pl.Series) -> Items:
        """Return the number of each text, or NO_ITEM."""
        return self._numbers_of(texts, room=0)[0]

    def names(self) -> pl.Series:
        return pl.concat(self._names, rechunk=True)

    def _numbers_of(self, texts: pl.Series, room: int) -> tuple[Items, Offsets]:
        first, second = (texts.hash(seed).to_numpy() for seed in (1, 2))
        numbers, new = np.empty(len(texts), np.int32), np.empty(room, np.int64)
        first.flags.writeable = second.flags.writeable = False  # One signature to compile.
        homes = (first & np.uint64(len(self._slots) - 1)).reshape(-1, 1)
        return numbers, new[: _look_up(self._slots, self.count, first, second, homes, numbers, new)]


@kernel(twin=True)
def _look_up(
    slots: Hashes,
    count: int,
    first: Hashes,
    second: Hashes,
    homes: Hashes,
    numbers: Items,
    new: Offsets,
) -> int:
    """Fill in `numbers` and the start of `new`, and return how many are new.

    `homes` has the slot at which each search starts. If `new` has no room, nothing is added.
    """
    mask, added = np.uint64(len(slots) - 1), 0
    for row in range(len(first)):
        prefetch_neighbours(slots, homes, row + AHEAD)
        at, check = homes[row, 0], second[row] & ~_NUMBER
        word = slots[at, 1]
        while word != 0 and (slots[at, 0] != first[row] or word & ~_NUMBER != check):
            at = (at + np.uint64(1)) & mask
            word = slots[at, 1]
        if word == 0 and len(new):
            new[added] = row
            added += 1
            word = check | np.uint64(count + added)
            slots[at, 0], slots[at, 1] = first[row], word
        numbers[row] = np.int64(word & _NUMBER) - 1
    return added


@kernel(twin=True)
def _rehash(old: Hashes, slots: Hashes) -> None:
    mask = np.uint64(len(slots) - 1)
    for row in range(len(old)):
        if old[row, 1] != 0:
            at = old[row, 0] & mask
            while slots[at, 1] != 0:
                at = (at + np.uint64(1)) & mask
            slots[at, 0], slots[at, 1] = old[row, 0], old[row, 1]

"""Giving each distinct text a number, batch by batch.

This is most of the work of reading edges, and Polars' joins and categoricals each take longer
than reading the file. Texts are told apart by 96 bits of hash: among a billion ids, the chance
that any two are confused is below 1e-11.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from offramp.engine.arrays import Items, Offsets
from offramp.engine.compiled import kernel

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
        """The number of each text, and the rows at which new texts first appear."""
        if 4 * (self.count + len(texts)) > 3 * len(self._slots):
            used = self._slots[self._slots[:, 1] != 0]
            hashes = np.empty((2, self.count), np.uint64)
            hashes[:, (used[:, 1] & _NUMBER) - 1] = used.T
            size = 1 << (4 * (self.count + len(texts)) // 3).bit_length()
            self._slots = np.zeros((size, 2), np.uint64)
            self._place(0, *hashes)
        numbers, new = self._place(self.count, *(texts.hash(seed).to_numpy() for seed in (1, 2)))
        if len(new):
            # A copy, since a selection would keep the whole batch's text alive.
            self._names.append((texts.gather(new) + "").alias("id"))
            self.count += len(new)
        return numbers, new

    def names(self) -> pl.Series:
        return pl.concat(self._names, rechunk=True)

    def _place(self, count: int, first: Hashes, second: Hashes) -> tuple[Items, Offsets]:
        numbers, new = np.empty(len(first), np.int32), np.empty(len(first), np.int64)
        first.flags.writeable = second.flags.writeable = False  # One signature to compile.
        homes = np.empty((256, 2), np.uint64)
        return numbers, new[: _look_up(self._slots, count, first, second, numbers, new, homes)]


@kernel()
def _look_up(
    slots: Hashes,
    count: int,
    first: Hashes,
    second: Hashes,
    numbers: Items,
    new: Offsets,
    homes: Hashes,
) -> int:
    """Fill in `numbers` and the start of `new`, and return how many are new."""
    mask, added = np.uint64(len(slots) - 1), 0
    for start in range(0, len(first), len(homes)):
        rows = range(start, min(start + len(homes), len(first)))
        # With no branch in this loop, the processor waits for many slots at once.
        for row in rows:
            at = first[row] & mask
            homes[row - start, 0], homes[row - start, 1] = slots[at, 0], slots[at, 1]
        for row in rows:
            at, check = first[row] & mask, second[row] & ~_NUMBER
            own, word = homes[row - start, 0], homes[row - start, 1]
            if word == 0:
                own, word = slots[at, 0], slots[at, 1]
            while word != 0 and (own != first[row] or word & ~_NUMBER != check):
                at = (at + np.uint64(1)) & mask
                own, word = slots[at, 0], slots[at, 1]
            if word == 0:
                new[added] = row
                added += 1
                word = check | np.uint64(count + added)
                slots[at, 0], slots[at, 1] = first[row], word
            numbers[row] = np.int64(word & _NUMBER) - 1
    return added

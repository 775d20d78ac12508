"""The array types the engine passes around."""

from collections.abc import Collection, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Items = NDArray[np.int32]
Offsets = NDArray[np.int64]
Mask = NDArray[np.bool_]
Small = NDArray[np.int16]

NO_ITEM = -1
"""Pads the rows of a block of lists."""

_Scalar = TypeVar("_Scalar", bound=np.generic)


def grown(array: NDArray[_Scalar], size: int, fill: float = 0) -> NDArray[_Scalar]:
    """The array itself if it has `size` rows, else a copy with room to spare."""
    if size <= len(array):
        return array
    larger = np.full((size + size // 4 + 16, *array.shape[1:]), fill, array.dtype)
    larger[: len(array)] = array
    return larger


def blocks(count: int, size: int = 1 << 16) -> Iterator[slice]:
    """Slices that cover `count` rows, so that work on many lists needs little memory at once."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def largest(values: Floats, count: int) -> Items:
    """Where the `count` largest values are, largest first. Ties go to the earlier place."""
    found = np.arange(len(values) if count > 0 else 0, dtype=np.int32)
    if 0 < count < len(values):
        # A partition is slow where most values are the same, as with zeros.
        rest = values[values > values.min()]
        least = np.partition(rest, -count)[-count] if len(rest) >= count else values.min()
        above = found[values > least]
        found = np.append(above, found[values == least][: count - len(above)])
    return found[np.argsort(-values[found], kind="stable")]


def among(items: Items, wanted: Collection[int]) -> list[int]:
    """The places of the wanted items, found by going through whichever is shorter."""
    if len(items) <= len(wanted):
        return [place for place, item in enumerate(items.tolist()) if item in wanted]
    found: list[int] = np.flatnonzero(np.isin(items, list(wanted))).tolist()
    return found


def places(lengths: Items) -> Offsets:
    """The rank of each entry, from 1, of rankings that lie one after another."""
    ends = np.cumsum(lengths, dtype=np.int64)
    return np.arange(1, lengths.sum() + 1) - np.repeat(ends - lengths, lengths)

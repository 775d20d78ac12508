"""The array types the engine passes around."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Items = NDArray[np.int32]
Offsets = NDArray[np.int64]
Mask = NDArray[np.bool_]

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

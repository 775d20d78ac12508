"""A bounded cache of the columns of F, kept current by rank-one updates."""

import numpy as np

from offramp.engine.arrays import Floats, Items
from offramp.engine.linalg.compiled import kernel

MOST_COLUMNS = 96
MOST_BYTES = 16 << 20
FEWEST_COLUMNS = 4
NEGLIGIBLE = 1e-10
"""A smaller update of a column is skipped, which adds only that much to its residual."""


class ColumnCache:
    """The least recently used column makes room for a new one."""

    def __init__(self, size: int) -> None:
        room = min(max(MOST_BYTES // (8 * max(size, 1)), FEWEST_COLUMNS), MOST_COLUMNS)
        self._store = np.empty((room, size))
        self._places: dict[int, int] = {}

    def __contains__(self, row: int) -> bool:
        return row in self._places

    def rows(self) -> list[int]:
        return list(self._places)

    def get(self, row: int) -> Floats:
        """A view of F[:, row], good until the cache next changes."""
        place = self._places[row] = self._places.pop(row)
        column: Floats = self._store[place]
        return column

    def put(self, row: int, column: Floats) -> None:
        if row not in self._places:
            full = len(self._places) == len(self._store)
            place = self._places.pop(next(iter(self._places))) if full else len(self._places)
            self._places[row] = place
        self.get(row)[:] = column

    def update(self, column: Floats, targets: Items, change: Floats) -> None:
        """x' = x + F'[:, u] · gᵀx for each cached x, where row u of M has gained g."""
        _update(self._store[: len(self._places)], column, targets, change)


@kernel(twin=True, allocates=False, fastmath=True)
def _update(store: Floats, column: Floats, targets: Items, change: Floats) -> None:
    for place in range(len(store)):
        x, step = store[place], 0.0
        for at in range(len(targets)):
            step += change[at] * x[targets[at]]
        if abs(step) > NEGLIGIBLE:
            for u in range(len(x)):
                x[u] += step * column[u]

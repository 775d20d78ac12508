"""The columns of F for the lists that an exchange may touch."""

from collections.abc import Iterator

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, Singles
from offramp.engine.linalg.column_estimates import estimate_columns
from offramp.engine.planners.smooth.region import Region
from offramp.engine.planners.smooth.tabu import NEARLY_A_TRAP, toggle

MOST_LISTS = 480
TOLERANCE = 3e-3
"""Divided by Z, this residual leaves the effect of a rewiring right to about 0.03 % of Z."""


class Pool:
    """Single precision is enough here, as every plan is solved afresh before it is believed."""

    def __init__(self, region: Region) -> None:
        self.region = region
        self.rows: Items = np.empty(0, np.int32)
        self._store: Singles = np.empty((min(MOST_LISTS, len(region.z)), len(region.z)), np.float32)

    @property
    def columns(self) -> Singles:
        return self._store[: len(self.rows)]

    def add(self, rows: Items) -> None:
        """Solve for the columns of these rows, as far as there is room."""
        region, first = self.region, len(self.rows)
        self.rows = np.array(list(dict.fromkeys([*self.rows, *rows]))[: len(self._store)], np.int32)
        tolerance = TOLERANCE * region.precision / region.z.max()
        estimate_columns(region.solver, self.rows[first:], tolerance, self.columns[first:])

    def move_to(self, chosen: Mask) -> None:
        """Give the pool's lists these choices, in the region too, by rank-one updates."""
        region, z = self.region, self.region.z.astype(np.float32)
        differs = chosen != region.chosen[self.rows]
        # Rewirings go first, so that no undo on the way closes a trap.
        for sign, moves in ((-1.0, differs & chosen), (1.0, differs & ~chosen)):
            for place, slot in zip(*np.nonzero(moves), strict=True):
                edge = self.rows[place], slot
                toggle(
                    self.columns, z, place, region.walk.columns[edge], sign * region.chances[edge]
                )
        region.choose(self.rows, chosen)
        region.z = z.astype(np.float64) if np.isfinite(z).all() else region.z

    def undos(self) -> Iterator[tuple[int, int, Floats]]:
        """Each chosen row and its target, with the z that undoing it alone would leave."""
        region = self.region
        for place, slot in zip(*np.nonzero(region.chosen[self.rows]), strict=True):
            u, column = self.rows[place], self.columns[place]
            p, v = region.chances[u, slot], region.walk.columns[u, slot]
            yield (
                u,
                v,
                region.z + column * (p * region.z[v] / max(1 - p * column[v], NEARLY_A_TRAP)),
            )

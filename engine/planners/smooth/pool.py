"""The columns of F for the lists that an exchange may touch."""

from collections.abc import Iterator

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Singles, Small
from offramp.engine.linalg.column_estimates import estimate_columns
from offramp.engine.planners.lean import Moves
from offramp.engine.planners.smooth.region import Region
from offramp.engine.planners.smooth.tabu import move_chance
from offramp.engine.planners.smooth.tabu_twin import NEARLY_A_TRAP

MOST_LISTS = 480
TOLERANCE = 3e-3
"""Divided by Z, this residual leaves the effect of a rewiring right to about 0.03 % of Z."""


class Pool:
    """Some lists of a region, each with its column of F.

    Single precision is enough here, as every plan is solved afresh before it is believed.
    """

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

    def move_to(self, choice: Small) -> None:
        """Give the pool's lists these choices, in the region too, by rank-one updates."""
        region, z, held = (
            self.region,
            self.region.z.astype(np.float32),
            self.region.choice[self.rows],
        )
        differs = choice != held if region.actions.differ else (choice >= 0) != (held >= 0)
        totals = region.lists.lean.of(self.rows).totals(held)
        # All old moves go before any new one comes, so that no step on the way closes a trap.
        for sign, side in (-1, held), (1, choice):
            for place, slot in zip(*np.nonzero(differs), strict=True):
                row, spare = int(self.rows[place]), side[place, slot]
                if (state := self._state(row, slot, spare)) == NO_ITEM:
                    continue
                chance, share, freed = self._slot(row, slot)
                spread = 0.0
                if spare >= 0:
                    chance *= share
                elif chance:
                    totals[place], spread = totals[place] + sign * freed, -sign * freed / chance
                old, new = (state, NO_ITEM) if sign < 0 else (NO_ITEM, state)
                p = chance / totals[place]
                move_chance(self.columns, z, place, row, old, new, p, 1.0, spread)
        region.choose(self.rows, choice)
        region.z = z.astype(np.float64) if np.isfinite(z).all() else region.z

    def undos(self) -> Iterator[tuple[int, int, Floats]]:
        """Each rewired row and slot, with the z that undoing it alone would leave."""
        region = self.region
        choice = region.choice[self.rows]
        totals = region.lists.lean.of(self.rows).totals(choice)
        for place, slot in zip(*np.nonzero(choice >= 0), strict=True):
            u, column = self.rows[place], self.columns[place]
            p, share, freed = self._slot(u, slot)
            states = u, region.lists.targets[u, slot], self._state(u, slot, choice[place, slot])
            weights = p / (totals[place] + freed), share, freed / p if p else 0.0
            undo = Moves._make(map(np.array, (*states, *weights)))
            first, returning = (float(undo.differences(x)) for x in (region.z, column))
            step = np.float64(first / max(1 - returning, NEARLY_A_TRAP))
            yield u, slot, region.z + column * step

    def _slot(self, row: int, slot: int) -> tuple[float, float, float]:
        """A slot's chance, and its r and d of `Lean`."""
        chance, lean = self.region.lists.chances[row, slot], self.region.lists.lean
        if not lean.matters:
            return chance, 1.0, 0.0
        return chance, lean.shares[row, slot], lean.freed[row, slot]

    def _state(self, row: int, slot: int, spare: int) -> int:
        """Where a slot leads under this choice for it, or NO_ITEM if that ends the walk."""
        lists = self.region.lists
        if spare < 0:
            return int(lists.targets[row, slot])
        return int(lists.exits[row, spare]) if lists.exits.shape[1] else NO_ITEM

"""How a swap changes a whole list's clicks when viewers lean towards harmful entries.

A spare draws the share r = 1 / (1 + (lean − 1) · h) of the clicks of the entry that it replaces.
The rest, d of all the list's clicks, spreads over the list. With p the chance of a slot's move to
the state v, and w the spare's state, a set S of swaps gives a list the value

    V(S) = (Σ_kept p · x_v + Σ_S p · r · x_w) / N        N = 1 − Σ_S d

So one more swap lowers V by (p · x_v − p · r · x_w − d · V) / N, which can be below 0.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Singles, Small
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Swaps


class Lean(NamedTuple):
    """One row a list. At a lean of 1 there are no rows."""

    shares: Floats
    """r for each slot."""
    freed: Floats
    """d for each slot."""
    outside: Floats
    """What each list's value has from moves to states that are not among the rows at hand."""

    @classmethod
    def read(cls, catalogue: Catalogue, items: Items, made: Mapping[int, Swaps] | None) -> "Lean":
        """Of these items' lists with the rewirings `made`, by default the catalogue's."""
        if catalogue.model.lean == 1:
            return NO_LEAN
        targets = catalogue.served_targets(items, made)
        shares = np.where(targets == NO_ITEM, 1.0, 1 / catalogue.lean_of(targets))
        freed = catalogue.click_block(items, targets) * (1 - shares)
        return cls(shares, freed, np.zeros(len(items)))

    @property
    def matters(self) -> bool:
        return len(self.outside) > 0

    def of(self, rows: Items) -> "Lean":
        return Lean(*(part[rows] for part in self)) if self.matters else self

    def totals(self, choice: Small) -> Floats:
        """N for each list, under a choice of spares for its slots."""
        if not self.matters:
            return np.ones(len(choice))
        return np.asarray(1 - self.freed.sum(axis=1, where=choice >= 0))


NO_LEAN = Lean(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))


class Moves(NamedTuple):
    """Single swaps, each as the change of rank one that it makes in one row u of M.

    With the swap, the row is less by p · (e_v − r · e_w − s · M_u), where s = d / p.
    """

    rows: Items
    targets: Items
    """v, the state that the upstream entry leads to."""
    exits: Items
    """w, the state that the spare leads to, or NO_ITEM."""
    chances: Floats
    """p, over the N that the list has once the swap is made or undone."""
    shares: Floats
    spreads: Floats

    def take(self, places: Items | list[int]) -> "Moves":
        return Moves._make(part[places] for part in self)

    def differences(self, x: Floats | Singles, own: Floats | float = 1.0) -> Floats:
        """What each swap takes from M_u · x, where x_u = `own` + M_u · x.

        `own` is 1 for z, and for the column of F that belongs to the row itself.
        """
        onward = np.where(self.exits == NO_ITEM, 0, x[self.exits])
        by_lean = (1 - self.shares) * onward - self.spreads * (x[self.rows] - own)
        return np.asarray(self.chances * (x[self.targets] - onward + by_lean))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, or 0 where the bottom is 0."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom != 0))

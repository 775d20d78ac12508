"""Undoing the rewirings that neither the budget for Z nor the one for exposure needs."""

from collections.abc import Callable, Sequence

import numpy as np

from offramp.engine.arrays import Floats
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.lists import Rewiring
from offramp.engine.planners.undo_bounds import Undos
from offramp.engine.scoring.exposure import Exposure

SAFETY = 0.7
"""Undos raise exposure by more than their first-order sum, so they get this share of the room."""
_NOISE = 1e-7

Undo = Callable[[Sequence[Rewiring]], list[Rewiring]]
"""Undoes those of some rewirings that Z can do without, and returns them."""


def give_back_within(
    catalogue: Catalogue, candidates: Sequence[Rewiring], limit: float, undo: Undo
) -> list[Rewiring]:
    """Undo some of these, the least useful first, and keep exposure within the limit.

    Exposure that is above the limit already may not rise. Returns what was undone.
    """
    swaps, exposure = catalogue.all_swaps(), Exposure(catalogue)
    rises = _rises(exposure, candidates)
    room = SAFETY * max(limit - exposure.total, 0.0)
    free = undo([rewiring for rewiring in candidates if rises[rewiring] <= room])
    free.sort(key=rises.__getitem__)
    fitting = np.cumsum([max(rises[rewiring], 0.0) for rewiring in free]) <= room
    count, highest = int(fitting.sum()), max(limit, exposure.total * (1 + _NOISE))
    while count:
        catalogue.restore(swaps)
        if (undone := undo(free[:count])) and Exposure(catalogue).total <= highest:
            return undone
        count //= 2
    catalogue.restore(swaps)
    return []


def give_back_least_useful(catalogue: Catalogue, count: int, undo: Undo) -> None:
    """Undo up to `count` of the rewirings that Z can do without, as raise exposure least."""
    swaps, active = catalogue.all_swaps(), catalogue.rewirings()
    rises = _rises(Exposure(catalogue), active)
    free = sorted(undo(active), key=rises.__getitem__)
    catalogue.restore(swaps)
    undo(free[:count])


def _rises(exposure: Exposure, rewirings: Sequence[Rewiring]) -> dict[Rewiring, float]:
    """To first order, what undoing each would add to exposure."""
    if not rewirings:
        return {}
    undos = Undos.of(exposure.transitions, rewirings)
    rises: Floats = exposure.views[undos.rows] * undos.first_rises(exposure.values, exposure.harm)
    return dict(zip(rewirings, rises.tolist(), strict=True))

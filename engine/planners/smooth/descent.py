"""A first plan: steepest descent on a smooth stand-in for Z."""

from collections import Counter

import numpy as np

from offramp.engine.arrays import Floats
from offramp.engine.planners.smooth.region import Region
from offramp.engine.planners.smooth.steps import follow_floor, step

POWER = 32
FAR = 0.7
"""Items below this share of Z wait, as k may run out before they matter."""
LEAST_GAIN = 1e-6
"""In shares of Z, summed over the items near the maximum. Less counts as no help."""
SMALL_GAIN = 1e-2
"""Before a rewiring that gains less is made for a budget, the floor is found."""
TINY_GAIN = 1e-4
FLOOR_VISITS = (1e-2, 1e-3, 1e-5)
"""The floor's choices are taken in the lists that are visited this often, one level at a time."""
DEEPEST_FALL = 3
"""A region is chosen again when its Z has fallen by this factor."""
FIRST_CHECK = 200
"""After so many rewirings, and each time they double, a region is checked for being too small."""
MOST_RETURNS = 3
"""A descent that comes back to the same choices more often than this is going round in a circle."""


def descend(region: Region) -> bool:
    """Rewire until the plan's limits, the worst items lie outside, or the floor changes the goals.

    Returns False if no rewiring helps any more, or none in so small a region.
    """
    planning, first, to_follow = region.planning, region.count, list(FLOOR_VISITS)
    target, check = planning.target or 0.0, FIRST_CHECK
    circle = _Circle()
    level = 0.0 if region.whole else max(region.outside, region.highest() / DEEPEST_FALL)
    if planning.objective == "total" and not region.whole:
        level = 0.0 if planning.target is None else region.outside
    while region.count < planning.k and not (region.count and planning.late()):
        planning.find_floor_if_large(region.count)
        if region.highest() <= 1.01 * target:  # Close enough for the last digits to decide.
            region.solve(1e-7)
        top = region.highest()
        elsewhere = region.count > first and top < level
        if reached(top, target) or elsewhere or region.goals is not planning.goals:
            break
        if circle.closes(region, top):
            return False
        if target and region.count - first >= check:
            if region.too_small():
                return False
            check *= 2
        slope, least = _slope(region, FAR * top), LEAST_GAIN * top
        if planning.budget is not None and planning.floor is None:
            if not step(region, slope, SMALL_GAIN * top):
                planning.find_floor()
            continue
        # Rewirings that gain little wait until no list gains more from a whole new choice.
        moved = step(region, slope, SMALL_GAIN * top) or step(region, slope, TINY_GAIN * top)
        if not moved and target and (region.whole or planning.goals is not None):
            # The worst items are about as low as they go, but the others can still be helped.
            moved = step(region, _slope(region, 0.0), TINY_GAIN * top, cautious=False)
            while to_follow and not moved:
                moved = follow_floor(region, to_follow.pop(0))
        moved = moved or step(region, slope, least)
        if not moved and target and region.whole:
            moved = step(region, _slope(region, 0.0), least, cautious=False)
        if not moved:
            return False
    return True


class _Circle:
    """Finds where a descent goes round in a circle.

    A graded item's list serves several states, and a move is chosen for one of them. What it does
    to the others can make the next move undo it.
    """

    def __init__(self) -> None:
        self._returns, self._lowest = Counter[int](), np.inf

    def closes(self, region: Region, top: float) -> bool:
        """Note the region's choices. True at the best of those that keep coming back."""
        key = hash(region.choice.tobytes())
        self._returns[key] += 1
        if (returns := self._returns[key]) == MOST_RETURNS:
            self._lowest = min(self._lowest, top)
        return returns > 2 * MOST_RETURNS or (
            returns > MOST_RETURNS and top <= 1.001 * self._lowest
        )


def reached(z: float, target: float) -> bool:
    """Whether z is within the target. It allows for less rounding than a reported z does."""
    return z <= target * (1 + 2e-13)


def _slope(region: Region, lowest: float) -> Floats:
    """The gradient of Σ (z/Z)^q; with a target T, of Σ max(z − 0.98 T, 0)²; or of Σ z.

    Here z is scaled to each item's goal, and items below `lowest` do not count.
    """
    z, target = region.scaled(), region.planning.target or 0.0
    if region.planning.objective == "total":
        return np.where(z > target, region.entries, 0.0)
    if target:
        slope = np.maximum(z - max(0.98 * target, lowest), 0) * region.scale
    else:
        slope = np.zeros(len(z))
        slope[z > lowest] = (z[z > lowest] / z.max()) ** (POWER - 1)
    return np.asarray(slope / (slope.max() or 1.0))

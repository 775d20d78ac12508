"""A first plan: steepest descent on a smooth stand-in for Z."""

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
"""A rewiring that gains less is made only if the budget is in reach."""
DEEPEST_FALL = 3
"""A region is chosen again when its Z has fallen by this factor."""
LEAST_SHARE = 1e-2
"""Of the squared excess, which a rewiring must remove where the budget is out of reach."""


def descend(region: Region) -> bool:
    """Rewire until the plan's limits, or until the worst items are outside the region.

    Returns False if no rewiring helps any more.
    """
    planning, first, followed = region.planning, region.count, False
    level = 0.0 if region.whole else max(region.outside, region.z.max() / DEEPEST_FALL)
    if planning.objective == "total" and not region.whole:
        level = 0.0 if planning.target is None else region.outside
    while planning.room(region.count) > 0 and not (region.count and planning.late()):
        target = planning.target or 0.0
        if region.z.max() <= 1.01 * target:  # Close enough for the last digits to decide.
            region.solve(1e-7)
        top = region.z.max()
        if reached(top, target) or (region.count > first and top < level):
            break
        slope, least = _slope(region, FAR * top), LEAST_GAIN * top
        moved = step(region, slope, SMALL_GAIN * top)
        if not moved and planning.in_vain():
            return False
        moved = moved or step(region, slope, least)
        if not moved and target and region.whole:
            moved, followed = not followed and follow_floor(region), True
            # Earlier rewirings block the worst items, but the others can still be helped.
            moved = moved or step(region, _slope(region, 0.0), least)
        if not moved:
            return False
    return True


def salvage(region: Region) -> None:
    """With the budget out of reach, make only rewirings that remove much of what is in excess.

    An item's excess is over the target or over its own floor, whichever is higher. The second pass
    leaves out the items that cannot meet the target, which could otherwise hide those that can.
    The rule looks only at the present z, so planning again and again soon adds nothing.
    """
    planning, target = region.planning, region.planning.target or 0.0
    floors, z = planning.find_floor().z, planning.segregation.z
    goals = np.maximum(1.02 * floors, 0.98 * target)
    for counted in (z > 0, floors < 0.9 * target):
        squares = np.square(np.maximum(z - goals, 0)) * counted
        outside, here = squares.sum() - squares[region.rows].sum(), counted[region.rows]
        while planning.room(region.count) > 0 and (region.z[here] > target).any():
            excess = np.maximum(region.z - goals[region.rows], 0) * here
            if not (most := excess.max()) > 0:
                break
            least = LEAST_SHARE * (outside + np.square(excess).sum()) / (2 * most)
            if not step(region, excess / most, least):
                break


def reached(z: float, target: float) -> bool:
    """Allows for less rounding than a reported z does."""
    return z <= target * (1 + 2e-13)


def _slope(region: Region, lowest: float) -> Floats:
    """The gradient of Σ (z/Z)^q; with a target T, of Σ max(z − 0.98 T, 0)²; or of Σ z."""
    z, target = region.z, region.planning.target or 0.0
    if region.planning.objective == "total":
        return np.where(z > target, region.entries, 0.0)
    if target:
        excess = np.maximum(z - max(0.98 * target, lowest), 0)
        return np.asarray(excess / excess.max())
    slope = np.zeros(len(z))
    slope[z > lowest] = (z[z > lowest] / z.max()) ** (POWER - 1)
    return slope

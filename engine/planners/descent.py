"""A first plan: steepest descent on a smooth stand-in for Z, many clusters at a time."""

import math

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, largest
from offramp.engine.compiled import kernel
from offramp.engine.planners.region import Region
from offramp.engine.solver import Solver

POWER = 32
BATCH_SHARE = 0.5
"""A batch takes rewirings that promise at least this share of what the best one does."""
LEAST_GAIN = 1e-6
"""In shares of Z, summed over the items near the maximum. Less counts as no help."""
LEAST_GAIN_IN_VAIN = 1e-2
"""The same, where the budget will be missed anyway."""
DEEPEST_FALL = 3
"""A region is chosen again when its Z has fallen by this factor."""


def descend(region: Region, *, past_obstacles: bool = False) -> bool:
    """Rewire until the plan's limits, or until the worst items are outside the region.

    Returns False if no rewiring helps any more. With `past_obstacles`, items that nothing helps
    are set aside instead, and the others above the target are lowered.
    """
    planning, first = region.planning, region.count
    active, followed = np.ones(len(region.z), bool), False
    level = 0.0 if region.whole else max(region.outside, region.z.max() / DEEPEST_FALL)
    if planning.objective == "total" and not region.whole:
        level = 0.0 if planning.target is None else region.outside
    while planning.room(region.count) > 0:
        target, top = planning.target or 0.0, region.z.max(where=active, initial=0.0)
        if top <= 1.01 * target:  # Close enough for the last digits to decide.
            region.solve(1e-7)
            top = region.z.max(where=active, initial=0.0)
        if reached(top, target) or (region.count > first and top < level):
            break
        if region.count and planning.late():
            break
        slope = _slope(region, active, top)
        moved = _step(region, slope, top)
        if not moved and target and region.whole and not (past_obstacles or followed):
            moved, followed = _follow_floor(region), True
        if moved:
            region.solve(1e-3)
            planning.report(region.count, max(region.z.max(), region.outside))
        elif past_obstacles:
            active &= region.z < 0.9 * top
        else:
            return False
    return True


def reached(z: float, target: float) -> bool:
    return z <= target * (1 + 1e-12)


def _slope(region: Region, active: Mask, top: float) -> Floats:
    """The gradient of Σ (z/Z)^q, or of Σ z, over the items that are above the target."""
    z, target = region.z, region.planning.target or 0.0
    if region.planning.objective == "total":
        return np.where(active & (z > target), region.entries, 0.0)
    near = active & (z > max(0.7 * top, 0.98 * target))
    slope = np.zeros(len(z))
    slope[near] = (z[near] / top) ** (POWER - 1)
    if target and HINGE:
        slope = np.maximum(z - 0.98 * target, 0) * active
        slope = (slope / slope.max()) ** HINGE
    return slope


HINGE = 0


def _step(region: Region, slope: Floats, top: float) -> bool:
    """Make one batch of rewirings, or failing that make room in lists that are full."""
    planning = region.planning
    least = top * LEAST_GAIN
    for tolerance in (3e-3, 1e-9):
        visits = region.visits(slope, tolerance)
        scores, slots = region.best_slots(visits)
        if scores.max() < top * LEAST_GAIN_IN_VAIN and planning.in_vain():
            least = top * LEAST_GAIN_IN_VAIN
        if scores.max() > max(least, 30 * tolerance * top):
            break
    room = planning.room(region.count)
    if scores.max() <= least:
        return _repack(region, visits, least, room)
    scores *= 1 + 1e-9 * planning.rng.random(len(scores))
    # One rewiring changes what its neighbours are worth, so a batch takes one from each cluster.
    leading = scores >= np.maximum(
        _best_nearby(region.walk.columns, scores), BATCH_SHARE * scores.max()
    )
    rows = largest(scores * leading, min(np.count_nonzero(leading), math.ceil(room / 4)))
    if len(rows) < (fewest := min(region.count // 50, room)):
        rows = largest(scores, min(fewest, np.count_nonzero(scores > least)))
    planning.runners_up += region.rows[largest(scores, len(rows) + 2)].tolist()
    region.flip(rows, slots[rows])
    return True


def _repack(region: Region, visits: Floats, least: float, room: int) -> bool:
    """One step of policy iteration on the lists where it gains most. It raises no z."""
    rows = np.flatnonzero(region.chosen.any(axis=1) | (visits * region.z > least)).astype(np.int32)
    counts = region.chosen[rows].sum(axis=1, dtype=np.int32)
    gains, chosen = region.repack(rows, counts + min(room, region.chosen.shape[1]), region.z)
    gains *= visits[rows]
    best = largest(gains, np.count_nonzero(gains > max(least, 0.1 * gains.max(initial=0.0))))
    best = best[np.cumsum(np.maximum(chosen[best].sum(axis=1) - counts[best], 0)) <= room]
    region.choose(rows[best], chosen[best])
    return len(best) > 0


def _follow_floor(region: Region) -> bool:
    """Take the floor's choices wherever its walks from the items above the target go.

    A choice may pay off only together with others in lists that no such walk visits yet.
    """
    planning = region.planning
    if planning.in_vain():
        return False
    floor, above = planning.find_floor(), region.z > (planning.target or 0.0)
    visits = Solver(floor.walk).solve(above.astype(np.float64), 1e-7, transposed=True)
    rows = np.flatnonzero(visits > 1e-5).astype(np.int32)
    gains, chosen = region.repack(rows, region.options.spare_counts[rows], floor.z)
    rows, chosen = rows[gains > 0], chosen[gains > 0]
    if not len(rows) or chosen.sum() - region.chosen[rows].sum() > planning.room(region.count):
        return False
    region.choose(rows, chosen)
    return True


@kernel()
def _best_nearby(columns: Items, scores: Floats) -> Floats:
    """The best score within two clicks of each row."""
    for _ in range(2):
        nearby = np.empty(len(scores))
        for u in range(len(scores)):
            best = scores[u]
            for slot in range(columns.shape[1]):
                score = scores[np.uint32(columns[u, slot])]
                best = score if score > best else best
            nearby[u] = best
        scores = nearby
    return scores

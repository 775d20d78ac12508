"""The moves of a descent: a batch of rewirings, or better choices for whole lists."""

import math

import numpy as np

from offramp.engine.arrays import Floats, Items, Small, largest
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners.batches import pick_batch
from offramp.engine.planners.smooth.region import Region

LOOSE, TIGHT = 3e-3, 1e-9


def step(region: Region, slope: Floats, least: float, *, cautious: bool = True) -> bool:
    """Make a batch of rewirings that each lower slope · z by more than `least`, to first order.

    Failing that, make room in lists that are full. Returns whether anything changed. Unless
    `cautious`, that may also put in spares that are not trusted.
    """
    planning, room = region.planning, region.planning.k - region.count
    for tolerance in (LOOSE, TIGHT):
        visits = region.visits(slope, tolerance)
        scores, slots = region.best_slots(visits)
        if max(scores.max(), least) > 3 * tolerance * region.z.max():
            break
    if room <= 0 or scores.max() <= least:
        return room > 0 and _repack(region, visits, least, room, cautious)
    scores *= 1 + 1e-9 * planning.rng.random(len(scores))
    rows = pick_batch(
        region.walk.columns, scores, least, math.ceil(room / 4), min(region.count // 50, room)
    )
    planning.runners_up += region.rows[largest(scores, len(rows) + 2)].tolist()
    choice = region.choice[rows]
    choice[np.arange(len(rows)), slots[rows]] = region.offers[rows, slots[rows]]
    return _move(region, rows, choice)


def follow_floor(region: Region, least_visits: float) -> bool:
    """Take the floor's choices in the lists that its walks from the items over their goal visit.

    A choice may pay off only together with others in lists that no such walk visits yet.
    """
    planning = region.planning
    floor = planning.find_floor()
    above = np.zeros(len(floor.z))
    above[region.rows] = region.scaled() > (planning.target or 0.0)
    visits = Solver(floor.walk).solve(above, least_visits / 100, transposed=True)[region.rows]
    rows = np.flatnonzero(visits > least_visits).astype(np.int32)
    most = region.lists.limits.spare_counts[rows]
    gains, choice = region.repack(rows, most, floor.z[region.rows], cautious=False)
    rows, choice = rows[gains > 0], choice[gains > 0]
    more = np.count_nonzero(choice >= 0) - np.count_nonzero(region.choice[rows] >= 0)
    return region.count + int(more) <= planning.k and _move(region, rows, choice)


def _repack(region: Region, visits: Floats, least: float, room: int, cautious: bool) -> bool:
    """One step of policy iteration on the lists where it gains most. It raises no z."""
    rows = np.flatnonzero(visits * region.z.max() > least).astype(np.int32)
    counts = (region.choice[rows] >= 0).sum(axis=1, dtype=np.int32)
    region.solve(1e-7)
    most = counts + min(room, region.choice.shape[1])
    gains, choice = region.repack(rows, most, region.z, cautious=cautious)
    more = np.maximum((choice >= 0).sum(axis=1) - counts, 0)
    gains *= visits[rows] / np.maximum(more, 1)
    best = largest(gains, int((gains > max(least, 0.1 * gains.max(initial=0.0))).sum()))
    best = best[np.cumsum(more[best]) <= room]
    return _move(region, rows[best], choice[best])


def _move(region: Region, rows: Items, choice: Small) -> bool:
    if len(rows):
        region.choose(rows, choice)
        region.solve(1e-3)
        region.planning.report(region.count, max(region.z.max(), region.outside))
    return len(rows) > 0

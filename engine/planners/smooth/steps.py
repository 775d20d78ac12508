"""The moves of a descent: a batch of rewirings, or better choices for whole lists."""

import math

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, largest
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners.smooth.region import Region

BATCH_SHARE = 0.5
"""A batch takes rewirings that promise at least this share of what the best one does."""
LOOSE, TIGHT = 3e-3, 1e-9


def step(region: Region, slope: Floats, least: float) -> bool:
    """Make a batch of rewirings that each lower slope · z by more than `least`, to first order.

    Failing that, make room in lists that are full. Returns whether anything changed.
    """
    planning, room = region.planning, region.planning.room(region.count)
    for tolerance in (LOOSE, TIGHT):
        visits = region.visits(slope, tolerance)
        scores, slots = region.best_slots(visits)
        if max(scores.max(), least) > 3 * tolerance * region.z.max():
            break
    if room <= 0 or scores.max() <= least:
        return room > 0 and _repack(region, visits, least, room)
    scores *= 1 + 1e-9 * planning.rng.random(len(scores))
    # One rewiring changes what its neighbours are worth, so a batch takes one from each cluster.
    bar = max(BATCH_SHARE * scores.max(), least)
    leading = scores >= np.maximum(_best_nearby(region.walk.columns, scores), bar)
    rows = largest(scores * leading, min(int(leading.sum()), math.ceil(room / 4)))
    if len(rows) < (fewest := min(region.count // 50, room)):
        rows = largest(scores, min(fewest, int((scores > least).sum())))
    planning.runners_up += region.rows[largest(scores, len(rows) + 2)].tolist()
    chosen = region.chosen[rows]
    chosen[np.arange(len(rows)), slots[rows]] = True
    return _move(region, rows, chosen)


def follow_floor(region: Region) -> bool:
    """Take the floor's choices wherever its walks from the items above the target go.

    A choice may pay off only together with others in lists that no such walk visits yet.
    """
    planning = region.planning
    floor, above = planning.find_floor(), region.z > (planning.target or 0.0)
    visits = Solver(floor.walk).solve(above.astype(np.float64), 1e-7, transposed=True)
    rows = np.flatnonzero(visits > 1e-5).astype(np.int32)
    gains, chosen = region.repack(rows, region.options.spare_counts[rows], floor.z)
    rows, chosen = rows[gains > 0], chosen[gains > 0]
    fits = chosen.sum() - region.chosen[rows].sum() <= planning.room(region.count)
    return bool(fits) and _move(region, rows, chosen)


def _repack(region: Region, visits: Floats, least: float, room: int) -> bool:
    """One step of policy iteration on the lists where it gains most. It raises no z."""
    rows = np.flatnonzero(visits * region.z.max() > least).astype(np.int32)
    counts = region.chosen[rows].sum(axis=1, dtype=np.int32)
    region.solve(1e-7)
    gains, chosen = region.repack(rows, counts + min(room, region.chosen.shape[1]), region.z)
    more = np.maximum(chosen.sum(axis=1) - counts, 0)
    gains *= visits[rows] / np.maximum(more, 1)
    best = largest(gains, int((gains > max(least, 0.1 * gains.max(initial=0.0))).sum()))
    best = best[np.cumsum(more[best]) <= room]
    return _move(region, rows[best], chosen[best])


def _move(region: Region, rows: Items, chosen: Mask) -> bool:
    if len(rows):
        region.choose(rows, chosen)
        region.solve(1e-3)
        region.planning.report(region.count, max(region.z.max(), region.outside))
    return len(rows) > 0


@kernel()
def _best_nearby(columns: Items, scores: Floats) -> Floats:
    """The best score among the rows that are up to two clicks ahead of each row, or one behind."""
    ahead, nearby = np.empty(len(scores)), np.zeros(len(scores))
    for u in range(len(scores)):
        best = scores[u]
        for slot in range(columns.shape[1]):
            best = max(best, scores[np.uint32(columns[u, slot])])
        ahead[u] = best
    for u in range(len(scores)):
        best = ahead[u]
        for slot in range(columns.shape[1] if scores[u] > 0 else 0):
            v = np.uint32(columns[u, slot])
            best, nearby[v] = max(best, ahead[v]), max(nearby[v], scores[u])
        nearby[u] = max(nearby[u], best)
    return nearby

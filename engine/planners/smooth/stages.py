"""The default planner: descend on a smooth stand-in for Z, exchange, and drop what is needless."""

import math

import numpy as np

from offramp.engine.arrays import Floats
from offramp.engine.planners.plan_state import PlanState
from offramp.engine.planners.smooth.descent import descend
from offramp.engine.planners.smooth.exchange import exchange
from offramp.engine.planners.smooth.region import ROWS, Region
from offramp.engine.planners.surplus import give_back

Edges = set[tuple[int, int]]

MOST_PASSES = 3
WINDOW = 128
"""How many lists of a plan one exchange takes up."""
MOST_WINDOWS = 4
MOST_EXCHANGED = 2_000
"""In a larger plan, exchanges in a few windows would save too small a share."""
MOST_DROPPED = 10_000
MOST_FAILED_DROPS = 300


def smooth(planning: PlanState) -> None:
    """Plan for the lowest Z that k allows, or for the target with the fewest rewirings."""
    segregation = planning.segregation
    start = segregation.z
    for _ in range(MOST_PASSES):
        stuck = _descend(planning)
        planning.used_up_k = planning.remaining <= 0
        needed = _exchange(planning, start)
        if planning.target is not None:
            _drop_needless(planning, planning.target, needed)
        # On a plateau that k is too small to lower, the rewirings are still a step towards that.
        elif planning.objective == "max" and (stuck or segregation.z.max() < 0.99999 * start.max()):
            _drop_needless(planning, segregation.max_outside_traps * (1 + 1e-7), needed)
        # What was dropped can be spent again.
        if stuck or planning.done():
            break


def _descend(planning: PlanState) -> bool:
    """Descend in ever larger regions. Returns whether nothing helped any more."""
    size, stuck = ROWS, False
    while not planning.done():
        region, count = Region(planning, size), len(planning.made)
        stuck = not descend(region)
        region.commit()
        if region.goals is not planning.goals:
            continue
        if region.whole:
            break
        if region.highest() < region.outside or stuck or region.count <= count:
            size *= 4
    return stuck


def _exchange(planning: PlanState, start: Floats) -> Edges:
    """Returns the rewirings that are known to be needed."""
    if not 0 < len(planning.made) <= MOST_EXCHANGED or planning.late():
        return set()
    region, before, lists = Region(planning, ROWS, start), _outcome(planning), planning.lists()
    needed: Edges = set()
    rows = np.flatnonzero((region.choice >= 0).any(axis=1)).astype(np.int32)
    for window in np.array_split(rows, math.ceil(len(rows) / WINDOW))[:MOST_WINDOWS]:
        if not planning.late():
            needed |= exchange(region, window)
    region.tidy()
    region.commit()
    # An undo raises z outside the region too, where the exchange could not see it.
    if not region.whole and _outcome(planning) > before:
        _descend(planning)
    if _outcome(planning) > before:
        planning.start_over(lists)
        return set()
    return needed


def _outcome(planning: PlanState) -> tuple[int, float, int]:
    """Orders plans, better first."""
    segregation = planning.segregation
    traps = int(np.count_nonzero(segregation.transitions.trapped))
    if planning.on_target():
        return traps, 0.0, len(planning.made)
    total = planning.objective == "total"
    return traps, float(segregation.z[planning.scale > 0].sum()) if total else planning.highest(), 0


def _drop_needless(planning: PlanState, limit: float, needed: Edges) -> None:
    """Undo what the plan turned out not to need. Of a very large plan, only the start is tried."""
    doubtful = [rewiring for rewiring in planning.made if rewiring[:2] not in needed]
    if not planning.late():
        undone = give_back(
            planning.segregation,
            limit,
            deadline=planning.deadline,
            candidates=doubtful[:MOST_DROPPED],
            most_failures=MOST_FAILED_DROPS,
        )
        planning.forget(undone)

"""The default planner: descend on a smooth stand-in for Z, exchange, and drop what is needless."""

import math

import numpy as np

from offramp.engine.arrays import Floats
from offramp.engine.planners.giving_back import give_back
from offramp.engine.planners.planning import Planning
from offramp.engine.planners.smooth.descent import descend, salvage
from offramp.engine.planners.smooth.exchange import exchange
from offramp.engine.planners.smooth.region import ROWS, Region

Edges = set[tuple[int, int]]

MOST_PASSES = 3
FEW = 50
"""So many rewirings of a catalogue go to lowering Z even for a budget out of reach."""
WINDOW = 128
"""How many lists of a plan one exchange takes up."""
MOST_WINDOWS = 4
MOST_EXCHANGED = 2_000
"""In a larger plan, exchanges in a few windows would save too small a share."""


def smooth(planning: Planning) -> None:
    segregation, openings = planning.segregation, planning.lists()
    start = segregation.z
    for _ in range(MOST_PASSES):
        stuck = (planning.floor is not None and planning.in_vain()) or _descend(planning)
        cut_short = planning.late() and not planning.in_doubt()
        if not (planning.on_target() or cut_short) and planning.in_vain():
            planning.start_over(openings)
            return _out_of_reach(planning, start)
        planning.spent = planning.remaining <= 0
        needed = _exchange(planning, start)
        if planning.target is not None:
            _drop_needless(planning, planning.target, needed)
        # On a plateau that k is too small to lower, the rewirings are still a step towards that.
        elif planning.objective == "max" and (stuck or segregation.z.max() < 0.99999 * start.max()):
            _drop_needless(planning, segregation.max_outside_traps * (1 + 1e-7), needed)
        # What was dropped can be spent again.
        if stuck or planning.done():
            break
    return None


def _out_of_reach(planning: Planning, start: Floats) -> None:
    """Lower Z with the catalogue's first few rewirings, and beyond those only where it pays well.

    This is short work, and a part of it would leave the caller to try again in vain.
    """
    k, deadline, kept = planning.k, planning.deadline, sum(map(len, planning.kept.values()))
    planning.k, planning.deadline = min(k, len(planning.made) + max(FEW - kept, 0)), None
    _descend(planning)
    planning.deadline = deadline
    needed = _exchange(planning, start)
    planning.k = k
    salvage(region := Region(planning, ROWS))
    region.commit()
    _drop_needless(planning, planning.target or 0.0, needed)


def _descend(planning: Planning) -> bool:
    """Descend in ever larger regions. Returns whether nothing helped any more."""
    size, stuck = ROWS, False
    while not planning.done():
        region, count = Region(planning, size), len(planning.made)
        stuck = not descend(region)
        region.commit()
        if region.whole or (stuck and planning.in_vain()):
            break
        if region.z.max() < region.outside or stuck or region.count <= count:
            size *= 4
    return stuck


def _exchange(planning: Planning, start: Floats) -> Edges:
    """Returns the rewirings that are known to be needed."""
    if not 0 < len(planning.made) <= MOST_EXCHANGED or planning.late():
        return set()
    region, before, lists = Region(planning, ROWS, start), _outcome(planning), planning.lists()
    needed: Edges = set()
    rows = np.flatnonzero(region.chosen.any(axis=1)).astype(np.int32)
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


def _outcome(planning: Planning) -> tuple[int, float, int]:
    """Orders plans, better first."""
    segregation, traps = planning.segregation, len(planning.segregation.transitions.traps)
    if planning.on_target():
        return traps, 0.0, len(planning.made)
    total = planning.objective == "total"
    return traps, float(segregation.z.sum()) if total else segregation.max_outside_traps, 0


def _drop_needless(planning: Planning, limit: float, needed: Edges) -> None:
    doubtful = [rewiring for rewiring in planning.made if rewiring[:2] not in needed]
    if not planning.late():
        segregation, deadline = planning.segregation, planning.deadline
        planning.forget(give_back(segregation, limit, deadline=deadline, candidates=doubtful))

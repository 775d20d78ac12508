"""The default planner: descend on a smooth stand-in for Z, exchange, and drop what is not needed."""

import numpy as np

from offramp.engine.planners.descent import descend
from offramp.engine.planners.exchange import exchange
from offramp.engine.planners.giving_back import give_back
from offramp.engine.planners.planning import Planning
from offramp.engine.planners.region import ROWS, Region

Edges = set[tuple[int, int]]

WINDOW = 128
"""How many lists of a plan one exchange takes up."""
MOST_WINDOWS = 4
MOST_EXCHANGED = 2_000
"""In a larger plan, exchanges in a few windows would save too small a share."""


def smooth(planning: Planning) -> None:
    segregation = planning.segregation
    start = segregation.max_outside_traps
    stuck = _descend(planning)
    worth_it = 0 < len(planning.made) <= MOST_EXCHANGED and not planning.late()
    needed = _exchange(planning) if worth_it else set()
    if planning.target is not None and not planning.done():
        _descend(planning, past_obstacles=True)
    end = segregation.max_outside_traps
    # On a plateau that k is too small to lower, the rewirings are still a step towards that.
    if planning.target is not None:
        _drop_needless(planning, planning.target, needed)
    elif planning.objective == "max" and (stuck or end < start * (1 - 1e-5)):
        _drop_needless(planning, end * (1 + 1e-7), needed)


def _descend(planning: Planning, *, past_obstacles: bool = False) -> bool:
    """Descend in ever larger regions. Returns whether nothing helped any more."""
    size, stuck = ROWS, False
    while not planning.done():
        region = Region(planning, size)
        stuck = not descend(region, past_obstacles=past_obstacles)
        count = len(planning.made)
        region.commit()
        if region.whole:
            break
        if region.z.max() < region.outside or stuck or past_obstacles or region.count <= count:
            size *= 4
    return stuck


def _exchange(planning: Planning) -> Edges:
    region = Region(planning)
    before, lists = _outcome(planning), planning.lists()
    needed: Edges = set()
    rows = np.flatnonzero(region.chosen.any(axis=1)).astype(np.int32)
    for window in np.array_split(rows, -(-len(rows) // WINDOW))[:MOST_WINDOWS]:
        if not planning.late():
            needed |= exchange(region, window)
    region.tidy()
    region.commit()
    # Undoing raises z outside the region too, which the region cannot see.
    if _outcome(planning) > before:
        planning.replace({source: {} for source in planning.lists()} | lists)
        return set()
    return needed


def _outcome(planning: Planning) -> tuple[int, float]:
    segregation, value = planning.segregation, 0.0
    if not planning.on_target():
        total = planning.objective == "total"
        value = float(segregation.z.sum()) if total else segregation.max_outside_traps
    return len(segregation.mirror.traps), value


def _drop_needless(planning: Planning, limit: float, needed: Edges) -> None:
    doubtful = [rewiring for rewiring in planning.made if rewiring[:2] not in needed]
    if not planning.late():
        segregation, deadline = planning.segregation, planning.deadline
        planning.forget(give_back(segregation, limit, deadline=deadline, candidates=doubtful))

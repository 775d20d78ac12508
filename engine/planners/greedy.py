"""The greedy algorithm of Fabbri et al., exact, without a dense F."""

import heapq

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, blocks
from offramp.engine.linalg.compiled import kernel
from offramp.engine.planners.lean import Lean, Moves, ratio
from offramp.engine.planners.plan_state import PlanState
from offramp.engine.scoring.segregation import Segregation

TOLERANCE = 1e-8
BOUND_TOLERANCE = 1e-7
TIE = 1e-7
"""Gains closer than this share of Z are taken as equal."""
SMALL_CHAIN = 500
"""With an escape or a lean the bounds are estimates, so up to this many rows all are tried."""
ESTIMATE_MARGIN = 1.5


def greedy(planning: PlanState) -> None:
    """Again and again, apply the allowed rewiring that lowers Z most.

    With a budget, an item that nothing lowers any further is set aside, and the others go on.
    """
    allowed, aside = planning.allowed(), np.zeros(len(planning.scale), bool)
    while not planning.done():
        if best := best_rewirings(planning, allowed, 1, aside):
            row, slot = best[0]
            if not planning.apply(row, slot):
                return
            allowed[row] = planning.allowed(np.array([row], np.int32))[0]
            if planning.segregation.transitions.spares_differ:
                allowed = planning.allowed()
        elif not set_aside(planning, aside):
            return


def set_aside(planning: PlanState, aside: Mask) -> bool:
    """Mark the worst item as one that cannot be lowered. Returns whether another still is over."""
    if planning.target is None:
        return False
    if planning.floor is None:
        planning.find_floor()
        return True
    scaled = planning.segregation.z * planning.scale * ~aside
    aside[scaled.argmax()] = True
    return bool((scaled[~aside] > planning.target * (1 + 1e-12)).any())


def best_rewirings(
    planning: PlanState, allowed: Mask, count: int, aside: Mask
) -> list[tuple[int, int]]:
    """The (row, slot) of the `count` rewirings that each lower Z most, best first.

    As f_vu ≥ f_vh · f_hu / f_hh, one row and one column of F for any item h bound every gain:

        Z − Z' ≤ Z − z_h + f_hu · z_v / (1/p + f_vh · f_hu / f_hh)

    Candidates are evaluated in the order of their bounds, and an item that turns out to be the
    new maximum becomes a further h. Where several items share the maximum and nothing lowers them
    all, the order is by the fall of the first; rewirings that do not reach it are left out.
    """
    segregation, scale = planning.segregation, planning.scale * ~aside
    z = segregation.z
    scaled = z * scale
    if not allowed.any() or scaled.max() <= (planning.target or 0.0):
        return []
    top, watched = float(scaled.max()), {int(scaled.argmax())}
    u, slots = (a.astype(np.int32) for a in np.nonzero(allowed))
    every = _moves(planning, u, slots)
    falls = _falls(segregation, int(scaled.argmax()), every) * scale[scaled.argmax()]
    left = np.flatnonzero(falls > TIE * top / 100).astype(np.int32)
    estimated = segregation.transitions.spares_differ or planning.catalogue.model.lean != 1
    margin = 1.0 if not estimated else 1e9 if len(z) <= SMALL_CHAIN else ESTIMATE_MARGIN
    bounds = falls[left] * margin
    best: list[tuple[float, float, int]] = []
    while len(left):
        edge = int(left[bounds.argmax()])
        column, same_list = segregation.column(int(u[edge]), TOLERANCE), u[left] == u[edge]
        some = every.take(left[same_list])
        steps = some.differences(z) / np.maximum(1 + some.differences(column), 1e-12)
        for other, step in zip(left[same_list].tolist(), steps.tolist(), strict=True):
            worst = _worst_after(z, column, step, scale)
            gain = top - (z[worst] - step * column[worst]) * scale[worst]
            heapq.heappush(best, (gain if gain > TIE * top else 0.0, falls[other], other))
            if other == edge:
                h = worst
        while len(best) > count:
            heapq.heappop(best)
        bar = best[0][0] + TIE * top if len(best) == count else -np.inf
        beats = (bounds > bar) & ~same_list
        left, bounds = left[beats], bounds[beats]
        if h not in watched and len(best) == count and len(np.unique(u[left[:200]])) > 2:
            watched.add(h)
            fall = margin * scale[h] * _falls(segregation, h, every.take(left))
            bounds = np.minimum(bounds, top - scaled[h] + fall)
            left, bounds = left[bounds > bar], bounds[bounds > bar]
    return [(int(u[edge]), int(slots[edge])) for _, _, edge in sorted(best, reverse=True)]


def _moves(planning: PlanState, rows: Items, slots: Items) -> Moves:
    """One more rewiring in each of these slots."""
    segregation = planning.segregation
    targets, chances = segregation.walk.columns[rows, slots], segregation.walk.weights[rows, slots]
    shares, freed = np.ones(len(rows)), np.zeros(len(rows))
    if planning.catalogue.model.lean != 1:
        distinct, places = np.unique(rows, return_inverse=True)
        lean = Lean.read(planning.catalogue, segregation.items[distinct], None)
        shares, freed = lean.shares[places, slots], lean.freed[places, slots]
    exits = _exits(planning, rows, slots)
    return Moves(rows, targets, exits, chances / (1 - freed), shares, ratio(freed, chances))


def _exits(planning: PlanState, rows: Items, slots: Items) -> Items:
    """The state that the spare for each of these slots leads to, or NO_ITEM."""
    exits = np.full(len(rows), NO_ITEM, np.int32)
    if planning.segregation.transitions.spares_differ:
        for block in blocks(len(rows)):
            distinct, places = np.unique(rows[block], return_inverse=True)
            exits[block] = planning.offers(distinct)[1][places, slots[block]]
    return exits


def _falls(segregation: Segregation, h: int, moves: Moves) -> Floats:
    """For each rewiring, the most by which it can lower z_h."""
    row, column = segregation.solver.row(h, BOUND_TOLERANCE), segregation.column(h, BOUND_TOLERANCE)
    visits = row[moves.rows]
    returning = moves.differences(column, 1.0 * (moves.rows == h)) * visits / column[h]
    return np.asarray(visits * moves.differences(segregation.z) / np.maximum(1 + returning, 0.1))


@kernel(twin=True, allocates=False)
def _worst_after(z: Floats, column: Floats, step: float, scale: Floats) -> int:
    worst, most = 0, -np.inf
    for u in range(len(z)):
        if (z[u] - step * column[u]) * scale[u] > most:
            worst, most = u, (z[u] - step * column[u]) * scale[u]
    return worst

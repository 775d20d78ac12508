"""The greedy algorithm of Fabbri et al., exact, without a dense F."""

import heapq

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask
from offramp.engine.linalg.compiled import kernel
from offramp.engine.planners.planning import Planning
from offramp.engine.scoring.segregation import Segregation

TOLERANCE = 1e-8
BOUND_TOLERANCE = 1e-7
TIE = 1e-7
"""Gains closer than this share of Z are taken as equal."""


def greedy(planning: Planning) -> None:
    """Again and again, apply the allowed rewiring that lowers Z most."""
    allowed = planning.allowed()
    while not planning.done():
        best = best_rewirings(planning.segregation, allowed, 1)
        if not best:
            return
        row, slot = best[0]
        planning.apply(row, slot)
        allowed[row] = planning.allowed(np.array([row], np.int32))[0]


def best_rewirings(segregation: Segregation, allowed: Mask, count: int) -> list[tuple[int, int]]:
    """The (row, slot) of the `count` rewirings that each lower Z most, best first.

    As f_vu ≥ f_vh · f_hu / f_hh, one row and one column of F for any item h bound every gain:

        Z − Z' ≤ Z − z_h + f_hu · z_v / (1/p + f_vh · f_hu / f_hh)

    Candidates are evaluated in the order of their bounds, and an item that turns out to be the
    new maximum becomes a further h. Where several items share the maximum and nothing lowers them
    all, the order is by the fall of the first; rewirings that do not reach it are left out.
    """
    walk, z = segregation.walk, segregation.z
    if not allowed.any():
        return []
    top, watched = float(z.max()), {int(z.argmax())}
    u, slots = (a.astype(np.int32) for a in np.nonzero(allowed))
    v, p = walk.columns[allowed], walk.weights[allowed]
    falls = _falls(segregation, int(z.argmax()), u, v, p)
    left = np.flatnonzero(falls > TIE * top / 100)
    bounds = falls[left]
    best: list[tuple[float, float, int]] = []
    while len(left):
        edge = int(left[bounds.argmax()])
        column, same_list = segregation.column(int(u[edge]), TOLERANCE), u[left] == u[edge]
        for other in left[same_list].tolist():
            step = z[v[other]] / (1 / p[other] + column[v[other]])
            worst = _worst_after(z, column, step)
            gain = top - (z[worst] - step * column[worst])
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
            bounds = np.minimum(
                bounds, top - z[h] + _falls(segregation, h, u[left], v[left], p[left])
            )
            left, bounds = left[bounds > bar], bounds[bounds > bar]
    return [(int(u[edge]), int(slots[edge])) for _, _, edge in sorted(best, reverse=True)]


def _falls(segregation: Segregation, h: int, u: Items, v: Items, p: Floats) -> Floats:
    """For each rewiring (u, v), the most by which it can lower z_h."""
    row, column = segregation.solver.row(h, BOUND_TOLERANCE), segregation.column(h, BOUND_TOLERANCE)
    return np.asarray(row[u] * segregation.z[v] / (1 / p + column[v] * row[u] / column[h]))


@kernel()
def _worst_after(z: Floats, column: Floats, step: float) -> int:
    worst, most = 0, -np.inf
    for u in range(len(z)):
        if z[u] - step * column[u] > most:
            worst, most = u, z[u] - step * column[u]
    return worst

"""The greedy algorithm of Fabbri et al., exact, without a dense F."""

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, largest
from offramp.engine.compiled import kernel
from offramp.engine.planners.planning import Planning
from offramp.engine.segregation import Segregation

TOLERANCE = 1e-8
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
    rows, slots = (a.astype(np.int32) for a in np.nonzero(allowed & (walk.weights > 0)))
    if not len(rows):
        return []
    top, watched = float(z.max()), {int(z.argmax())}
    edges = rows, walk.columns[rows, slots], walk.weights[rows, slots]
    falls = _falls(segregation, int(z.argmax()), *edges)
    useful = falls > TIE * top / 100
    rows, slots, falls = rows[useful], slots[useful], falls[useful]
    targets, chances = edges[1][useful], edges[2][useful]
    bounds, gains = falls.copy(), np.full(len(rows), -np.inf)
    bar = -np.inf
    while len(rows) and bounds[at := int(bounds.argmax())] > bar + TIE * top:
        column = segregation.column(int(rows[at]), TOLERANCE)
        for edge in range(*np.searchsorted(rows, [rows[at], rows[at] + 1])):
            step = z[targets[edge]] / (1 / chances[edge] + column[targets[edge]])
            worst = _worst_after(z, column, step)
            gains[edge], bounds[edge] = top - (z[worst] - step * column[worst]), -np.inf
            if edge == at:
                h = worst
        bar = float(np.partition(gains, -count)[-count]) if count <= len(gains) else -np.inf
        if h not in watched and np.count_nonzero(bounds > bar + TIE * top) > 2:
            watched.add(h)
            more = top - z[h] + _falls(segregation, h, rows, targets, chances)
            bounds = np.minimum(bounds, more)
    best = largest(
        np.where(gains > TIE * top, gains, gains + falls / falls.max(initial=1) - 2), count
    )
    return [(int(rows[at]), int(slots[at])) for at in best if np.isfinite(gains[at])]


def _falls(segregation: Segregation, h: int, u: Items, v: Items, p: Floats) -> Floats:
    """For each rewiring (u, v), the most by which it can lower z_h."""
    row = segregation.solver.row(h, TOLERANCE)
    column = segregation.column(h, TOLERANCE)
    return row[u] * segregation.z[v] / (1 / p + column[v] * row[u] / column[h])


@kernel()
def _worst_after(z: Floats, column: Floats, step: float) -> int:
    worst, most = 0, -np.inf
    for u in range(len(z)):
        if z[u] - step * column[u] > most:
            worst, most = u, z[u] - step * column[u]
    return worst

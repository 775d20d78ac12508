"""The part of the walk that a plan works on, where a rewiring can be tried and taken back."""

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, largest
from offramp.engine.graph.options import Limits, RewiringOptions
from offramp.engine.linalg.compiled import kernel
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners.knapsack import best_cuts, cuts_left
from offramp.engine.planners.planning import Planning

ROWS = 20_000
"""The size of a region, unless it proves too small."""
SMALL_WALK = 2_000
"""Up to here, solves are too cheap to be worth any loss of accuracy."""
RARE_VISITS = 1e-3


class Region:
    """The worst items and those that their walks visit most. Outside, z is held as it is.

    Rewirings only lower z, so the region's z errs on the high side, and the cost of planning does
    not grow with the catalogue. `chosen` marks the slots that this plan has rewired, and nothing
    reaches the catalogue before `commit`.
    """

    def __init__(self, planning: Planning, size: int, earlier: Floats | None = None):
        """Given an `earlier` z, it also takes in the items that an undo could bring back."""
        self.planning, catalogue, transitions = (
            planning,
            planning.catalogue,
            planning.segregation.transitions,
        )
        made = np.array(planning.made, np.int32).reshape(-1, 3)
        z, sources, removed = planning.segregation.z, *transitions.rows[made[:, :2]].T.copy()
        inside, visits = _select(planning, size, sources, earlier)
        inside[sources] = inside[removed] = True
        self.rows = np.flatnonzero(inside).astype(np.int32)
        self.whole = len(self.rows) == len(z)
        self.outside = float(z.max(where=~inside, initial=0.0))
        self.z = z[self.rows]

        # The walk as it was before this plan, and then the plan's rewirings on top of it.
        self.walk, at = transitions.walk.take(self.rows), np.searchsorted(self.rows, sources)
        upstream = transitions.read(sources, upstream=True)
        slots = (upstream.columns == removed[:, None]) & (upstream.weights > 0)
        edges = at, slots.argmax(axis=1)
        self.walk.columns[edges] = removed
        self.walk.renumber(self.rows, len(z))
        self.chances = self.walk.weights.copy()
        self.chances[edges] = upstream.weights[slots]
        self.chosen: Mask = np.zeros(self.chances.shape, bool)
        self.chosen[edges] = True
        self._committed, self._order = self.chosen.copy(), at.tolist()
        self.count = len(made)

        zeros = np.zeros(len(self.z))
        self.solver, self._b = Solver(self.walk), -self.walk.residual(self.z, zeros)
        self.entries = zeros + 1
        """How many walks start at each item or enter the region there. Σ z follows entries · z."""
        if visits is not None:
            self.entries = -self.walk.residual(visits[self.rows], zeros, transposed=True)
        self.options = RewiringOptions.of(catalogue, transitions.items[self.rows], planning.kept)
        self.options.free &= self.chances > 0
        self.limits = self.options.limits(catalogue.model.tau)
        self.allowed = self.options.allowed(catalogue.model.tau)
        """The slots that can be flipped: rewired, or undone if they are chosen."""
        _allow(at.astype(np.int32), self.chosen, self.limits, self.allowed)
        self.precision = 1e-4 if len(self.z) <= SMALL_WALK else 1.0
        """Scales the tolerance of every solve."""

    def choose(self, rows: Items, chosen: Mask) -> None:
        """Replace the choices of these lists. z is stale until `solve`."""
        changed = (chosen != self.chosen[rows]).any(axis=1)
        rows, chosen = rows[changed], chosen[changed]
        self.count += int(chosen.sum() - self.chosen[rows].sum())
        self.chosen[rows] = chosen
        self.walk.reweigh(rows, self.chances[rows] * ~chosen)
        self._order += rows.tolist()
        _allow(rows.astype(np.int32), self.chosen, self.limits, self.allowed)

    def solve(self, tolerance: float) -> None:
        self.z = self.solver.solve(self._b, tolerance * self.precision, self.z)

    def visits(self, starts: Floats, tolerance: float) -> Floats:
        """y = Fᵀ·starts. Rewiring (u, v) lowers starts · z by about y_u · p · z_v."""
        return self.solver.solve(starts, tolerance * self.precision, transposed=True)

    def best_slots(self, visits: Floats) -> tuple[Floats, Items]:
        """For each row, the largest y_u · p · z_v of an allowed rewiring, and its slot."""
        return _best_slots(self.walk.columns, self.walk.weights, self.allowed, self.z, visits)

    def repack(self, rows: Items, spares: Items, z: Floats) -> tuple[Floats, Mask]:
        """The best choice of at most so many slots in each list, and what it gains in Σ p · z_v."""
        limits, gains = self.limits.of(rows), self.chances[rows] * z[self.walk.columns[rows]]
        np.minimum(limits.spare_counts, spares, out=limits.spare_counts)
        cuts, exact = np.empty_like(gains), np.ones(len(rows), bool)
        best_cuts(gains, limits, exact, cuts)
        gain = (gains * (cuts - self.chosen[rows])).sum(axis=1)
        return np.where(exact & (gain > 1e-5 * z[rows]), gain, 0.0), cuts > 0

    def tidy(self) -> None:
        """Move each list's rewirings to its best slots, which raises no z."""
        self.solve(1e-7)
        rows = np.flatnonzero(self.chosen.any(axis=1)).astype(np.int32)
        gains, chosen = self.repack(rows, self.chosen[rows].sum(axis=1, dtype=np.int32), self.z)
        self.choose(rows[gains > 0], chosen[gains > 0])

    def commit(self) -> None:
        """Hand the choices to the catalogue. In each list the best spare takes the best rank."""
        items, changed = self.planning.segregation.items, {}
        for row in dict.fromkeys(self._order):
            if (self.chosen[row] != self._committed[row]).any():
                removed = items[self.rows[self.walk.columns[row, self.chosen[row]]]].tolist()
                spares = self.options.spares[row].tolist()
                changed[int(items[self.rows[row]])] = dict(zip(removed, spares, strict=False))
        self.planning.replace(changed)


def _select(
    planning: Planning, size: int, sources: Items, earlier: Floats | None
) -> tuple[Mask, Floats | None]:
    """Which rows matter most, and for the total objective the visits from all of them."""
    z, target = planning.segregation.z, planning.target
    # With a target, a first look at where it is missed often spares most of even a modest walk.
    if len(z) <= (SMALL_WALK if size == ROWS and target is not None else size):
        return np.ones(len(z), bool), None
    total, level = planning.objective == "total", target or z.max()
    starts = np.ones(len(z)) if total else (z / z.max()) ** 4
    if target is not None and not total:
        starts = np.where(z > 0.9 * min(target, z.max()), starts + 0.01, 0.0)
    if earlier is not None and not total:
        starts += 0.1 * (earlier > level)
        starts[sources] += 1
    visits = planning.segregation.solver.solve(starts, RARE_VISITS, transposed=True)
    inside = np.zeros(len(z), bool)
    inside[largest(visits * z if total else visits, size)] = True
    if size == ROWS:
        inside &= visits > RARE_VISITS
    worst = largest(z, size // 4)
    inside[worst[starts[worst] > 0]] = True
    return inside, visits if total else None


@kernel()
def _allow(rows: Items, chosen: Mask, limits: Limits, allowed: Mask) -> None:
    for u in rows:
        cuts_left(u, chosen, limits, allowed)


@kernel()
def _best_slots(
    columns: Items, weights: Floats, allowed: Mask, z: Floats, visits: Floats
) -> tuple[Floats, Items]:
    scores, slots = np.zeros(len(z)), np.zeros(len(z), np.int32)
    for u in range(len(z)):
        best = 0.0
        for slot in range(columns.shape[1] if visits[u] > 0 else 0):
            gain = allowed[u, slot] * weights[u, slot] * z[np.uint32(columns[u, slot])]
            if gain > best:
                best, slots[u] = gain, slot
        scores[u] = best * visits[u]
    return scores, slots

"""Lower bounds on what undoing a rewiring does to z, from the items near it alone."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from offramp.engine.arrays import Floats, Items, Offsets, blocks
from offramp.engine.graph.lists import Rewiring
from offramp.engine.linalg.column_estimates import estimate_columns
from offramp.engine.linalg.compiled import kernel
from offramp.engine.scoring.segregation import Segregation

SMALLEST_PUSH = 1e-3
"""As a share of the first."""
WORK = 100_000
"""Edges that one push may follow. Where that decides nothing, the undo has a wide reach."""
EXACT = 1e-6
MARGIN = 1e-3
"""By this share an estimate must pass a ceiling to be believed."""
BATCH = 16


class UndoBounds:
    """Undoing (u, v) raises z by the d that solves d = M'·d + e_u · p · z_v.

    All terms of that series are positive, so any part of it is a lower bound, and pushing it
    backwards from u can stop at the first item that passes its ceiling. Later undos only add
    edges, so the bounds stay valid.
    """

    def __init__(self, segregation: Segregation, rewirings: Sequence[Rewiring], ceilings: Floats):
        transitions, self._segregation, self._ceilings = (
            segregation.transitions,
            segregation,
            ceilings,
        )
        self._u, self._v = transitions.rows[np.array(rewirings, np.int32)[:, :2]].T.copy()
        upstream = transitions.read(self._u, upstream=True)
        self._p = (upstream.weights * (upstream.columns == self._v[:, None])).sum(axis=1)
        self._scratch = np.zeros((2, len(ceilings))), np.zeros((2, len(ceilings)), np.int32)

    def by_promise(self) -> list[int]:
        """The rewirings whose source can bear the first term, those with most room first."""
        z = self._segregation.z
        firsts = (z[self._u] + self._p * z[self._v]) / self._ceilings[self._u]
        order: list[int] = np.argsort(firsts)[: np.count_nonzero(firsts <= 1 + EXACT)].tolist()
        return order

    def peaks(self, some: list[int], *, together: bool) -> dict[int, float]:
        """Those that may not be needed, each with about the largest z' / ceiling that it causes.

        With `together`, each must also leave room for those before it.
        """
        z, peaks, wide = self._segregation.z.copy(), {}, []
        for at in some:
            edge = self._u[at], self._v[at], self._p[at]
            peak, whole = _push(*self._inward, *edge, z, self._ceilings, *self._scratch, together)
            if peak <= 1 + EXACT and whole:
                peaks[at] = peak
            elif peak <= 1 + EXACT:
                wide.append(at)
        for block in blocks(len(wide), BATCH):
            rows, solver = self._u[wide[block]], self._segregation.solver
            columns = np.empty((len(rows), len(z)), np.float32)
            estimate_columns(solver, rows, 3 * MARGIN / z.max(), columns)
            for at, column in zip(wide[block], columns, strict=True):
                p, v = self._p[at], self._v[at]
                raised = z + column * (p * z[v] / max(1 - p * column[v], 0.01))
                if (peak := float((raised / self._ceilings).max())) <= 1 + MARGIN:
                    peaks[at], z = peak, raised if together else z
        return peaks

    @cached_property
    def _inward(self) -> tuple[Offsets, Items, Floats]:
        return _inward(self._segregation.walk.columns, self._segregation.walk.weights)


@kernel()
def _inward(columns: Items, weights: Floats) -> tuple[Offsets, Items, Floats]:
    """Mᵀ as compressed rows."""
    n, slots = columns.shape
    starts = np.zeros(n + 2, np.int64)
    for u in range(n):
        for slot in range(slots):
            starts[columns[u, slot] + 2] += weights[u, slot] > 0
    for v in range(n + 1):
        starts[v + 1] += starts[v]
    sources, values = np.empty(starts[n + 1], np.int32), np.empty(starts[n + 1])
    for u in range(n):
        for slot in range(slots):
            if weights[u, slot] > 0:
                at = starts[columns[u, slot] + 1]
                sources[at], values[at] = u, weights[u, slot]
                starts[columns[u, slot] + 1] += 1
    return starts, sources, values


@kernel()
def _push(
    starts: Offsets,
    sources: Items,
    values: Floats,
    u: int,
    v: int,
    p: float,
    z: Floats,
    ceilings: Floats,
    amounts: Floats,
    marks: Items,
    keep: bool,
) -> tuple[float, bool]:
    """Push whatever is near the largest residual, pass after pass. Leaves the scratch zeroed.

    Returns the peak, and whether the push ran its course. `keep` adds a rise that fits to z.
    """
    rise, residual, seen, touched = amounts[0], amounts[1], marks[0], marks[1]
    residual[u], seen[u], touched[0], count = p * z[v], 1, u, 1
    most, peak, work = residual[u], 0.0, WORK
    while work > 0 and peak <= 1 + EXACT and most > SMALLEST_PUSH * p * z[v]:
        threshold, most = most / 8, 0.0
        work -= count
        for at in range(count):
            h = touched[at]
            mass = residual[h]
            if mass < threshold:
                continue
            rise[h], residual[h] = rise[h] + mass, 0.0
            peak = max(peak, (z[h] + rise[h]) / ceilings[h])
            work -= starts[h + 1] - starts[h]
            residual[u] += p * mass * (h == v)
            for edge in range(starts[h], starts[h + 1]):
                source = np.uint32(sources[edge])
                residual[source] += values[edge] * mass
                if not seen[source]:
                    seen[source], touched[count] = 1, source
                    count += 1
        for at in range(count):
            most = max(most, residual[touched[at]])
    for at in range(count):
        h = touched[at]
        peak = max(peak, (z[h] + rise[h] + residual[h]) / ceilings[h])
    for at in range(count):
        h = touched[at]
        if keep and work > 0 and peak <= 1 + EXACT:
            z[h] += rise[h] + residual[h]
        rise[h], residual[h], seen[h] = 0.0, 0.0, 0
    return peak, work > 0

"""Lower bounds on what undoing a rewiring does to z, from the items near it alone."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Offsets, blocks
from offramp.engine.graph.lists import Rewiring
from offramp.engine.linalg.column_estimates import estimate_columns
from offramp.engine.linalg.compiled import kernel
from offramp.engine.planners.lean import Moves, ratio
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.scoring.transitions import TransitionMatrix

SMALLEST_PUSH = 1e-3
"""A push ends when what is left to spread is below this share of its first term."""
WORK = 100_000
"""Edges that one push may follow. Where that decides nothing, the undo has a wide reach."""
EXACT = 1e-6
MARGIN = 1e-3
"""By this share an estimate must pass a ceiling to be believed."""
BATCH = 16


class Undos(Moves):
    """What undoing each of some rewirings does to M: in its row, a chance moves to the target.

    That chance is 0 for a list that has no row, as that of a neutral item at an escape of 1.
    """

    @classmethod
    def of(cls, transitions: TransitionMatrix, rewirings: Sequence[Rewiring]) -> "Undos":
        sources, removed, added = np.array(rewirings, np.int32).reshape(-1, 3).T.copy()
        known = transitions.rows[sources] != NO_ITEM
        rows, targets = np.zeros((2, len(sources)), np.int32)
        exits, chances = np.full(len(sources), NO_ITEM, np.int32), np.zeros(len(sources))
        rows[known] = transitions.rows[sources[known]]
        upstream = transitions.read(rows[known], {})
        slots = transitions.catalogue.upstream_block(sources[known])[0] == removed[known, None]
        at = np.nonzero(slots)
        targets[known], chances[known] = upstream.columns[at], upstream.weights[at]
        exits[known] = transitions.exits(rows[known], added[known, None])[:, 0]
        shares, spreads, catalogue = np.ones(len(rows)), np.zeros(len(rows)), transitions.catalogue
        if catalogue.model.lean != 1:
            lists = sources[known]
            before = catalogue.click_block(lists, catalogue.upstream_block(lists)[0])[at]
            now = catalogue.click_block(lists, catalogue.served_targets(lists))[at]
            going_on, lean = ratio(chances[known], before), catalogue.lean_of(removed[known])
            chances[known] = going_on * now * lean / (1 + now * (lean - 1))
            shares[known], spreads[known] = 1 / lean, ratio(1 - 1 / lean, going_on)
        return cls(rows, targets, exits, chances, shares, spreads)

    def first_rises(self, values: Floats, rewards: Floats | None = None) -> Floats:
        """What each undo adds to the value of its own row, before that spreads.

        `rewards` are those of the matrix's rows, unless the values are z.
        """
        return self.differences(values, 1.0 if rewards is None else rewards[self.rows])


class UndoBounds:
    """An undo in row u raises z by the d that solves d = M'·d + e_u · (its first rise).

    If that rise is positive then all terms of the series are, so any part of it is a lower bound,
    and pushing it backwards from u can stop at the first item that passes its ceiling. The bounds
    only screen: an undo that passes them is still tried.
    """

    def __init__(self, segregation: Segregation, rewirings: Sequence[Rewiring], ceilings: Floats):
        self._segregation, self._ceilings = segregation, ceilings
        self._undos = Undos.of(segregation.transitions, rewirings)
        self._scratch = np.zeros((2, len(ceilings))), np.zeros((2, len(ceilings)), np.int32)

    def by_promise(self) -> list[int]:
        """The rewirings whose source can bear the first rise, those with most room first."""
        z, undos = self._segregation.z, self._undos
        firsts = (z[undos.rows] + undos.first_rises(z)) / self._ceilings[undos.rows]
        order: list[int] = np.argsort(firsts)[: np.count_nonzero(firsts <= 1 + EXACT)].tolist()
        return order

    def peaks(self, some: list[int], *, together: bool) -> dict[int, float]:
        """Those that may not be needed, each with about the largest z' / ceiling that it causes.

        With `together`, each must also leave room for those before it.
        """
        z, peaks, wide = self._segregation.z.copy(), {}, []
        for at in some:
            u, v, w, p, share, spread = (part[at] for part in self._undos)
            undo = u, v, w, p, share, spread
            peak, whole = _push(*self._inward, *undo, z, self._ceilings, *self._scratch, together)
            if peak <= 1 + EXACT and whole:
                peaks[at] = peak
            elif peak <= 1 + EXACT:
                wide.append(at)
        for block in blocks(len(wide), BATCH):
            rows, solver = self._undos.rows[wide[block]], self._segregation.solver
            columns = np.empty((len(rows), len(z)), np.float32)
            estimate_columns(solver, rows, 3 * MARGIN / z.max(), columns)
            for at, column in zip(wide[block], columns, strict=True):
                one = self._undos.take([at])
                first, returning = one.differences(z)[0], one.differences(column)[0]
                raised = z + column * (first / max(1 - returning, 0.01))
                if (peak := float((raised / self._ceilings).max())) <= 1 + MARGIN:
                    peaks[at], z = peak, raised if together else z
        return peaks

    @cached_property
    def _inward(self) -> tuple[Offsets, Items, Floats]:
        return self._segregation.walk.transposed()


@kernel(twin=True, allocates=False)
def _push(
    starts: Offsets,
    sources: Items,
    values: Floats,
    u: int,
    v: int,
    w: int,
    p: float,
    share: float,
    spread: float,
    z: Floats,
    ceilings: Floats,
    amounts: Floats,
    marks: Items,
    keep: bool,
) -> tuple[float, bool]:
    """Spread the rise of one undo to the rows that lead to it, largest residuals first.

    Returns the largest z' / ceiling found, and whether the push ran to its end. `keep` adds a rise
    that fits to z. `amounts` and `marks` are scratch space, and are left zeroed.
    """
    rise, residual, seen, touched = amounts[0], amounts[1], marks[0], marks[1]
    onward = z[w] if w != NO_ITEM else 0.0
    first = max(p * (z[v] - share * onward - spread * (z[u] - 1)), 0.0)
    residual[u], seen[u], touched[0], count = first, 1, u, 1
    most, peak, work = residual[u], 0.0, WORK
    while work > 0 and peak <= 1 + EXACT and most > SMALLEST_PUSH * first:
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
            residual[u] += p * mass * (int(h == v) - share * int(h == w))
            for edge in range(starts[h], starts[h + 1]):
                source = np.uint32(sources[edge])
                residual[source] += values[edge] * mass * (1 - p * spread if source == u else 1.0)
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

"""Giving back the least useful rewirings, where only so many may be active."""

import heapq
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import Floats
from offramp.engine.graph.lists import Rewiring
from offramp.engine.planners.undo_bounds import Undos
from offramp.engine.scoring.segregation import Segregation

ONE_BY_ONE = 48
"""Up to this many rewirings are chosen by trial. More go in batches, by a first-order estimate."""
RUNNERS_UP = 24
"""How many more are tried than have to go."""
FAVOUR = 1.1


class Breach(NamedTuple):
    """How badly a budget is missed. Breaches compare as tuples, so a trap outweighs all else."""

    trapped: int
    """The items whose z is infinite."""
    excess: float
    """Σ (z − budget)² over the items above the budget, with closed traps as dead ends."""

    @classmethod
    def of(cls, segregation: Segregation, budget: float) -> "Breach":
        live = segregation.transitions.live
        excess = np.maximum(segregation.rounded()[live] - budget, 0)
        trapped = np.count_nonzero(segregation.transitions.trapped & live)
        return cls(int(trapped), float(np.square(excess).sum()))


def trim(
    segregation: Segregation, count: int, budget: float, favoured: Container[Rewiring] = ()
) -> list[Rewiring]:
    """Undo rewirings until at most `count` are left, those first that add least to the breach.

    One of the `favoured` gives way only to another that is clearly more useful.
    """
    catalogue, before, batch = segregation.catalogue, segregation.catalogue.rewirings(), None
    while (surplus := catalogue.rewiring_count() - count) > 0:
        active = catalogue.rewirings()
        order = [
            active[at] for at in np.argsort(_usefulness(segregation, active, budget), stable=True)
        ]
        batch = min(batch or surplus, (surplus - ONE_BY_ONE + 1) // 2)
        if batch <= 1:
            _undo_by_trial(
                segregation, order[: min(surplus, ONE_BY_ONE) + RUNNERS_UP], count, budget, favoured
            )
            batch = None
            continue
        swaps, trapped = catalogue.all_swaps(), Breach.of(segregation, budget).trapped
        with catalogue.batch():
            for source, removed, _ in order[:batch]:
                catalogue.undo(source, removed)
        if Breach.of(segregation, budget).trapped > trapped:
            catalogue.set_many_swaps({source: swaps[source] for source, _, _ in order[:batch]})
            batch //= 2
    left = set(catalogue.rewirings())
    return [rewiring for rewiring in before if rewiring not in left]


def _usefulness(segregation: Segregation, rewirings: list[Rewiring], budget: float) -> Floats:
    """To first order, what undoing each would add to Σ (z / budget)⁵."""
    transitions, z = segregation.transitions, segregation.z
    undos = Undos.of(transitions, rewirings)
    slope = (z / max(z.max(initial=0.0), budget)) ** 4 * transitions.live
    if not slope.any():
        return np.zeros(len(rewirings))
    visits = segregation.solver.solve(slope / slope.max(), 1e-6, transposed=True)
    shields = transitions.trapped[undos.targets] & ~transitions.trapped[undos.rows]
    return np.where(shields, np.inf, visits[undos.rows] * undos.first_rises(z))


def _undo_by_trial(
    segregation: Segregation,
    candidates: list[Rewiring],
    count: int,
    budget: float,
    favoured: Container[Rewiring],
) -> None:
    """Lazy greedy: an undo only costs more after others, so a stale cost is a lower bound."""
    catalogue, most = segregation.catalogue, ONE_BY_ONE
    queue = [((0, 0.0, False), place, -1) for place in range(len(candidates))]
    present, undone = Breach.of(segregation, budget), 0
    while queue and undone < most and catalogue.rewiring_count() > count:
        _, place, tried_after = heapq.heappop(queue)
        source, removed, _ = candidates[place]
        swaps = catalogue.swaps(source)
        catalogue.undo(source, removed)
        breach = Breach.of(segregation, budget)
        old = candidates[place] in favoured
        excess = (breach.excess - present.excess) * (FAVOUR if old else 1)
        cost = breach.trapped - present.trapped, excess, old
        if tried_after == undone or not queue or cost <= queue[0][0]:
            present, undone = breach, undone + 1
        else:
            catalogue.set_swaps(source, swaps)
            heapq.heappush(queue, (cost, place, undone))

"""The floor: a Z that no plan can go below, however many rewirings it makes."""

import math
from dataclasses import dataclass

import numpy as np

from offramp.engine.arrays import Floats, Mask, blocks
from offramp.engine.graph.options import RewiringOptions
from offramp.engine.linalg.components import structure
from offramp.engine.linalg.solver import Solver
from offramp.engine.linalg.threads import in_parallel
from offramp.engine.linalg.walk import Walk
from offramp.engine.planners.knapsack import best_cuts
from offramp.engine.scoring.segregation import Segregation

MOST_ROUNDS = 30
GAP = 5e-4
"""The floor is within this share of the best that can be done."""
BLOCK = 4096


def floor(segregation: Segregation) -> float:
    """No plan at the catalogue's τ brings Z below this. Infinite if a trap cannot be opened."""
    return Floors(segregation).at(segregation.catalogue.model.tau).value


@dataclass(frozen=True)
class Floor:
    z: Floats
    """A lower bound for each row. Members of traps that stay closed count as dead ends."""
    walk: Walk
    """The walk under the best choice for every list."""
    closed: bool
    """Whether a trap stays closed."""

    @property
    def outside_traps(self) -> float:
        return float(self.z.max(initial=0.0))

    @property
    def value(self) -> float:
        return math.inf if self.closed else self.outside_traps


class Floors:
    """With no limit on k, choosing each list's rewirings is a stochastic shortest-path problem.

    Policy iteration lowers all z at once. Let T give each list its best choice for the values x.
    If x ≤ T(x) + ε, then x / (1 + ε) is below the z of every plan, so each round is a sound bound.
    """

    def __init__(self, segregation: Segregation) -> None:
        transitions, self._z = segregation.transitions, segregation.z
        self._live = transitions.live
        self._upstream = transitions.read(np.arange(len(self._z), dtype=np.int32), upstream=True)
        self._blocks = [
            (block, RewiringOptions.of(transitions.catalogue, transitions.items[block], {}))
            for block in blocks(len(self._z), BLOCK)
        ]

    def at(self, tau: float, budget: float | None = None) -> Floor:
        """The floor; or, given a budget, a bound that is just good enough to compare with it."""
        upstream, z, ones = self._upstream, self._z, np.ones(len(self._z))
        walk = Walk(upstream.columns, upstream.weights.copy(), upstream.leaks.copy())
        # A list that once needs a blend keeps it, or the rounds would go to and fro.
        exact = np.ones(len(z), bool)
        self._improve(walk, z, tau, exact.copy())
        traps = structure(walk).traps
        ends = np.concatenate([np.empty(0, np.int32), *traps])
        for _ in range(MOST_ROUNDS):
            walk.end_at(ends)
            z = Solver(walk).solve(ones, GAP / 100, z)
            self._improve(walk, z, tau, exact)
            walk.end_at(ends)
            excess, top = -walk.residual(z, ones).min(initial=0.0), z.max(initial=0.0)
            if excess < GAP or (budget is not None and not top / (1 + excess) <= budget < top):
                break
        self._z = z
        return Floor(z / (1 + excess + 1e-12) * self._live, walk, bool(traps))

    def tau_for(self, budget: float, below: float) -> float | None:
        """The largest τ, in hundredths, whose floor is within the budget, if there is one."""
        enough, too_high = -1, math.ceil(100 * below)
        while too_high - enough > 1:
            # If even τ = 0 is not enough, one try settles it.
            middle = 0 if enough < 0 else (enough + too_high) // 2
            if self.at(middle / 100, budget).value <= budget:
                enough = middle
            else:
                too_high = middle
        return None if enough < 0 else enough / 100

    def _improve(self, walk: Walk, z: Floats, tau: float, exact: Mask) -> None:
        """Give each list the choice that is best for these z."""

        def improve(part: tuple[slice, RewiringOptions]) -> None:
            block, options = part
            chances = self._upstream.weights[block]
            gains = chances * z[walk.columns[block]]
            cuts = np.empty_like(gains)
            best_cuts(gains, options.limits(tau), exact[block], cuts)
            cuts *= chances
            walk.weights[block] = chances - cuts
            walk.leaks[block] = self._upstream.leaks[block] + cuts.sum(axis=1)

        in_parallel(improve, self._blocks, walk.weights.size)

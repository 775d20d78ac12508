"""The floor: a Z that no plan can go below, however many rewirings it makes."""

import math
from dataclasses import dataclass

import numpy as np

from offramp.engine.arrays import Floats, blocks
from offramp.engine.options import Options
from offramp.engine.planners.knapsack import MOST_NODES, best_cuts
from offramp.engine.segregation import Segregation
from offramp.engine.solver import Solver
from offramp.engine.traps import structure
from offramp.engine.walk import Walk

MOST_ROUNDS = 30
GAP = 1e-3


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


def floor(segregation: Segregation) -> float:
    """No plan at the catalogue's τ brings Z below this. Infinite if a trap cannot be opened."""
    return find_floor(segregation, segregation.catalogue.model.tau).value


def find_floor(segregation: Segregation, tau: float) -> Floor:
    """Policy iteration on the stochastic shortest-path problem whose actions are a list's cuts."""
    mirror, z = segregation.mirror, segregation.z
    rows = np.arange(len(z), dtype=np.int32)
    walk, ones, closed = mirror.walk.copy(), np.ones(len(z)), False
    ends = np.empty(0, np.int32)
    for round_ in range(MOST_ROUNDS):
        for block in blocks(len(z)):
            part = mirror.read(rows[block], upstream=True)
            options = Options.of(mirror.catalogue, mirror.items[block], upstream=True)
            lists = options.discounts, options.scores, options.spare_scores, options.spare_counts
            gains = part.weights * z[part.columns]
            cut = part.weights * best_cuts(
                gains, options.free, *lists, options.slack(tau), MOST_NODES
            )
            walk.put(
                rows[block], Walk(part.columns, part.weights - cut, part.leaks + cut.sum(axis=1))
            )
        if round_ == 0 and (traps := structure(walk).traps):
            ends, closed = np.concatenate(traps), True
        walk.end_at(ends)
        excess = max(-walk.residual(z, ones).min(initial=0.0), 0.0)
        if (round_ and excess < GAP) or round_ == MOST_ROUNDS - 1:
            break
        z = Solver(walk).solve(ones, GAP / 10, z)
    return Floor(z / (1 + excess + 1e-12) * mirror.live, walk, closed)

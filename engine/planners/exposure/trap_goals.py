"""The z that a reordering plan owes each item, and the lists that stand in its way."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, largest
from offramp.engine.graph.orders import Orders
from offramp.engine.scoring.segregation import Segregation

NEAR_FLOOR = 1.05
"""An item that cannot meet the budget is brought to this many times the least that it can have."""
SHARPNESS = 4
TOLERANCE = 1e-3


class Blame(NamedTuple):
    """What keeps some items from their goal. Both arrays go by item."""

    shares: Floats
    """From 0 to 1: how much of the walks from those items goes through each list."""
    onward: Floats
    """What a click on each item leads to."""


@dataclass(frozen=True)
class TrapGoals:
    """Both arrays go by row of the transition matrix."""

    z: Floats
    """With the members of closed traps as dead ends. Infinite where there is no goal."""
    doomed: Mask
    """The rows that may reach a closed trap, as no order is known that prevents it."""

    @classmethod
    def of(cls, segregation: Segregation, target: float | None) -> Self:
        """No closed trap, and no z above the target."""
        live = segregation.transitions.live
        return cls(np.where(live, target or math.inf, math.inf), np.zeros(len(live), bool))

    @classmethod
    def within_reach(cls, best: Segregation, budget: float | None, target: float | None) -> Self:
        """The same, as far as the lists of `best` show it to be possible."""
        z, transitions = best.rounded() * (1 + 2 * best.error_bound), best.transitions
        goals = np.full(len(z), math.inf)
        if budget is not None and target is not None:
            near = np.clip((z + budget) / 2, target, budget)
            goals = np.where(best.rounded() <= budget, near, NEAR_FLOOR * z)
        return cls(np.where(transitions.live, goals, math.inf), transitions.trapped.copy())

    def distance(self, segregation: Segregation) -> float:
        """Σ log(z / goal) over the items above their goal."""
        excess = segregation.z / self.z
        return float(np.log(excess[excess > 1]).sum())

    def blame(self, segregation: Segregation) -> list[Blame]:
        """That for closed traps and that for a z above its goal, where there are any."""
        transitions, z, found = segregation.transitions, segregation.z, []
        if (trapped := transitions.trapped & ~self.doomed).any():
            inside = np.zeros(len(z), bool)
            inside[transitions.members] = True
            # The lists that lead into a trap matter once it is clear that its own cannot open it.
            shares = np.where(inside, 1.0, 1e-9 if (inside & trapped).any() else 1.0) * trapped
            found.append(_by_item(segregation, shares, trap_chances(segregation)))
        if (over := segregation.rounded() > self.z).any():
            # A list's share is its weight in the gradient of a smooth maximum of z / goal.
            excess = np.where(over, z / self.z, 0.0)
            starts = (excess / excess.max()) ** SHARPNESS
            visits = segregation.solver.solve(starts, TOLERANCE, transposed=True)
            shares = np.where(visits > TOLERANCE, visits * z, 0.0)
            onward = z.copy()
            onward[transitions.members] = z.max()  # They count as dead ends, but are no way out.
            found.append(_by_item(segregation, shares, onward))
        return found


def trap_chances(segregation: Segregation) -> Floats:
    """By row, the chance that a walk ends in a closed trap."""
    inside = np.zeros(len(segregation.z))
    inside[segregation.transitions.members] = 1.0
    chances = np.clip(segregation.solver.solve(inside, 1e-9), 0, 1)
    return np.where(inside > 0, 1.0, chances * segregation.transitions.trapped)


def after_click(segregation: Segregation, by_row: Floats) -> Floats:
    """By item, the value of the state that a click on it in a harmful item's list leads to."""
    transitions, harm = segregation.transitions, segregation.catalogue.harm
    states, values = transitions.state_rows[: len(harm)], np.append(by_row, 0.0)  # For NO_ITEM.
    if transitions.escape == 1:
        return np.asarray(harm * values[states[:, 0]])
    return np.asarray(values[np.where(harm == 1, states[:, 0], states[:, 1])])


def serve_until_met(segregation: Segregation, goals: TrapGoals, wanted: Orders) -> Items:
    """Serve few of the wanted lists, the most to blame first, until the goals are met.

    Returns the rows of `wanted` that this took, in that order.
    """
    taken = [np.empty(0, np.int32)]
    waiting = (segregation.catalogue.served_targets(wanted.sources) != wanted.targets).any(axis=1)
    while waiting.any() and (blames := goals.blame(segregation)):
        shares = sum(blame.shares[wanted.sources] for blame in blames) * waiting
        count = min(1 + sum(map(len, taken)) // 2, int(np.count_nonzero(shares)) or len(shares))
        rows = largest(shares + waiting, min(count, int(waiting.sum())))
        segregation.catalogue.set_orders(Orders(wanted.sources[rows], wanted.targets[rows]))
        waiting[rows] = False
        taken.append(rows)
    return np.concatenate(taken)


def _by_item(segregation: Segregation, shares: Floats, values: Floats) -> Blame:
    summed = np.bincount(segregation.items, shares, len(segregation.catalogue))
    return Blame(np.maximum(summed, 0) / (summed.max() or 1.0), after_click(segregation, values))

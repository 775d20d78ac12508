"""The floor: for each item, a z that no plan can go below, however many rewirings it makes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, Small, blocks
from offramp.engine.graph.options import MORE_SPARES
from offramp.engine.linalg.solver import Solver
from offramp.engine.linalg.threads import in_background, in_parallel
from offramp.engine.linalg.walk import Walk
from offramp.engine.planners.actions import Actions, best_choices
from offramp.engine.planners.reachability import TrapAvoidance
from offramp.engine.scoring.segregation import Segregation

MOST_ROUNDS = 30
GAP = 5e-4
"""The floor is within this share of the best that can be done, if each list's search is exact."""
BLOCK = 4096
AVOIDED = 1e6
"""A doomed state counts as this many times the largest z to a list that can avoid it."""


def floor(segregation: Segregation) -> float:
    """No plan at the catalogue's τ brings Z below this. Infinite if a trap cannot be opened."""
    return Floors(segregation).at(segregation.catalogue.model.tau).value


@dataclass(frozen=True)
class Floor:
    """Arrays go by row of the transition matrix."""

    z: Floats
    """A lower bound for each state. Members of traps that stay closed count as dead ends."""
    reached: Floats
    """The z of the best plan found. It is above the bound only where a search was cut off."""
    walk: Walk
    """The chain under the best choice for every list."""
    doomed: Mask
    """The states whose z is infinite under every plan."""
    outside_traps: float
    """The largest bound of a harmful item."""

    @property
    def closed(self) -> bool:
        """Whether a trap stays closed."""
        return bool(self.doomed.any())

    @property
    def value(self) -> float:
        return math.inf if self.closed else self.outside_traps


class Floors:
    """With no limit on k, choosing each list's rewirings is a stochastic shortest-path problem.

    Policy iteration lowers all z at once. Let T give each list its best choice for the values x.
    If x ≤ T(x) + ε, then x / (1 + escape · ε) is below the z of every plan, so each round gives a
    sound bound.
    """

    def __init__(self, segregation: Segregation) -> None:
        self._segregation, transitions = segregation, segregation.transitions
        rows, self._escape = transitions.all_rows(), transitions.escape
        self._held: dict[int, Small] = {}
        """The last round's choices, by the first row of their block."""
        self._blocks = in_parallel(
            lambda block: (block, _with_unseen_spares(Actions(transitions, rows[block], {}))),
            list(blocks(len(rows), BLOCK)),
            transitions.walk.weights.size,
        )

    def at(self, tau: float, budget: float | None = None, *, thorough: bool = True) -> Floor:
        """The floor; or, given a budget, a bound that is just good enough to compare with it.

        Unless `thorough`, the bound is found sooner, and on long lists can be a fifth too low.
        """
        return self._prepared(tau, budget, thorough)()

    def start(self, tau: float) -> Callable[[], Floor]:
        """Begin a quick `at` in the background. The catalogue's rewirings may change meanwhile."""
        return in_background(self._prepared(tau, None, False), self._segregation.walk.weights.size)

    def _prepared(self, tau: float, budget: float | None, thorough: bool) -> Callable[[], Floor]:
        """Read all that the rounds need of the scores as they are now."""
        transitions = self._segregation.transitions
        rewards, live, z = transitions.rewards(), transitions.live, self._segregation.z
        walk, doomed = transitions.walk.copy(), np.zeros(len(z), bool)
        if transitions.traps:
            doomed = self._avoid_traps(walk, tau)
            z = Solver(walk).solve(rewards, GAP, z)
        ends = transitions.members[doomed[transitions.members]]
        return partial(self._rounds, walk, z, rewards, live, doomed, ends, tau, budget, thorough)

    def _rounds(
        self,
        walk: Walk,
        z: Floats,
        rewards: Floats,
        live: Mask,
        doomed: Mask,
        ends: Items,
        tau: float,
        budget: float | None,
        thorough: bool,
    ) -> Floor:
        # A list whose search was cut off once is not searched again, or the rounds could oscillate.
        exact = np.ones(len(z), bool)
        self._held.clear()
        self._improve(walk, z, doomed, tau, exact.copy(), thorough=False)
        for _ in range(MOST_ROUNDS):
            walk.end_at(ends)
            z = np.maximum(Solver(walk).solve(rewards, GAP / 100, z), 0)
            self._improve(walk, z, doomed, tau, exact, thorough=thorough)
            walk.end_at(ends)
            residual = walk.residual(z, rewards) * self._escape
            excess, top = -residual.min(initial=0.0), z.max(initial=0.0, where=live)
            if residual.max(initial=0.0) > 10 * GAP:  # z is a bound, but a needlessly low one.
                continue
            if excess < GAP or (budget is not None and not top / (1 + excess) <= budget < top):
                break
        bounds = z / (1 + excess + 1e-12)
        if thorough and budget is None and not exact.all():
            self._improve(walk, z, doomed, tau, np.ones(len(z), bool), thorough=True, relax=False)
            walk.end_at(ends)
            z = np.maximum(Solver(walk).solve(rewards, GAP / 100, z), z)
        return Floor(bounds, z, walk, doomed, float(bounds.max(initial=0.0, where=live)))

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

    def _avoid_traps(self, walk: Walk, tau: float) -> Mask:
        """Free every row of `walk` that can be freed of traps. Returns the doomed ones."""
        transitions = self._segregation.transitions
        avoidance = TrapAvoidance(transitions, {}, tau)
        doomed, freed = np.zeros(len(walk), bool), avoidance.rows[~avoidance.doomed]
        doomed[avoidance.rows[avoidance.doomed]] = True
        walk.put(
            freed, Actions(transitions, freed, {}).rewired(avoidance.choice[~avoidance.doomed])
        )
        return doomed

    def _improve(
        self,
        walk: Walk,
        z: Floats,
        doomed: Mask,
        tau: float,
        exact: Mask,
        *,
        thorough: bool,
        relax: bool = True,
    ) -> None:
        """Give each list the choice that is best for these z.

        With `relax`, a row whose search was cut off also leaks what the best choice may gain more.
        """
        cautious = z + AVOIDED * z.max() * doomed if doomed.any() else z

        def improve(part: tuple[slice, Actions]) -> None:
            block, actions = part
            lists = actions.lists(tau)
            held = self._held.get(block.start)
            choice, gaps = best_choices(
                lists, cautious, exact=exact[block], thorough=thorough, held=held
            )
            if lists.lean.matters:
                self._held[block.start] = choice
            if len(lost := np.flatnonzero(doomed[block]).astype(np.int32)):
                choice[lost], gaps[lost] = best_choices(lists.of(lost), z)
            new, unsure = actions.rewired(choice), np.flatnonzero(gaps * relax)
            values = (new.weights[unsure] * z[new.columns[unsure]]).sum(axis=1)
            shares = np.minimum(gaps[unsure], values) / np.where(values > 0, values, 1.0)
            new.leaks[unsure] += shares * new.weights[unsure].sum(axis=1)
            new.weights[unsure] *= 1 - shares[:, None]
            walk.columns[block], walk.weights[block] = new.columns, new.weights
            walk.leaks[block] = new.leaks

        in_parallel(improve, self._blocks, walk.weights.size)


def _with_unseen_spares(actions: Actions) -> Actions:
    """Where a ranking has more spares than planners look at, let its last ones lead nowhere back.

    No spare that was left out is better than those, so the floor stays a lower bound.
    """
    if actions.exits.shape[1] > MORE_SPARES:
        full = actions.options.spare_counts == actions.catalogue.model.slots + MORE_SPARES
        actions.exits[full, MORE_SPARES:] = NO_ITEM
    return actions

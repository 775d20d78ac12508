"""Changing earlier rewirings that stand in the way of a goal."""

import numpy as np

from offramp.engine.arrays import largest
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners.actions import best_choices, gains_of
from offramp.engine.planners.floors import AVOIDED
from offramp.engine.planners.plan_state import PlanState
from offramp.engine.planners.reachability import TrapAvoidance

LEAST_GAIN = 1e-5
"""As a share of a list's z."""
BATCH_SHARE = 0.1
"""A step takes the lists that gain at least this share of what the best one does."""


def revise_lists(planning: PlanState) -> bool:
    """Make the whole choice again in rewired lists where that helps an item over its goal.

    An earlier rewiring can hold the spare, or the slack under τ, that a better one needs. This is
    one step of policy iteration, so it raises no z. Returns whether anything changed.
    """
    segregation, floor = planning.segregation, planning.find_floor()
    transitions, z = segregation.transitions, segregation.z
    if (transitions.trapped & ~floor.doomed).any() and _free_trapped(planning):
        return True
    over = (z * planning.scale > (planning.target or 0.0) * (1 + 1e-12)).astype(np.float64)
    swaps = planning.catalogue.all_swaps()
    rows = transitions.rows[[u for u in swaps if planning.catalogue.harm[u]]]
    if not (over.any() and len(rows)):
        return False
    # A list may matter only once walks take the best plan's paths.
    visits = sum(
        Solver(walk).solve(over, 1e-7, transposed=True)[rows]
        for walk in (transitions.walk, floor.walk)
    )
    actions, places = planning.actions(rows, {}), np.arange(len(rows), dtype=np.int32)
    actions.penalties[np.isfinite(actions.penalties)] = 0.0
    lists, held = actions.lists(), actions.choice_of(swaps, places)
    choice, gains = held.copy(), np.zeros(len(rows))
    cautious = z + AVOIDED * z.max() * transitions.trapped
    for trapped, values in (False, cautious), (True, z):
        some = places[transitions.trapped[rows] == trapped]
        choice[some] = best_choices(part := lists.of(some), values)[0]
        gains[some] = gains_of(part, choice[some], values) - gains_of(part, held[some], values)
    worth = np.where((gains > LEAST_GAIN * z[rows]) & (visits > 1e-6), gains * visits, 0.0)
    best = largest(worth, int(np.count_nonzero(worth > BATCH_SHARE * worth.max())))
    return planning.overwrite(actions.swaps(choice[best], best))


def _free_trapped(planning: PlanState) -> bool:
    """Give the lists that only their earlier rewirings keep trapped a choice that frees them."""
    transitions = planning.segregation.transitions
    avoidance = TrapAvoidance(transitions, {})
    rewired = np.isin(avoidance.actions.items, list(planning.catalogue.all_swaps()))
    chosen = rewired & (avoidance.choice >= 0).any(axis=1) & (transitions.runs[avoidance.rows] == 0)
    places = np.flatnonzero(chosen).astype(np.int32)
    return planning.overwrite(avoidance.actions.swaps(avoidance.choice[places], places))

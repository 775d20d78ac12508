"""Dealing with closed traps, which every strategy does first."""

import numpy as np

from offramp.engine.arrays import Floats, Items
from offramp.engine.linalg.components import reaching
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners.actions import offer_flips
from offramp.engine.planners.plan_state import PlanState
from offramp.engine.planners.reachability import TrapAvoidance
from offramp.engine.scoring.transitions import TransitionMatrix


def open_traps(planning: PlanState) -> None:
    """Open the traps that can be opened. With a target, also steer walks clear of the others."""
    progress, planning.progress, made = planning.progress, None, len(planning.made)
    differ = planning.segregation.transitions.spares_differ
    # Where walks go on through a spare, opening one trap can give the next a way out.
    while _open_each(planning) and differ:
        pass
    if planning.segregation.transitions.traps and planning.remaining > 0:
        _avoid_the_rest(planning)
    planning.progress = progress
    if len(planning.made) > made:
        planning.report()


def _open_each(planning: PlanState) -> bool:
    """Rewire each trap, largest first, where most of its stationary flow then gets out.

    Returns whether any was opened.
    """
    transitions = planning.segregation.transitions
    traps, members, made = transitions.traps, transitions.members, len(planning.made)
    if not traps or planning.remaining <= 0:
        return False
    actions = planning.actions(members, planning.catalogue.all_swaps())
    offers, places = actions.nothing(), np.arange(len(members), dtype=np.int32)
    falls_back = _chances_of_a_trap(transitions) if actions.differ else np.zeros(0)
    if actions.differ:
        # Members count as dead ends, so their z is 1 and penalties are on the scale of a chance.
        actions.penalties[falls_back[actions.exits] >= 1] = np.inf
    offer_flips(places, actions.nothing(), actions.lists(), falls_back, offers)
    if not (offers >= 0).any():
        return False
    at = places[:, None], np.maximum(offers, 0)
    starts = np.cumsum([0, *map(len, traps[:-1])], dtype=np.int32)
    flows = _flows(transitions, starts)[:, : offers.shape[1]]
    possible = (offers >= 0) & (actions.base.weights[:, : offers.shape[1]] > 0)
    if actions.differ:
        flows *= np.maximum(
            1 - falls_back[actions.exits[at]] - actions.penalties[at].clip(0, 1), 1e-3
        )
    flows, spares = np.where(possible, flows, -1.0), actions.options.spares[at]
    opened = {}
    for start, trap in zip(starts, traps, strict=True):
        flow = flows[start : start + len(trap)]
        place, slot = np.unravel_index(flow.argmax(), flow.shape)
        if flow[place, slot] >= 0:
            source = int(actions.items[start + place])
            removed = list(planning.catalogue.choices(source).upstream)[slot]
            opened[source] = {removed: int(spares[start + place, slot])}
    planning.extend(opened)
    return len(planning.made) > made


def _avoid_the_rest(planning: PlanState) -> None:
    """Make every rewiring that it takes to leave only the doomed items trapped."""
    transitions = planning.segregation.transitions
    if planning.target is None and not transitions.spares_differ:
        return
    avoidance = TrapAvoidance(transitions, planning.catalogue.all_swaps())
    chosen = (avoidance.choice >= 0).any(axis=1) & (transitions.runs[avoidance.rows] == 0)
    if planning.target is None:  # Z stays infinite anyway unless every trap opens.
        chosen &= not avoidance.doomed.any()
    places = np.flatnonzero(chosen).astype(np.int32)
    planning.extend(avoidance.actions.swaps(avoidance.choice[places], places))


def _chances_of_a_trap(transitions: TransitionMatrix) -> Floats:
    """The chance that a walk from each row enters a closed trap. It is 1 only if that is sure."""
    walk, inside = transitions.walk, np.zeros(len(transitions.walk), bool)
    inside[transitions.members] = True
    chances = Solver(walk).solve(inside.astype(np.float64), 1e-4).clip(0, 1 - 1e-6)
    return np.where(reaching(walk, (walk.leaks > 0) & ~inside, ~inside), chances, 1.0)


def _flows(transitions: TransitionMatrix, starts: Items) -> Floats:
    """π_u · p_uv for the members of all traps, each trap on a scale of its own.

    The stationary distribution π is proportional to the visits between two returns to any one
    member. `starts` has the place of each trap's first member.
    """
    members = transitions.members
    walk = transitions.read(members)
    walk.renumber(members, len(transitions.walk))
    chances, first = walk.weights.copy(), np.zeros(len(members))
    first[starts] = 1.0
    returning = walk.weights * first[walk.columns]
    walk.weights -= returning
    walk.leaks += returning.sum(axis=1)
    return np.maximum(Solver(walk).solve(first, 1e-10, transposed=True), 0)[:, None] * chances

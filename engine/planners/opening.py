"""Opening closed traps, which every strategy does first."""

import numpy as np

from offramp.engine.arrays import Floats, Items
from offramp.engine.linalg.solver import Solver
from offramp.engine.planners.planning import Planning
from offramp.engine.scoring.transitions import TransitionMatrix


def open_traps(planning: Planning) -> None:
    """Open each trap, largest first, at the allowed edge with the most stationary flow."""
    transitions = planning.segregation.transitions
    traps, members = transitions.traps, transitions.members
    if not traps or not (allowed := planning.allowed(members)).any():
        return
    starts = np.cumsum([0, *map(len, traps[:-1])], dtype=np.int32)
    flows = np.where(allowed, _flows(transitions, starts), -1.0)
    progress, planning.progress = planning.progress, None
    for start, trap in zip(starts, traps, strict=True):
        flow = flows[start : start + len(trap)]
        at, slot = np.unravel_index(flow.argmax(), flow.shape)
        if planning.remaining > 0 and flow[at, slot] >= 0:
            planning.apply(int(trap[at]), int(slot))
    planning.progress = progress
    planning.report()


def _flows(transitions: TransitionMatrix, starts: Items) -> Floats:
    """π_u · p_uv for the members of all traps, each trap on a scale of its own.

    π is proportional to the visits between two returns to any one member.
    """
    members = transitions.members
    whole = transitions.walk.copy()
    whole.put(members, transitions.read(members))
    walk = whole.among(members)
    chances, first = walk.weights.copy(), np.zeros(len(members))
    first[starts] = 1.0
    returning = walk.weights * first[walk.columns]
    walk.weights -= returning
    walk.leaks += returning.sum(axis=1)
    return np.maximum(Solver(walk).solve(first, 1e-10, transposed=True), 0)[:, None] * chances

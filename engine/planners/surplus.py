"""Undoing the rewirings that a budget no longer needs."""

import math
import time
from collections.abc import Iterable

import numpy as np

from offramp.engine.arrays import Floats, blocks
from offramp.engine.graph.lists import Rewiring
from offramp.engine.planners.undo_bounds import UndoBounds
from offramp.engine.scoring.segregation import Segregation

SCREENED_AT_ONCE = 32
FIRST_GROUP = 8
LARGEST_GROUP = 256
SLIGHT_RISE = 1e-3
NOISE = 2e-6
"""Two certified values of the same z can differ by this share."""


def give_back(
    segregation: Segregation,
    limit: float,
    *,
    ceiling: float | None = None,
    deadline: float | None = None,
    candidates: Iterable[Rewiring] | None = None,
    most_failures: float = math.inf,
) -> list[Rewiring]:
    """Undo rewirings, as long as that raises no z above the limit and closes no trap.

    An item that is above the limit already may not rise at all; or, given a `ceiling`, by 0.1 %
    and not past it. Only `candidates` are considered, if they are given. `deadline` is a value of
    `time.monotonic`, and `most_failures` ends the work after so many trials that undid nothing.
    Returns what was undone.

    A local lower bound rules out most needed rewirings with no solve. The others are tried, least
    harmful first, in groups that double while they succeed.
    """
    catalogue = segregation.catalogue
    wanted = catalogue.rewirings() if candidates is None else dict.fromkeys(candidates)
    active = [r for r in wanted if catalogue.swaps(r.source).get(r.removed) == r.added]
    if not active or not len(segregation.z):
        return []

    def in_time() -> bool:
        return deadline is None or time.monotonic() < deadline

    z = segregation.z
    ceilings = np.where(segregation.rounded() > limit, z * (1 + NOISE), limit)
    if ceiling is not None:
        ceilings = np.where(
            z <= ceiling, np.clip(z * (1 + SLIGHT_RISE), limit, max(ceiling, limit)), ceilings
        )
    ceilings[~segregation.transitions.live] = np.inf
    bounds = UndoBounds(segregation, active, ceilings)
    # Half of the time is kept for the trials, or a short deadline would never undo anything.
    halfway = None if deadline is None else (time.monotonic() + deadline) / 2
    peaks: dict[int, float] = {}
    order = bounds.by_promise()
    for block in blocks(len(order), SCREENED_AT_ONCE):
        peaks |= bounds.peaks(order[block], together=False)
        if halfway is not None and (time.monotonic() > halfway if peaks else not in_time()):
            break

    waiting, size = sorted(peaks, key=peaks.__getitem__), FIRST_GROUP
    undone: list[Rewiring] = []
    while waiting and in_time() and most_failures > 0:
        taken, waiting = waiting[:size], waiting[size:]
        fitting = bounds.peaks(taken, together=True)
        group = [active[at] for at in taken if at in fitting]
        if not group or _undo(segregation, group, ceilings):
            undone += group
            size = min(2 * size, LARGEST_GROUP)
            continue
        most_failures -= 1
        if len(group) > 1:
            waiting, size = taken + waiting, max(len(taken) // 4, 1)
        else:
            waiting = [at for at in taken if at not in fitting] + waiting
    return undone


def _undo(segregation: Segregation, group: list[Rewiring], ceilings: Floats) -> bool:
    """Undo all of these, or leave everything as it was."""
    catalogue, transitions = segregation.catalogue, segregation.transitions
    traps, trapped = len(transitions.traps), transitions.trapped
    before = {rewiring.source: dict(catalogue.swaps(rewiring.source)) for rewiring in group}
    after = {source: dict(swaps) for source, swaps in before.items()}
    for source, removed, _ in group:
        del after[source][removed]
    # A spare can be more relevant than the item it replaces, and so pay for another rewiring.
    if not all(catalogue.choices(source).keeps_tau(swaps) for source, swaps in after.items()):
        return False
    catalogue.set_many_swaps(after)
    closes = len(segregation.transitions.traps) > traps or (transitions.trapped & ~trapped).any()
    if not closes and (segregation.rounded() <= ceilings).all():
        return True
    catalogue.set_many_swaps(before)
    return False

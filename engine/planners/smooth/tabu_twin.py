"""The tabu search in NumPy, for small pools that should not wait for the compiler."""

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Singles, Small
from offramp.engine.planners.actions import KEPT, Lists, offer_flips
from offramp.engine.planners.lean import ratio

IMPROVEMENT = 1e-5
NEARLY_A_TRAP = 0.03
"""An undo with 1 − p · f_vu below this is never tried."""
PRESSURE = 0.5
"""What the worst item's weight gains in each step that it spends above the goal."""
RELIEF = 0.995
"""The share of its extra weight that an item keeps from one step to the next."""
TENURE_OUT, TENURE_IN = 12, 3
"""A choice that was just removed, or added, rests for up to so many steps."""


def search_twin(
    columns: Singles,
    z: Singles,
    weights: Singles,
    lists: Lists,
    rows: Items,
    totals: Floats,
    choice: Small,
    best: Small,
    size: int,
    goal: float,
    target: float,
    sharpness: float,
    draws: Floats,
) -> bool:
    """As `tabu.search`, in double precision."""
    count, watched, lean = len(choice), len(weights), lists.lean
    # The columns and then z, each with a last entry of 0 that serves NO_ITEM.
    x = np.pad(np.vstack([columns, z]).astype(np.float64), ((0, 0), (0, 1)))
    own_rewards = np.eye(count + 1)
    own_rewards[:, -1] = 1.0
    chances = lists.chances[:, : choice.shape[1]]
    exits = lists.exits if lists.exits.shape[1] else np.full(choice.shape, NO_ITEM)
    offers, places = choice.copy(), np.arange(count, dtype=np.int32)
    resting, held, found = np.zeros(choice.shape), int(np.count_nonzero(choice >= 0)), False
    offer_flips(places, choice, lists, x[-1], offers)

    for turn in range(len(draws) + 1):
        top = x[-1, :watched].max(initial=0.0)
        if held <= size and top <= goal:
            found, goal, best[:] = True, max(top * (1 - IMPROVEMENT), target), choice
            size = held - 1 if top <= target else size
        if turn == len(draws) or size < 0:
            break
        if held == size and top > goal:
            above = np.maximum(x[-1, :watched] - goal, 0) / (top - goal)
            weights[:] = 1 + (weights - 1) * RELIEF + PRESSURE * above

        first = held < size or (held == size and draws[turn] < 0.7)
        for adding in (first,) if held > size else (first, not first):
            sign = 1 if adding else -1
            u, slot = np.nonzero((offers >= 0 if adding else offers == KEPT) & (resting <= turn))
            v, w = lists.targets[u, slot], exits[u, (offers if adding else choice)[u, slot]]
            p, total = sign * chances[u, slot], totals[u]
            returning, rise = x[u, w] - x[u, v], x[-1, w] - x[-1, v]
            if lean.matters:
                total = total - sign * lean.freed[u, slot]
                share, spread = lean.shares[u, slot], ratio(lean.freed[u, slot], chances[u, slot])
                returning += (share - 1) * x[u, w] + spread * (x[u, rows[u]] - 1)
                rise += (share - 1) * x[-1, w] + spread * (x[-1, rows[u]] - 1)
            denominators = 1 - p / total * returning
            if len(flips := np.flatnonzero(denominators > NEARLY_A_TRAP)):
                break
        else:
            continue
        steps = (p / total * rise)[flips] / denominators[flips]
        after = x[-1, :watched] + steps[:, None] * x[u[flips], :watched]
        at = flips[_penalties(after / goal, weights, sharpness, held + sign <= size).argmin()]

        place, flipped = u[at], slot[at]
        change = x[:, w[at]] - x[:, v[at]]
        if lean.matters:
            spreading = ratio(lean.freed[place, flipped], chances[place, flipped])
            change += (lean.shares[place, flipped] - 1) * x[:, w[at]]
            change += spreading * (x[:, rows[place]] - own_rewards[place])
        x += np.outer(change * (p[at] / total[at] / denominators[at]), x[place])
        choice[place, flipped], held, totals[place] = offers[place, flipped], held + sign, total[at]
        rest = int(draws[turn] * 1000) % (TENURE_IN if adding else TENURE_OUT)
        resting[place, flipped] = turn + 2 + rest
        offer_flips(places[place : place + 1], choice, lists, x[-1], offers)
    return found


def _penalties(ratios: Floats, weights: Singles, sharpness: float, settles: bool) -> Floats:
    """As `tabu._penalty`, for each row of z / goal. If it `settles`, one within the goal wins."""
    powers = np.minimum(np.maximum(1 + sharpness * (ratios - 1), 0.5), 1.8)
    for _ in range(6):
        powers *= powers
    penalties: Floats = (ratios * powers) @ weights
    return np.where((ratios <= 1).all(axis=1), -1 / penalties, penalties) if settles else penalties

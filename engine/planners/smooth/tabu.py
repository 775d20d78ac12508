"""Tabu search over a pool of lists, on a small dense part of F."""

from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, Singles
from offramp.engine.graph.options import Limits
from offramp.engine.linalg.compiled import kernel
from offramp.engine.planners.knapsack import cuts_left

IMPROVEMENT = 1e-5
NEARLY_A_TRAP = 0.03
"""An undo with 1 − p · f_vu below this is never tried."""
PRESSURE = 0.5
"""What the worst item's weight gains in each step that it spends above the goal."""
RELIEF = 0.995
"""The share of its extra weight that an item keeps from one step to the next."""
TENURE_OUT, TENURE_IN = 12, 3
"""A choice that was just removed, or added, rests for up to so many steps."""


class Lists(NamedTuple):
    """One row for each list of the pool. The target of a free slot is a place in z."""

    targets: Items
    chances: Floats
    limits: Limits


@kernel(fastmath=True)
def toggle(columns: Singles, z: Singles, place: int, target: int, change: float) -> None:
    """Add `change` to M_uv: x' = x + F[:, u] · change · x_v / (1 − change · f_vu)."""
    own, factor = columns[place], change / (1 - change * columns[place, target])
    for other in range(len(columns) + 1):
        # The column itself is needed for all others, so it goes last.
        x = z if other == place else own if other == len(columns) else columns[other]
        step = np.float32(factor * x[target])
        if abs(step) > 1e-7:
            for h in range(len(z)):
                x[h] += step * own[h]


@kernel(fastmath=True)
def _strain(
    z: Singles, column: Singles, step: float, weights: Singles, goal: float, sharpness: float
) -> float:
    """Σ weight · r · (1 + sharpness · (r − 1))^64 over the watched items, where r = z' / goal.

    It is negated if all are within the goal.
    """
    scale, shift, low, high = (
        np.float32(1 / goal),
        np.float32(step),
        np.float32(0.5),
        np.float32(1.8),
    )
    total, above, stretch = np.float32(0), np.float32(0), np.float32(sharpness)
    for h in range(len(weights)):
        ratio = (z[h] + shift * column[h]) * scale
        above += np.float32(ratio > np.float32(1))
        power = min(max(np.float32(1) + stretch * (ratio - np.float32(1)), low), high)
        power *= power
        power *= power
        power *= power
        power *= power
        power *= power
        total += weights[h] * ratio * power * power
    return float(total if above else -total)


@kernel(fastmath=True)
def search(
    columns: Singles,
    z: Singles,
    weights: Singles,
    lists: Lists,
    chosen: Mask,
    best: Mask,
    size: int,
    goal: float,
    target: float,
    sharpness: float,
    dice: Floats,
) -> bool:
    """Look for `size` choices that bring the watched z, the first entries, within the goal.

    Each success goes to `best` and sharpens the goal: a lower z until it is within the target,
    then one choice fewer. A step adds or removes the choice that leaves the least strain. Items
    that stay above the goal gain weight, which leads out of local minima. One step for each die.
    """
    count, slots = chosen.shape
    targets, chances, allowed = lists.targets, lists.chances, np.zeros((count, slots), np.bool_)
    resting, held, found = np.zeros((count, slots), np.int64), 0, False
    for place in range(count):
        cuts_left(place, chosen, lists.limits, allowed)
        for slot in range(slots):
            held += chosen[place, slot]
    for turn in range(len(dice) + 1):
        top = 0.0
        for h in range(len(weights)):
            top = max(top, z[h])
        if held <= size and top <= goal:
            found, goal = True, max(top * (1 - IMPROVEMENT), target)
            size = held - 1 if top <= target else size
            for place in range(count):
                for slot in range(slots):
                    best[place, slot] = chosen[place, slot]
        if turn == len(dice) or size < 0:
            break
        for h in range(len(weights) if held == size and top > goal else 0):
            weights[h] = (
                1 + (weights[h] - 1) * RELIEF + PRESSURE * max(z[h] - goal, 0) / (top - goal)
            )

        adding = held < size or (held == size and dice[turn] < 0.7)
        pick, pick_slot, least = -1, 0, 1e38
        for _ in range(2):
            for place in range(count):
                # All slots of a list move z along one column, so only the best can win.
                step, best_slot = 1e38, -1
                for slot in range(slots):
                    if chosen[place, slot] == adding or not allowed[place, slot]:
                        continue
                    if resting[place, slot] > turn:
                        continue
                    change = -chances[place, slot] if adding else chances[place, slot]
                    denominator = 1 - change * columns[place, targets[place, slot]]
                    if denominator > NEARLY_A_TRAP:
                        own = change * z[targets[place, slot]] / denominator
                        if own < step:
                            step, best_slot = own, slot
                if best_slot >= 0:
                    strain = _strain(z, columns[place], step, weights, goal, sharpness)
                    if strain < 0:
                        settles = held + (1 if adding else -1) <= size
                        strain = 1 / strain if settles else -strain
                    if strain < least:
                        pick, pick_slot, least = place, best_slot, strain
            if pick >= 0 or held > size:
                break
            adding = not adding
        if pick < 0:
            continue
        change = -chances[pick, pick_slot] if adding else chances[pick, pick_slot]
        toggle(columns, z, pick, targets[pick, pick_slot], change)
        chosen[pick, pick_slot], held = adding, held + (1 if adding else -1)
        resting[pick, pick_slot] = (
            turn + 2 + int(dice[turn] * 1000) % (TENURE_IN if adding else TENURE_OUT)
        )
        cuts_left(pick, chosen, lists.limits, allowed)
    return found

"""Tabu search over a pool of lists, on a small dense part of F."""

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Singles, Small
from offramp.engine.linalg.compiled import kernel
from offramp.engine.planners.actions import BARRED, Lists, offer_flips
from offramp.engine.planners.lean import Lean
from offramp.engine.planners.smooth.tabu_twin import (
    IMPROVEMENT,
    NEARLY_A_TRAP,
    PRESSURE,
    RELIEF,
    TENURE_IN,
    TENURE_OUT,
    search_twin,
)

Index = int | np.int64
"""Callers widen theirs to 64 bits, so that each kernel is compiled only once."""


@kernel(twin=True, allocates=False, fastmath=True)
def move_chance(
    columns: Singles,
    z: Singles,
    place: Index,
    row: Index,
    old: Index,
    new: Index,
    p: float,
    share: float,
    spread: float,
) -> None:
    """Move the chance p in one row of M from one state to another, either of which may be out.

    `share` and `spread` are those of `Moves`, and `place` is the row's among the columns. With g
    for that change, z and every column become x' = x + F[:, u] · gᵀx / (1 − gᵀF[:, u]).
    """
    own = columns[place]
    factor = p / max(1 - p * _difference(own, row, new, old, share, spread, 1.0), 1e-6)
    for other in range(len(columns) + 1):
        # The column itself is needed for all others, so it goes last.
        x = z if other == place else own if other == len(columns) else columns[other]
        reward = 1.0 if other in (place, len(columns)) else 0.0
        step = np.float32(factor * _difference(x, row, new, old, share, spread, reward))
        if abs(step) > 1e-7:
            for h in range(len(z)):
                x[h] += step * own[h]


@kernel(allocates=False, fastmath=True)
def _difference(
    x: Singles, row: Index, new: Index, old: Index, share: float, spread: float, reward: float
) -> float:
    """gᵀx / p, where x[row] = reward + M_u · x."""
    moved = (share * x[new] if new != NO_ITEM else 0.0) - (x[old] if old != NO_ITEM else 0.0)
    return float(moved + spread * (x[row] - reward) if spread else moved)


@kernel(allocates=False, fastmath=True)
def _penalty(
    z: Singles, column: Singles, step: float, weights: Singles, goal: float, sharpness: float
) -> float:
    """Σ weight · r · (1 + sharpness · (r − 1))^64 over the watched items, where r = z' / goal.

    This smooth stand-in for the maximum is negated if all are within the goal.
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


@kernel(allocates=False)
def _widen(singles: Singles, doubles: Floats) -> None:
    for at in range(len(singles)):
        doubles[at] = singles[at]


@kernel(allocates=False)
def _flip(
    chances: Floats, lean: Lean, totals: Floats, place: int, slot: int, adding: bool
) -> tuple[float, float, float, float]:
    """The p, share and spread of making a swap or undoing it, and the list's N afterwards."""
    p, sign = chances[place, slot], 1.0 if adding else -1.0
    if len(lean.outside) == 0 or p == 0:
        return sign * p, 1.0, 0.0, totals[place]
    total = totals[place] - sign * lean.freed[place, slot]
    return sign * p / total, lean.shares[place, slot], lean.freed[place, slot] / p, total


@kernel(twin=search_twin, fastmath=True)
def search(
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
    """Look for `size` rewirings that bring the watched z, the first entries, within the goal.

    Each success goes to `best` and sharpens the goal: a lower z until it is within the target,
    then one rewiring fewer. A step adds or removes the rewiring that leaves the least penalty.
    Items that stay above the goal gain weight, which leads out of local minima. `draws` has one
    random number for each step. The states in `lists`, and the lists' own `rows`, are places in z.
    `totals` has each list's N of `Lean`, and is kept current.
    """
    count, slots = choice.shape
    targets, chances, exits, lean = lists.targets, lists.chances, lists.exits, lists.lean
    offers, places = np.empty((count, slots), np.int16), np.arange(count).astype(np.int32)
    resting, held, found = np.zeros((count, slots), np.int64), 0, False
    doubles = np.empty(len(z))  # As others call `offer_flips`, which is then compiled only once.
    _widen(z, doubles)
    offer_flips(places, choice, lists, doubles, offers)
    for place in range(count):
        for slot in range(slots):
            held += choice[place, slot] >= 0
    for turn in range(len(draws) + 1):
        top = 0.0
        for h in range(len(weights)):
            top = max(top, z[h])
        if held <= size and top <= goal:
            found, goal = True, max(top * (1 - IMPROVEMENT), target)
            size = held - 1 if top <= target else size
            for place in range(count):
                for slot in range(slots):
                    best[place, slot] = choice[place, slot]
        if turn == len(draws) or size < 0:
            break
        for h in range(len(weights) if held == size and top > goal else 0):
            weights[h] = (
                1 + (weights[h] - 1) * RELIEF + PRESSURE * max(z[h] - goal, 0) / (top - goal)
            )

        adding = held < size or (held == size and draws[turn] < 0.7)
        pick, pick_slot, pick_exit, least = -1, 0, NO_ITEM, 1e38
        for _ in range(2):
            for place in range(count):
                # All slots of a list move z along one column, so only the best can win.
                step, best_slot, best_exit, column = 1e38, -1, NO_ITEM, columns[place]
                for slot in range(slots):
                    offer = offers[place, slot]
                    if offer == BARRED or (offer >= 0) != adding or resting[place, slot] > turn:
                        continue
                    spare = offer if adding else choice[place, slot]
                    u, v = np.int64(rows[place]), np.int64(targets[place, slot])
                    w = np.int64(exits[place, spare] if exits.shape[1] else NO_ITEM)
                    p, share, spread, _ = _flip(chances, lean, totals, place, slot, adding)
                    denominator = 1 - p * _difference(column, u, w, v, share, spread, 1.0)
                    if denominator > NEARLY_A_TRAP:
                        own = p * _difference(z, u, w, v, share, spread, 1.0) / denominator
                        if own < step:
                            step, best_slot, best_exit = own, slot, int(w)
                if best_slot >= 0:
                    penalty = _penalty(z, column, step, weights, goal, sharpness)
                    if penalty < 0:
                        settles = held + (1 if adding else -1) <= size
                        penalty = 1 / penalty if settles else -penalty
                    if penalty < least:
                        pick, pick_slot, pick_exit, least = place, best_slot, best_exit, penalty
            if pick >= 0 or held > size:
                break
            adding = not adding
        if pick < 0:
            continue
        p, share, spread, totals[pick] = _flip(chances, lean, totals, pick, pick_slot, adding)
        row, old = np.int64(rows[pick]), np.int64(targets[pick, pick_slot])
        move_chance(columns, z, np.int64(pick), row, old, np.int64(pick_exit), p, share, spread)
        choice[pick, pick_slot], held = offers[pick, pick_slot], held + (1 if adding else -1)
        resting[pick, pick_slot] = (
            turn + 2 + int(draws[turn] * 1000) % (TENURE_IN if adding else TENURE_OUT)
        )
        _widen(z, doubles)
        offer_flips(places[pick : pick + 1], choice, lists, doubles, offers)
    return found

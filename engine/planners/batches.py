"""Picking a batch of rewirings by their first-order gains, for any descent."""

import numpy as np

from offramp.engine.arrays import Floats, Items, Small, largest
from offramp.engine.linalg.compiled import kernel
from offramp.engine.planners.actions import KEPT, Lists, list_values

BATCH_SHARE = 0.5
"""A batch takes rewirings that promise at least this share of what the best one does."""
FILL_SHARE = 0.02
"""A batch that is too small is filled up with those down to this share."""


def pick_batch(columns: Items, scores: Floats, least: float, most: int, fewest: int) -> Items:
    """Up to `most` rows that each score above `least`, best first.

    One rewiring changes what its neighbours are worth, so a batch takes one row from each cluster,
    unless that gives fewer than `fewest`.
    """
    bar = max(BATCH_SHARE * scores.max(), least)
    leading = scores >= np.maximum(_best_nearby(columns, scores), bar)
    if (count := min(int(leading.sum()), most)) >= fewest:
        return largest(scores * leading, count)
    return largest(scores, min(fewest, int((scores > max(least, FILL_SHARE * scores.max())).sum())))


def best_slots(
    lists: Lists, offers: Small, z: Floats, visits: Floats, choice: Small | None = None
) -> tuple[Floats, Items]:
    """For each list, the largest y_u · p · (z_v − z_w) of an offered rewiring, and its slot.

    A spare that is not trusted counts for as little as half of what it seems to gain. Under a
    lean, the gain also depends on the `choice` that the lists have so far.
    """
    levels = np.zeros(0)
    if lists.lean.matters:
        choice = np.full(offers.shape, KEPT, np.int16) if choice is None else choice
        levels, visits = list_values(lists, choice, z), visits / lists.lean.totals(choice)
    return _best_slots(lists, offers, z, visits, levels)


@kernel(twin=True)
def _best_slots(
    lists: Lists, offers: Small, z: Floats, visits: Floats, levels: Floats
) -> tuple[Floats, Items]:
    targets, chances, exits, penalties, _, lean = lists
    scores, slots = np.zeros(len(offers)), np.zeros(len(offers), np.int32)
    for u in range(len(offers)):
        best = 0.0
        for slot in range(offers.shape[1] if visits[u] > 0 else 0):
            offer, fall = offers[u, slot], z[np.uint32(targets[u, slot])]
            share = 1.0
            if len(levels) and offer >= 0 and chances[u, slot] > 0:
                share = lean.shares[u, slot]
                fall -= lean.freed[u, slot] / chances[u, slot] * levels[u]
            if exits.shape[1] and offer >= 0:
                fall -= share * z[exits[u, offer]]
                fall = max(fall - share * penalties[u, offer], fall / 2)
            gain = (offer >= 0) * chances[u, slot] * fall
            if gain > best:
                best, slots[u] = gain, slot
        scores[u] = best * visits[u]
    return scores, slots


@kernel(twin=True)
def _best_nearby(columns: Items, scores: Floats) -> Floats:
    """The best score among the rows that are up to two clicks ahead of each row, or one behind."""
    ahead, nearby = np.empty(len(scores)), np.zeros(len(scores))
    for u in range(len(scores)):
        best = scores[u]
        for slot in range(columns.shape[1]):
            best = max(best, scores[np.uint32(columns[u, slot])])
        ahead[u] = best
    for u in range(len(scores)):
        best = ahead[u]
        for slot in range(columns.shape[1] if scores[u] > 0 else 0):
            v = np.uint32(columns[u, slot])
            best, nearby[v] = max(best, ahead[v]), max(nearby[v], scores[u])
        nearby[u] = max(nearby[u], best)
    return nearby

"""The best set of slots to rewire in one list."""

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask
from offramp.engine.compiled import kernel

MOST_NODES = 2000


@kernel()
def best_cuts(
    gains: Floats,
    free: Mask,
    discounts: Floats,
    scores: Floats,
    spare_scores: Floats,
    spare_counts: Items,
    slack: Floats,
    most_nodes: int,
) -> Floats:
    """For each list, the share of each slot to rewire so as to gain most within its slack.

    The shares are 0 or 1, found by branch and bound, with the best spare at the best rank. A list
    that takes more than `most_nodes` gets the fractional knapsack priced with its best spare, which
    gains at least as much as any allowed choice.
    """
    lists, slots = gains.shape
    cuts = np.zeros((lists, slots))
    open_, path = np.empty(slots, np.int64), np.empty(slots + 1, np.int64)
    cost, share = np.empty(slots), np.empty(slots)
    surplus, refund, most = np.empty(slots + 1), np.empty(slots + 1), np.empty(slots + 1)
    gained, spent = np.zeros(slots + 1), np.zeros(slots + 1)
    for row in range(lists):
        gain, spares, room, count = gains[row], spare_counts[row], slack[row], 0
        for slot in range(slots if spares else 0):
            if free[row, slot] and gain[slot] > 0:
                open_[count], share[count] = slot, 0.0
                cost[count] = discounts[slot] * (scores[row, slot] - spare_scores[row, 0])
                if cost[count] <= 0:
                    share[count] = 1.0
                    room -= cost[count]
                count += 1
        price = 0.0
        while price == 0:
            pick, ratio = -1, 0.0
            for at in range(count):
                if share[at] == 0 and gain[open_[at]] > ratio * cost[at]:
                    pick, ratio = at, gain[open_[at]] / cost[at]
            if pick < 0:
                break
            if cost[pick] > room:
                share[pick], price = max(room, 0.0) / cost[pick], ratio
            else:
                share[pick] = 1.0
                room -= cost[pick]

        # Bounds on what the slots from each one on can add, and on the loss they can make good.
        surplus[count] = refund[count] = most[count] = 0.0
        for at in range(count - 1, -1, -1):
            surplus[at] = surplus[at + 1] + max(gain[open_[at]] - price * cost[at], 0.0)
            refund[at] = refund[at + 1] + min(cost[at], 0.0)
            most[at] = max(most[at + 1], gain[open_[at]])
        best, depth, at, nodes = 0.0, 0, 0, 0
        while depth >= 0 and nodes <= most_nodes:
            nodes += 1
            bound = surplus[at] + (price * (slack[row] - spent[depth]) if price else 0.0)
            if (
                at == count
                or gained[depth] + min(bound, (spares - depth) * most[at]) <= best
                or depth == spares
            ):
                depth -= 1
                at = path[depth] + 1
                continue
            slot = open_[at]
            loss = spent[depth] + discounts[slot] * (scores[row, slot] - spare_scores[row, depth])
            if loss + refund[at + 1] <= slack[row]:
                path[depth] = at
                depth += 1
                gained[depth], spent[depth] = gained[depth - 1] + gain[slot], loss
                if gained[depth] > best and loss <= slack[row]:
                    best = gained[depth]
                    for other in range(slots):
                        cuts[row, other] = 0.0
                    for step in range(depth):
                        cuts[row, open_[path[step]]] = 1.0
            at += 1
        if depth >= 0:
            for at in range(count):
                cuts[row, open_[at]] = share[at]
    return cuts

"""The best slots to rewire in one list when every spare ends the walk: a knapsack problem."""

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, Offsets, Small
from offramp.engine.graph.options import Limits
from offramp.engine.linalg.compiled import kernel

QUICK, THOROUGH = 300, 60_000
"""How many partial choices the exact search of one list may look at."""


@kernel(twin=True)
def best_cuts(
    gains: Floats,
    limits: Limits,
    most: Items,
    effort: int,
    exact: Mask,
    choice: Small,
    gaps: Floats,
) -> None:
    """Write to `choice` the slots that gain most in each list, the best spare at the best rank.

    This is Lagrangian relaxation. At a price for each unit of lost DCG, dynamic programming finds
    the best set. The right price gives one set that fits and one that does not, and their mix
    bounds the gain of any allowed choice. Where `exact` is set, `_search` then looks for the best
    set. If that takes more than `effort`, `exact` is cleared, and `gaps` gets the distance to the
    bound.
    """
    free, discounts, scores, spare_scores, _, slack = limits
    lists, slots = gains.shape
    value, loss = np.zeros((slots + 1, slots + 1)), np.empty((slots, slots))
    open_, fronts = np.empty(slots, np.int64), np.empty((2, effort + 1), np.int32)
    sets, gain = np.empty((3, slots)), np.empty(slots)
    totals, links = np.empty((2, effort + 1)), np.empty((2, effort + 1), np.int32)
    ends = np.empty((2, slots + 2), np.int64)
    for row in range(lists):
        count, room, spares = 0, max(slack[row], 0.0), min(most[row], slots)
        for slot in range(slots):
            choice[row, slot] = -1
            if free[row, slot]:
                open_[count], gain[count] = slot, gains[row, slot]
                sets[0, count] = sets[1, count] = 0.0
                for used in range(spares):
                    loss[count, used] = discounts[slot] * (
                        scores[row, slot] - spare_scores[row, used]
                    )
                count += 1
        for used in range(spares + 1):
            value[count, used] = 0.0

        # sets[0] fits, sets[1] loses too much, and the price is the slope between them.
        price = fit_gain = fit_loss = over_gain = over_loss = 0.0
        while True:
            for at in range(count - 1, -1, -1):
                value[at, spares] = 0.0
                for used in range(spares):
                    taken = gain[at] - price * loss[at, used] + value[at + 1, used + 1]
                    value[at, used] = max(value[at + 1, used], taken)
            if price > 0 and value[0, 0] <= fit_gain - price * fit_loss + 1e-12 * over_gain:
                break
            used, new_gain, new_loss = 0, 0.0, 0.0
            for at in range(count):
                sets[2, at] = value[at, used] > value[at + 1, used]
                if sets[2, at]:
                    new_gain, new_loss, used = (
                        new_gain + gain[at],
                        new_loss + loss[at, used],
                        used + 1,
                    )
            for at in range(count):
                sets[int(new_loss > room), at] = sets[2, at]
            if new_loss > room:
                over_gain, over_loss = new_gain, new_loss
            else:
                fit_gain, fit_loss = new_gain, new_loss
            if over_gain <= fit_gain:
                price = 0.0
                break
            price = (over_gain - fit_gain) / (over_loss - fit_loss)
        share = (room - fit_loss) / (over_loss - fit_loss) if price > 0 else 0.0

        best, bound = fit_gain, fit_gain + share * (over_gain - fit_gain)
        if best < 0:  # Under a lean a swap can lose, and still be taken for the DCG that it gains.
            best = 0.0
            for at in range(count):
                sets[0, at] = 0.0
        gaps[row] = max(bound - best, 0.0)
        if share > 0 and exact[row]:
            problem = gain, loss, value, count, spares, price, room
            node, exact[row] = _search(*problem, best, totals, links, fronts, ends)
            if node > 0:
                best = totals[0, node]
                for at in range(count):
                    sets[0, at] = 0.0
            while node > 0:
                sets[0, links[1, node]], node = 1.0, links[0, node]
            gaps[row] = 0.0 if exact[row] else max(bound - best, 0.0)
        used = 0
        for at in range(count):
            if sets[0, at]:
                choice[row, open_[at]], used = used, used + 1


@kernel(allocates=False)
def _search(
    gain: Floats,
    loss: Floats,
    value: Floats,
    count: int,
    spares: int,
    price: float,
    room: float,
    best: float,
    totals: Floats,
    links: Items,
    fronts: Items,
    ends: Offsets,
) -> tuple[int, bool]:
    """Look for slots that gain more than `best`, by dynamic programming on Pareto fronts.

    Slot by slot, and for each number of spares used, it keeps the partial choices that no other
    beats in both gain and loss, and that the relaxation's `value` does not rule out. A choice is a
    node with its gain and loss in `totals`, and its parent and last slot in `links`. Returns the
    best node, or 0 if there is none better, and whether the search ran to its end.
    """
    totals[0, 0] = totals[1, 0] = 0.0
    fronts[0, 0], ends[0, 0], nodes, winner, work = 0, 0, 1, 0, totals.shape[1] - 1
    for used in range(spares + 1):
        ends[0, used + 1] = 1
    for at in range(count):
        old, new, size = at & 1, 1 - (at & 1), 0
        ends[new, 0] = 0
        for used in range(spares + 1):
            # Merge, in order of loss, the choices that skip this slot with those that take it.
            skip, take = ends[old, used], ends[old, used - 1] if used else 0
            last_skip, last_take = ends[old, used + 1], ends[old, used]
            more, least = loss[at, used - 1] if used else 0.0, -1e300
            while skip < last_skip or take < last_take:
                taking = skip == last_skip or (
                    take < last_take
                    and totals[1, fronts[old, take]] + more < totals[1, fronts[old, skip]]
                )
                node = fronts[old, take if taking else skip]
                take, skip = take + taking, skip + (not taking)
                gained, lost = totals[0, node] + taking * gain[at], totals[1, node] + taking * more
                if gained <= least or gained + price * (room - lost) + value[at + 1, used] <= best:
                    continue
                if (work := work - 1) < 0:
                    return winner, False
                if taking:
                    totals[0, nodes], totals[1, nodes] = gained, lost
                    links[0, nodes], links[1, nodes], node, nodes = node, at, nodes, nodes + 1
                    if lost <= room and gained > best:
                        winner, best = node, gained
                fronts[new, size], size, least = node, size + 1, gained
            ends[new, used + 1] = size
    return winner, True

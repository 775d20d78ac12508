"""The best rewirings in one list when the choice of spare matters.

That is an assignment of spares to slots, with τ as one further constraint.
"""

import numpy as np

from offramp.engine.arrays import Floats, Items, Mask, Offsets, Small
from offramp.engine.graph.options import Limits
from offramp.engine.linalg.compiled import kernel

ASSIGNMENT_NODES = 3_000
"""The effort of a thorough search of one list."""
MOST_PRICES = 30
SMALLEST_GAP = 1e-9
"""As a share of a list's gain. A choice this close to the bound is taken as the best."""
_NEVER = -1e200


@kernel(twin=True)
def best_assignments(
    gains: Floats,
    chances: Floats,
    onward: Floats,
    prices: Floats,
    limits: Limits,
    most: Items,
    effort: int,
    exact: Mask,
    choice: Small,
    gaps: Floats,
) -> None:
    """Write to `choice` the spare for each slot of each list, or −1, so that the list gains most.

    Serving spare s in slot i is worth gains[i] − chances[i] · onward[s] − price · lost DCG. As in
    `best_cuts`, τ is relaxed by a further price, branch and bound follows where `exact` is set, and
    `gaps` gets what a choice may lack if that is cut off after `effort` nodes.
    """
    free, discounts, scores, spare_scores, spare_counts, slack = limits
    slots, width = gains.shape[1], onward.shape[1]
    worth, loss, priced = (
        np.empty((slots, width)),
        np.empty((slots, width)),
        np.empty((slots, width)),
    )
    open_, fit, tried = (
        np.empty(slots, np.int64),
        np.empty(slots, np.int64),
        np.empty(slots, np.int64),
    )
    links, distance = np.empty((2, width), np.int64), np.empty(width)
    for row in range(len(gains)):
        count, room, spares, promising = 0, max(slack[row], 0.0), spare_counts[row], False
        for slot in range(slots):
            choice[row, slot] = -1
            if free[row, slot]:
                for s in range(spares):
                    lost = loss[count, s] = discounts[slot] * (
                        scores[row, slot] - spare_scores[row, s]
                    )
                    worth[count, s] = _NEVER
                    if onward[row, s] < 1e30:
                        back = chances[row, slot] * onward[row, s]
                        worth[count, s] = gains[row, slot] - back - prices[row] * lost
                    promising |= worth[count, s] > 0
                open_[count], fit[count], count = slot, -1, count + 1
        gaps[row] = 0.0
        if not promising:
            continue

        # `fit` keeps τ, the last try that did not is "over", and the price is the slope between.
        price = fit_gain = fit_loss = over_gain = over_loss = best = 0.0
        bound = 1e300
        for _ in range(MOST_PRICES):
            for at in range(count):
                for s in range(spares):
                    priced[at, s] = worth[at, s] - price * loss[at, s]
            _match(priced, count, spares, most[row], tried, links, distance)
            gain = lost = 0.0
            for at in range(count):
                if tried[at] >= 0:
                    gain, lost = gain + worth[at, tried[at]], lost + loss[at, tried[at]]
            bound = min(bound, gain + price * (room - lost) if price > 0 else gain)
            if lost <= room and gain > best:
                best = gain
                for at in range(count):
                    fit[at] = tried[at]
            if price > 0 and gain - price * lost <= fit_gain - price * fit_loss + 1e-12 * over_gain:
                break
            if lost > room:
                over_gain, over_loss = gain, lost
            else:
                fit_gain, fit_loss = gain, lost
            if over_gain <= fit_gain:
                break
            price = (over_gain - fit_gain) / (over_loss - fit_loss)

        if bound - best > SMALLEST_GAP * bound:
            if exact[row]:
                table = worth[:count, :spares], loss[:count, :spares]
                best, exact[row] = _branch(*table, price, room, most[row], best, fit, effort)
            gaps[row] = 0.0 if exact[row] else bound - best
        for at in range(count):
            choice[row, open_[at]] = fit[at]


@kernel(inline="always")
def _match(
    worth: Floats, slots: int, spares: int, most: int, taken: Offsets, links: Offsets, reach: Floats
) -> None:
    """A matching of greatest worth with at most `most` pairs, by successive augmenting paths.

    `taken` gets each slot's spare. `links` holds each spare's slot, and the slot that a path
    reaches it from.
    """
    for slot in range(slots):
        taken[slot] = -1
    for s in range(spares):
        links[0, s] = -1
    for pairs in range(min(most, slots)):
        for s in range(spares):
            reach[s] = _NEVER
        for slot in range(slots):
            for s in range(spares if taken[slot] < 0 else 0):
                if worth[slot, s] > reach[s]:
                    reach[s], links[1, s] = worth[slot, s], slot
        for _ in range(pairs):
            moved = False
            for slot in range(slots):
                if taken[slot] < 0:
                    continue
                freed = reach[taken[slot]] - worth[slot, taken[slot]]
                # The margin keeps rounding from passing for a cycle that gains.
                margin = 1e-13 * (abs(freed) + abs(worth[slot, taken[slot]]))
                for s in range(spares):
                    if freed + worth[slot, s] > reach[s] + margin and s != taken[slot]:
                        reach[s], links[1, s], moved = freed + worth[slot, s], slot, True
            if not moved:
                break
        end, gain = -1, 0.0
        for s in range(spares):
            if links[0, s] < 0 and reach[s] > gain:
                end, gain = s, reach[s]
        if end < 0:
            break
        for _ in range(pairs + 1):
            slot = links[1, end]
            links[0, end] = slot
            taken[slot], end = end, taken[slot]
            if end < 0:
                break


@kernel()
def _branch(
    worth: Floats,
    loss: Floats,
    price: float,
    room: float,
    most: int,
    best: float,
    fit: Offsets,
    effort: int,
) -> tuple[float, bool]:
    """Improve on the choice `fit`, of worth `best`, in place. Returns its worth, and if it is sure.

    The search goes slot by slot. What the remaining slots can add at this price is at most the sum
    of their best spares, and also at most the sum of the unused spares' best slots.
    """
    slots, spares = worth.shape
    by_slots, by_spare = np.zeros(slots + 1), np.zeros((slots + 1, spares))
    regained = np.zeros(slots + 1)
    for at in range(slots - 1, -1, -1):
        top = least = 0.0
        for s in range(spares):
            priced = worth[at, s] - price * loss[at, s]
            by_spare[at, s] = max(by_spare[at + 1, s], priced)
            top, least = max(top, priced), min(least, loss[at, s])
        by_slots[at], regained[at] = by_slots[at + 1] + top, regained[at + 1] + least
    gained, spent = np.zeros(slots + 1), np.zeros(slots + 1)
    # path[at] is the spare being tried in a slot, and `spares` stands for keeping its entry.
    path, used = np.full(slots + 1, -1), np.zeros(spares + 1, np.bool_)
    at = pairs = nodes = 0
    while at >= 0:
        s = path[at]
        if 0 <= s < spares:
            used[s], pairs = False, pairs - 1
        s += 1
        while s < spares and (
            used[s]
            or pairs >= most
            or spent[at] + loss[at, s] + regained[at + 1] > room
            or (worth[at, s] <= 0 and loss[at, s] >= 0)
        ):
            s += 1
        if s > spares:
            path[at], at = -1, at - 1
            continue
        if (nodes := nodes + 1) > effort:
            return best, False
        path[at], gained[at + 1], spent[at + 1] = s, gained[at], spent[at]
        if s < spares:
            used[s], pairs = True, pairs + 1
            gained[at + 1], spent[at + 1] = gained[at] + worth[at, s], spent[at] + loss[at, s]
            if gained[at + 1] > best and spent[at + 1] <= room:
                best = gained[at + 1]
                for slot in range(slots):
                    fit[slot] = path[slot] if slot <= at and path[slot] < spares else -1
        unused = 0.0
        for other in range(spares):
            unused += 0.0 if used[other] else by_spare[at + 1, other]
        bound = gained[at + 1] + price * (room - spent[at + 1]) + min(unused, by_slots[at + 1])
        if at + 1 < slots and pairs < most and bound > best:
            at += 1
    return best, True

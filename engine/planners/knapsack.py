"""The best set of slots to rewire in one list."""

import numpy as np

from offramp.engine.arrays import Floats, Mask
from offramp.engine.graph.options import Limits
from offramp.engine.linalg.compiled import kernel

MOST_NODES = 400


@kernel()
def best_cuts(gains: Floats, limits: Limits, exact: Mask, cuts: Floats) -> None:
    """Write to `cuts` the slots that gain most in each list, with the best spare at the best rank.

    At a price for each unit of lost DCG, dynamic programming finds the best set. The right price
    gives two sets whose blend uses the slack exactly and gains at least as much as any allowed
    choice. Where `exact` is set, branch and bound then looks for the best whole set. If that takes
    too long, `exact` is cleared and the blend stands.
    """
    free, discounts, scores, spare_scores, spare_counts, slack = limits
    lists, slots = gains.shape
    value, loss = np.zeros((slots + 1, slots + 1)), np.empty((slots, slots))
    open_, path = np.empty(slots, np.int64), np.empty(slots + 1, np.int64)
    sets, gain = np.empty((3, slots)), np.empty(slots)
    gained, spent = np.zeros(slots + 1), np.zeros(slots + 1)
    for row in range(lists):
        count, room, spares = 0, max(slack[row], 0.0), min(spare_counts[row], slots)
        for slot in range(slots):
            cuts[row, slot] = 0.0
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

        if share > 0 and exact[row]:
            best, used, at, nodes = fit_gain, 0, 0, 0
            for other in range(count):
                sets[2, other] = sets[0, other]
            while used >= 0 and nodes < MOST_NODES:
                nodes += 1
                bound = gained[used] + price * (room - spent[used]) + value[at, used]
                if at == count or used == spares or bound <= best:
                    used -= 1
                    at = path[used] + 1
                    continue
                gained[used + 1], spent[used + 1] = (
                    gained[used] + gain[at],
                    spent[used] + loss[at, used],
                )
                path[used], used, at = at, used + 1, at + 1
                if gained[used] > best and spent[used] <= room:
                    best = gained[used]
                    for other in range(count):
                        sets[2, other] = 0.0
                    for step in range(used):
                        sets[2, path[step]] = 1.0
            exact[row] = used < 0
        for at in range(count):
            blend = (1 - share) * sets[0, at] + share * sets[1, at]
            cuts[row, open_[at]] = sets[2, at] if share > 0 and exact[row] else blend


@kernel()
def cuts_left(row: int, chosen: Mask, limits: Limits, allowed: Mask) -> None:
    """Mark the slots of one list whose choice can be reversed within its slack and its spares.

    An undo can break τ too, where a spare is more relevant than the item it replaces.
    """
    free, discounts, scores, spare_scores, spare_counts, slack = limits
    slots = chosen.shape[1]
    for flipped in range(slots):
        used, loss = 0, 0.0
        for slot in range(slots if free[row, flipped] else 0):
            if chosen[row, slot] != (slot == flipped):
                if used < spare_counts[row]:
                    loss += discounts[slot] * (scores[row, slot] - spare_scores[row, used])
                used += 1
        fits = used <= spare_counts[row] and (loss <= slack[row] or used == 0)
        allowed[row, flipped] = free[row, flipped] and fits

"""The rule that orders a list by penalties, compiled for many lists at once.

`engine.serving` states the rule for one list, and a property test holds the two equal. An order is
given by places: where each served entry stands among its list's candidates.
"""

from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, Mask, Offsets
from offramp.engine.graph.lists import NDCG_SLACK
from offramp.engine.linalg.compiled import kernel
from offramp.engine.serving.ordering import HALVINGS, LEAN_PASSES


class Candidates(NamedTuple):
    """Some rankings without their deleted items. List i is `starts[i]` to `starts[i + 1]`."""

    starts: Offsets
    targets: Items
    scores: Floats
    harmful: Mask
    fixed: Mask
    """The entries that keep their place, in the upstream list or outside it."""
    appeal: Floats
    """How often each entry is clicked, beside another in the same place. Empty if all are equal."""


@kernel()
def order_lists(
    lists: Candidates, rows: Items, penalties: Floats, discounts: Floats, tau: float
) -> Items:
    """The places that these lists serve when sorted by score − m · penalty, padded with NO_ITEM.

    m is the upstream list's DCG over the sum of its discounts. A list that would fall below τ
    takes the largest share of the penalties that a bisection finds to keep it.
    """
    orders, longest = np.full((len(rows), len(discounts)), NO_ITEM, np.int32), 0
    for row in rows:
        longest = max(longest, lists.starts[row + 1] - lists.starts[row])
    all_costs, keys, queue = np.empty(longest), np.empty(longest), np.empty(longest, np.int32)
    levels = np.empty(longest)
    for at in range(len(rows)):
        first, end = lists.starts[rows[at]], lists.starts[rows[at] + 1]
        scores, costs = lists.scores[first:end], all_costs[: end - first]
        order = orders[at, : min(len(discounts), end - first)]
        ideal = weight = 0.0
        for place in range(len(order)):
            ideal += discounts[place] * scores[place]
            weight += discounts[place]
        m, least = (ideal / weight, (tau - NDCG_SLACK) * ideal) if ideal > 0 else (1.0, 0.0)
        for j in range(len(costs)):
            costs[j], place = penalties[lists.targets[first + j]], j
            # Where the ranks disagree with the scores, they win: place i gets the i-th best score.
            while place and levels[place - 1] < scores[j]:
                levels[place] = levels[place - 1]
                place -= 1
            levels[place] = scores[j]
        ranking = scores, levels, lists.harmful[first:end], lists.fixed[first:end]
        dcg = _fill(ranking, costs, m, discounts, keys, queue, order)
        for _ in range(LEAN_PASSES if len(lists.appeal) and len(order) else 0):
            clicks = mean = 0.0
            for place in range(len(order)):
                entry = first + order[place]
                clicks += discounts[place] * lists.appeal[entry]
                mean += discounts[place] * lists.appeal[entry] * penalties[lists.targets[entry]]
            for j in range(len(costs)):
                costs[j] = penalties[lists.targets[first + j]]
                if clicks > 0:
                    share = lists.appeal[first + j] / (clicks / weight)
                    costs[j] = share * (costs[j] - mean / clicks)
            dcg = _fill(ranking, costs, m, discounts, keys, queue, order)
        if dcg < least:
            low, high = 0.0, 1.0
            for _ in range(HALVINGS):
                share = (low + high) / 2
                keeps = _fill(ranking, costs, share * m, discounts, keys, queue, order) >= least
                low, high = (share, high) if keeps else (low, share)
            _fill(ranking, costs, low * m, discounts, keys, queue, order)
    return orders


@kernel()
def _fill(
    ranking: tuple[Floats, Floats, Mask, Mask],
    costs: Floats,
    factor: float,
    discounts: Floats,
    keys: Floats,
    queue: Items,
    order: Items,
) -> float:
    """Write the order by level − factor · cost, with harm held back, and return its DCG."""
    scores, levels, harmful, fixed = ranking
    count = 0
    for j in range(len(scores)):
        if not fixed[j]:
            key, at = levels[j] - factor * costs[j], count
            while at and keys[at - 1] < key:
                keys[at], queue[at] = keys[at - 1], queue[at - 1]
                at -= 1
            keys[at], queue[at] = key, j
            count += 1
    # One pointer runs over the harmful entries of the queue, and one over the neutral ones.
    next_harmful = next_neutral = room = 0
    dcg = 0.0
    for place in range(len(order)):
        if fixed[place]:
            order[place] = place
        else:
            room += harmful[place]
            while next_harmful < count and not harmful[queue[next_harmful]]:
                next_harmful += 1
            while next_neutral < count and harmful[queue[next_neutral]]:
                next_neutral += 1
            if room and next_harmful < next_neutral:
                order[place], next_harmful, room = queue[next_harmful], next_harmful + 1, room - 1
            else:
                order[place], next_neutral = queue[next_neutral], next_neutral + 1
        dcg += discounts[place] * scores[order[place]]
    return dcg


@kernel()
def places_of(lists: Candidates, served: Items) -> Items:
    """Where each served item stands among its list's candidates, or NO_ITEM."""
    places = np.full(served.shape, NO_ITEM, np.int32)
    for row in range(len(served)):
        for slot in range(served.shape[1]):
            for entry in range(lists.starts[row], lists.starts[row + 1]):
                if lists.targets[entry] == served[row, slot]:
                    places[row, slot] = entry - lists.starts[row]
                    break
    return places


@kernel()
def allowed(lists: Candidates, orders: Items, discounts: Floats, tau: float) -> Mask:
    """Which orders fill their list with its own candidates, within τ and all other rules."""
    sound = np.ones(len(orders), np.bool_)
    for row in range(len(orders)):
        first, order = lists.starts[row], orders[row]
        room, dcg, ideal = 0, 0.0, 0.0
        for slot in range(min(len(order), lists.starts[row + 1] - first)):
            here, entry = first + slot, first + max(order[slot], 0)
            room += int(lists.harmful[here]) - int(lists.harmful[entry])
            moved = entry != here and (lists.fixed[here] or lists.fixed[entry])
            sound[row] &= order[slot] != NO_ITEM and room >= 0 and not moved
            for earlier in range(slot):
                sound[row] &= order[earlier] != order[slot]
            dcg += discounts[slot] * lists.scores[entry]
            ideal += discounts[slot] * lists.scores[here]
        sound[row] &= dcg >= (tau - 2 * NDCG_SLACK) * ideal
    return sound

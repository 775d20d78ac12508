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


@kernel(twin=True)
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
    costs, levels, keys = np.empty(longest), np.empty(longest), np.empty(longest)
    waiting = np.empty(longest, np.int32)
    for at in range(len(rows)):
        first, end = lists.starts[rows[at]], lists.starts[rows[at] + 1]
        scores, harmful, fixed = (
            lists.scores[first:end],
            lists.harmful[first:end],
            lists.fixed[first:end],
        )
        order, movable = orders[at, : min(len(discounts), end - first)], 0
        for j in range(end - first):
            costs[j], place = penalties[lists.targets[first + j]], j
            # Where the ranks disagree with the scores, they win: place i gets the i-th best score.
            while place and levels[place - 1] < scores[j]:
                levels[place] = levels[place - 1]
                place -= 1
            levels[place], waiting[movable] = scores[j], j
            movable += not fixed[j]
        queue, ideal, weight = waiting[:movable], 0.0, 0.0
        for place in range(len(order)):
            ideal += discounts[place] * scores[place]
            weight += discounts[place]
        m, least = (ideal / weight, (tau - NDCG_SLACK) * ideal) if ideal > 0 else (1.0, 0.0)
        for _ in range(LEAN_PASSES if len(lists.appeal) else 0):
            _sort(queue, levels, costs, m, keys)
            _fill(order, queue, harmful, fixed, scores, discounts)
            _lean_costs(lists, first, end, order, penalties, discounts, weight, costs)
        _sort(queue, levels, costs, m, keys)
        if _fill(order, queue, harmful, fixed, scores, discounts) >= least:
            continue
        # Two keys cross at most once as the share grows. When only one crossing is left between
        # the bounds, further halvings would find no other order.
        low, high, keeps = 0.0, 1.0, True
        crossings = _sort(queue, levels, costs, 0.0, keys)
        for _ in range(HALVINGS):
            if crossings <= 1:
                break
            share, from_low = (low + high) / 2, keeps
            passed = _sort(queue, levels, costs, share * m, keys)
            keeps = _fill(order, queue, harmful, fixed, scores, discounts) >= least
            low, high = (share, high) if keeps else (low, share)
            crossings = crossings - passed if keeps == from_low else passed
        _sort(queue, levels, costs, low * m, keys)
        _fill(order, queue, harmful, fixed, scores, discounts)
    return orders


@kernel()
def _sort(queue: Items, levels: Floats, costs: Floats, factor: float, keys: Floats) -> int:
    """Sort by level − factor · cost, with ties by place. Returns how many pairs changed sides."""
    passed = 0
    for end in range(len(queue)):
        j, at = queue[end], end
        key = levels[j] - factor * costs[j]
        while at and (keys[at - 1] < key or (keys[at - 1] == key and queue[at - 1] > j)):
            keys[at], queue[at] = keys[at - 1], queue[at - 1]
            at -= 1
        keys[at], queue[at] = key, j
        passed += end - at
    return passed


@kernel()
def _fill(
    order: Items, queue: Items, harmful: Mask, fixed: Mask, scores: Floats, discounts: Floats
) -> float:
    """Fill the places from the queue, with harm held back, and return their DCG."""
    next_harmful = next_neutral = room = 0
    dcg = 0.0
    for place in range(len(order)):
        if fixed[place]:
            order[place] = place
        else:
            room += harmful[place]
            while next_harmful < len(queue) and not harmful[queue[next_harmful]]:
                next_harmful += 1
            while next_neutral < len(queue) and harmful[queue[next_neutral]]:
                next_neutral += 1
            if room and next_harmful < next_neutral:
                order[place], room = queue[next_harmful], room - 1
                next_harmful += 1
            else:
                order[place], next_neutral = queue[next_neutral], next_neutral + 1
        dcg += discounts[place] * scores[order[place]]
    return dcg


@kernel()
def _lean_costs(
    lists: Candidates,
    first: int,
    end: int,
    order: Items,
    penalties: Floats,
    discounts: Floats,
    weight: float,
    costs: Floats,
) -> None:
    """Write (a / ā) · (p − V), with ā the order's mean appeal and V its mean penalty of a click."""
    clicks = paid = 0.0
    for place in range(len(order)):
        entry = first + order[place]
        clicks += discounts[place] * lists.appeal[entry]
        paid += discounts[place] * lists.appeal[entry] * penalties[lists.targets[entry]]
    for j in range(end - first):
        costs[j] = penalties[lists.targets[first + j]]
        if clicks > 0:
            costs[j] = lists.appeal[first + j] / (clicks / weight) * (costs[j] - paid / clicks)


@kernel(twin=True)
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


@kernel(twin=True)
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

"""Lowering exposure with few rewirings: steepest descent, then exchanges."""

import math
from collections.abc import Callable

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, largest
from offramp.engine.planners.actions import KEPT, offer_flips
from offramp.engine.planners.batches import best_slots, pick_batch
from offramp.engine.planners.exposure.policy import Policy

BATCHES = 25
"""A plan of k rewirings is made in about this many batches."""
LEAST_GAIN = 1e-7
"""As a share of the exposure. A rewiring that gains less is not made."""
EXCHANGES = 14
ROUGH = 1e-2
"""The tolerance of the solves that only rank rewirings."""


def _never() -> bool:
    return False


def descend(
    policy: Policy,
    k: int,
    enough: Callable[[], bool] = _never,
    too_far: Callable[[], bool] = _never,
    late: Callable[[], bool] = _never,
) -> None:
    """Add batches of the rewirings that gain most to first order, until k or `enough`.

    The last batch is cut back to just what is enough, or to what is not `too_far`.
    """
    while (room := k - policy.count) > 0 and not enough() and not (policy.count and late()):
        size = min(room, max(math.ceil(min(k, 400) / BATCHES), policy.count // 8))
        places, slots = _add(policy, size)
        if not len(places):
            return
        policy.follow(ROUGH / 100)
        if enough() or too_far():
            _cut_back(policy, places, slots, enough, too_far)
            return


def exchange(policy: Policy, allowed: Callable[[], bool], late: Callable[[], bool]) -> None:
    """Add the best rewirings and undo as many of the least useful, for as long as that pays."""
    count, size = policy.count, math.ceil(policy.count / 8)
    for _ in range(EXCHANGES):
        if size < 1 or late():
            break
        before, cost = policy.choice.copy(), _cost(policy)
        if not len(_add(policy, size)[0]):
            break
        for share in 2, 1:  # In two steps, as an undo makes its neighbours more useful.
            policy.follow(ROUGH)
            _drop(policy, (policy.count - count) // share)
        policy.follow(ROUGH / 100)
        if not (_cost(policy) < cost and policy.count <= count and allowed()):
            policy.choose(before)
            policy.follow(ROUGH / 100)
            size //= 2


def _cost(policy: Policy) -> float:
    return policy.exposure + float((policy.views * policy.tolls).sum())


def _add(policy: Policy, most: int) -> tuple[Items, Items]:
    """Make a batch of rewirings. Returns their lists and slots, best first."""
    values, offers = policy.evaluate(0.0, ROUGH), policy.actions.nothing()
    everywhere = np.arange(len(policy.rows), dtype=np.int32)
    offer_flips(everywhere, policy.choice, policy.lists, values, offers)
    gains, slots = best_slots(policy.lists, offers, values, policy.views[policy.rows])
    scores = np.zeros(len(values))
    scores[policy.rows] = gains
    least = LEAST_GAIN * policy.exposure
    if not scores.max() > least:
        return everywhere[:0], slots[:0]
    items = pick_batch(policy.walk.columns, scores, least, most, most // 2)
    places = np.searchsorted(policy.rows, items).astype(np.int32)
    choice = policy.choice[places]
    choice[np.arange(len(places)), slots[places]] = offers[places, slots[places]]
    policy.choose(choice, places)
    return places, slots[places]


def _drop(policy: Policy, count: int) -> None:
    """Undo the rewirings that gain least to first order, at most one in each list."""
    places = np.flatnonzero((policy.choice >= 0).any(axis=1)).astype(np.int32)
    values, offers = policy.evaluate(0.0, ROUGH), policy.actions.nothing()
    offer_flips(places, policy.choice, policy.lists, values, offers)
    gains = np.where(offers[places] == KEPT, _gains(policy, places, values), np.inf)
    least = gains.min(axis=1)
    dropped = largest(-least, min(count, int(np.isfinite(least).sum())))
    choice = policy.choice[places[dropped]]
    choice[np.arange(len(dropped)), gains.argmin(axis=1)[dropped]] = KEPT
    policy.choose(choice, places[dropped])


def _gains(policy: Policy, places: Items, values: Floats) -> Floats:
    """y_u · p · (x_v − x_w) for each rewired slot of these lists."""
    lists, choice = policy.lists.of(places), policy.choice[places]
    exits = np.take_along_axis(lists.exits, np.maximum(choice, 0), axis=1)
    falls = values[lists.targets] - np.where(exits == NO_ITEM, 0.0, values[exits])
    return np.asarray(policy.views[policy.rows[places], None] * lists.chances * falls)


def _cut_back(
    policy: Policy,
    places: Items,
    slots: Items,
    enough: Callable[[], bool],
    too_far: Callable[[], bool],
) -> None:
    """Find by bisection how much of the last batch to keep."""
    whole = policy.choice[places]

    def keep(count: int) -> None:
        choice = whole.copy()
        choice[np.arange(count, len(places)), slots[count:]] = KEPT
        policy.choose(choice, places)
        policy.follow()

    low, high = 0, len(places)
    while high - low > 1:
        keep(middle := (low + high) // 2)
        low, high = (low, middle) if enough() or too_far() else (middle, high)
    keep(high)
    if too_far():
        keep(low)

"""Lowering exposure with few rewirings: steepest descent, then exchanges."""

import math
from collections.abc import Callable

import numpy as np

from offramp.engine.arrays import NO_ITEM, Floats, Items, largest
from offramp.engine.planners.actions import KEPT, offer_flips, slot_gains
from offramp.engine.planners.batches import best_slots, pick_batch
from offramp.engine.planners.exposure.pricing import never
from offramp.engine.planners.exposure.swap_draft import SwapDraft

BATCHES = 25
"""A plan of k rewirings is made in about this many batches."""
LEAST_GAIN = 1e-7
"""As a share of the exposure. A rewiring that gains less is not made."""
EXCHANGES = 14
ROUGH = 1e-2
"""The tolerance of the solves that only rank rewirings."""


def descend(
    draft: SwapDraft,
    k: int,
    enough: Callable[[], bool] = never,
    too_far: Callable[[], bool] = never,
    late: Callable[[], bool] = never,
) -> bool:
    """Add batches of the rewirings that gain most to first order, until k or `enough`.

    The last batch is cut back to just what is enough, or to what is not `too_far`. Returns whether
    it was too far.
    """
    while (room := k - draft.count) > 0 and not enough() and not (draft.count and late()):
        size = min(room, max(math.ceil(min(k, 400) / BATCHES), draft.count // 8))
        places, slots = _add(draft, size)
        if not len(places):
            break
        draft.follow(ROUGH / 100)
        if (capped := too_far()) or enough():
            _cut_back(draft, places, slots, enough, too_far)
            return capped
    return False


def exchange(draft: SwapDraft, allowed: Callable[[], bool], late: Callable[[], bool]) -> None:
    """Add the best rewirings and undo as many of the least useful, for as long as that pays."""
    count, size = draft.count, math.ceil(draft.count / 8)
    for _ in range(EXCHANGES):
        if size < 1 or late():
            break
        before, cost = draft.choice.copy(), _cost(draft)
        if not len(_add(draft, size)[0]):
            break
        for share in 2, 1:  # In two steps, as an undo makes its neighbours more useful.
            draft.follow(ROUGH)
            _drop(draft, (draft.count - count) // share)
        draft.follow(ROUGH / 100)
        if not (_cost(draft) < cost and draft.count <= count and allowed()):
            draft.choose(before)
            draft.follow(ROUGH / 100)
            size //= 2


def _cost(draft: SwapDraft) -> float:
    return draft.exposure + float((draft.views * draft.tolls).sum())


def _add(draft: SwapDraft, most: int) -> tuple[Items, Items]:
    """Make a batch of rewirings. Returns their lists and slots, best first."""
    values, offers = draft.evaluate(0.0, ROUGH), draft.actions.nothing()
    everywhere = np.arange(len(draft.rows), dtype=np.int32)
    offer_flips(everywhere, draft.choice, draft.lists, values, offers)
    gains, slots = best_slots(draft.lists, offers, values, draft.views[draft.rows], draft.choice)
    scores = np.zeros(len(values))
    scores[draft.rows] = gains
    least = LEAST_GAIN * draft.exposure
    if not scores.max() > least:
        return everywhere[:0], slots[:0]
    items = pick_batch(draft.walk.columns, scores, least, most, most // 2)
    places = np.searchsorted(draft.rows, items).astype(np.int32)
    choice = draft.choice[places]
    choice[np.arange(len(places)), slots[places]] = offers[places, slots[places]]
    draft.choose(choice, places)
    return places, slots[places]


def _drop(draft: SwapDraft, count: int) -> None:
    """Undo the rewirings that gain least to first order, at most one in each list."""
    places = np.flatnonzero((draft.choice >= 0).any(axis=1)).astype(np.int32)
    values, offers = draft.evaluate(0.0, ROUGH), draft.actions.nothing()
    offer_flips(places, draft.choice, draft.lists, values, offers)
    gains = np.where(offers[places] == KEPT, _gains(draft, places, values), np.inf)
    least = gains.min(axis=1)
    dropped = largest(-least, min(count, int(np.isfinite(least).sum())))
    choice = draft.choice[places[dropped]]
    choice[np.arange(len(dropped)), gains.argmin(axis=1)[dropped]] = KEPT
    draft.choose(choice, places[dropped])


def _gains(draft: SwapDraft, places: Items, values: Floats) -> Floats:
    """y_u · p · (x_v − x_w) for each rewired slot of these lists."""
    lists, choice = draft.lists.of(places), draft.choice[places]
    exits = np.take_along_axis(lists.exits, np.maximum(choice, 0), axis=1)
    onward = np.where(exits == NO_ITEM, 0.0, values[exits])
    taken = lists.chances * (lists.lean.shares if lists.lean.matters else 1)
    falls = slot_gains(lists, choice, values) - taken * onward
    return np.asarray(draft.views[draft.rows[places], None] * falls)


def _cut_back(
    draft: SwapDraft,
    places: Items,
    slots: Items,
    enough: Callable[[], bool],
    too_far: Callable[[], bool],
) -> None:
    """Find by bisection how much of the last batch to keep."""
    whole = draft.choice[places]

    def keep(count: int) -> None:
        choice = whole.copy()
        choice[np.arange(count, len(places)), slots[count:]] = KEPT
        draft.choose(choice, places)
        draft.follow()

    low, high = 0, len(places)
    while high - low > 1:
        keep(middle := (low + high) // 2)
        low, high = (low, middle) if enough() or too_far() else (middle, high)
    keep(high)
    if too_far():
        keep(low)

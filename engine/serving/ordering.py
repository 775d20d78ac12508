"""The rule that orders one list by penalties.

The rule is published with test vectors, and the planner has a compiled twin of it for many lists
at once. All must give the same order, so the order of the floating-point operations is part of it.
"""

import math
from collections.abc import Sequence, Set
from functools import cache
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from offramp.engine.arrays import Floats, Mask

NDCG_SLACK = 1e-12
"""Rounding must not refuse a list whose nDCG is exactly τ."""
HALVINGS = 20
"""The steps of the bisection for the share of the penalties that keeps τ."""
LEAN_PASSES = 2
"""How often the costs under a lean are worked out again from the order that they gave."""

Places = NDArray[np.intp]


class Ordering(NamedTuple):
    places: list[int]
    """The candidates in their new order, each by its upstream place from 0."""
    ndcg: float
    """Of the first `slots`, against the upstream order."""
    share: float
    """How much of the penalties was applied. It is below 1 only where τ is in the way."""


@cache
def discounts(length: int) -> tuple[float, ...]:
    """The weights of DCG: 1 / (1 + log2(1 + rank))."""
    return tuple(1 / (1 + math.log2(1 + rank)) for rank in range(1, length + 1))


def order(
    scores: ArrayLike,
    penalties: ArrayLike,
    harmful: ArrayLike,
    *,
    slots: int,
    tau: float,
    fixed: Set[int] = frozenset(),
    barred: Set[int] = frozenset(),
    appeal: ArrayLike | None = None,
    falling: bool = False,
) -> Ordering:
    """Sort candidates by score − share · m · penalty, where m is the mean score of the slots.

    The candidates come in upstream order, with scores of 0 or more. Those at the `fixed` places
    stay there, and so do those at `barred` places beyond the slots, which are never added. No top k
    gets more `harmful` entries than it had. `appeal` is how many times as often each candidate is
    clicked as its place suggests. With `falling`, the scores are known never to rise.

    >>> order([1.0, 0.98, 0.95], [0.2, 0.0, 0.0], [1, 0, 0], slots=2, tau=0.9).places
    [1, 2, 0]
    """
    worth, costs = np.asarray(scores, float), np.asarray(penalties, float)
    marked, weights = np.asarray(harmful, bool), discounts(min(slots, len(worth)))
    if not (count := len(weights)):
        return Ordering([], 1.0, 1.0)
    ideal, total = _weighted(weights, worth[:count]), _total(count)
    mean, least = ideal / total if ideal > 0 else 1.0, (tau - NDCG_SLACK) * ideal
    # Where the upstream order disagrees with the scores, it wins: place i gets the i-th best score.
    levels, free = worth if falling else np.sort(worth)[::-1], None
    if fixed or barred:
        free = np.delete(np.arange(len(worth)), [*fixed, *(p for p in barred if p >= slots)])

    def arranged(share: float) -> Places:
        keys = share * mean * costs - levels  # With the sign turned, as NumPy sorts upwards.
        if free is None:
            return _sorted(keys, marked)
        places = np.arange(len(keys))
        places[free] = free[_sorted(keys[free], marked[free])]
        return places

    if appeal is not None:
        plain, pull = costs, np.asarray(appeal, float)
        for _ in range(LEAN_PASSES):
            costs = _costs(plain, pull, arranged(1.0)[:count])
    share, places = 1.0, arranged(1.0)
    if (kept := _weighted(weights, worth[places[:count]])) < least:
        share, high = 0.0, 1.0
        for _ in range(HALVINGS):
            middle = (share + high) / 2
            if _weighted(weights, worth[arranged(middle)[:count]]) >= least:
                share = middle
            else:
                high = middle
        places = arranged(share)
        kept = _weighted(weights, worth[places[:count]])
    return Ordering(places.tolist(), kept / ideal if ideal > 0 else 1.0, share)


def _sorted(keys: Floats, harmful: Mask) -> Places:
    """Sort by key, and then hold the i-th harmful entry back to the place of upstream's i-th."""
    wanted = keys.argsort(kind="stable")
    marked = harmful[wanted]
    now, earliest = marked.nonzero()[0], harmful.nonzero()[0]
    if not np.count_nonzero(now < earliest):
        return wanted
    held, places = np.zeros(len(keys), bool), np.empty_like(wanted)
    held[np.maximum(now, earliest)] = True
    places[held], places[~held] = wanted[now], wanted[~marked]
    return places


def _weighted(weights: Sequence[float], values: Floats) -> float:
    """A sum from left to right, which neither NumPy's nor every Python's own is."""
    total = 0.0
    for term in map(mul, weights, values.tolist()):
        total += term
    return total


@cache
def _total(length: int) -> float:
    return _weighted(discounts(length), np.ones(length))


def _costs(penalties: Floats, appeal: Floats, shown: Places) -> Floats:
    """(a / ā) · (p − V), where ā is the mean appeal of a slot and V the mean penalty of a click.

    An entry that draws clicks takes them from the others, so it costs what it adds to their mean.
    """
    weights = discounts(len(shown))
    if not (clicks := _weighted(weights, appeal[shown])):
        return penalties
    paid = _weighted(list(map(mul, weights, appeal[shown].tolist())), penalties[shown])
    return appeal / (clicks / _total(len(shown))) * (penalties - paid / clicks)

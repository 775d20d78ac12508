"""The rule that orders one list by penalties.

The rule is published with test vectors, and the planner has a compiled twin of it for many lists
at once. All must give the same order, so the order of the floating-point operations is part of it.
It is plain Python because on a hundred candidates that is quicker than NumPy.
"""

import math
from collections.abc import Sequence, Set
from functools import cache
from typing import NamedTuple

NDCG_SLACK = 1e-12
"""Rounding must not refuse a list whose nDCG is exactly τ."""
HALVINGS = 20
"""The steps of the bisection for the share of the penalties that keeps τ."""
LEAN_PASSES = 2
"""How often the costs under a lean are worked out again from the order that they gave."""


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
    scores: Sequence[float],
    penalties: Sequence[float],
    harmful: Sequence[float],
    *,
    slots: int,
    tau: float,
    fixed: Set[int] = frozenset(),
    barred: Set[int] = frozenset(),
    appeal: Sequence[float] | None = None,
) -> Ordering:
    """Sort candidates by score − share · m · penalty, where m is the mean score of the slots.

    The candidates come in upstream order, with scores of 0 or more. Those at the `fixed` places
    stay there, and so do those at `barred` places beyond the slots, which are never added. No top k
    gets more `harmful` entries than it had. `appeal` is how many times as often each candidate is
    clicked as its place suggests.

    >>> order([1.0, 0.98, 0.95], [0.2, 0.0, 0.0], [1, 0, 0], slots=2, tau=0.9).places
    [1, 2, 0]
    """
    weights = discounts(min(slots, len(scores)))
    upstream = list(range(len(scores)))
    if not weights:
        return Ordering(upstream, 1.0, 1.0)
    ideal, total = _weighted(weights, scores, upstream), 0.0
    for weight in weights:
        total += weight
    mean = ideal / total if ideal > 0 else 1.0
    # Where the upstream order disagrees with the scores, it wins: place i gets the i-th best score.
    levels = sorted(scores, reverse=True)
    if barred:
        fixed = {*fixed, *(place for place in barred if place >= slots)}

    def arranged(costs: Sequence[float], share: float, length: int) -> list[int]:
        step = share * mean
        keys = [level - step * cost for level, cost in zip(levels, costs, strict=True)]
        wanted = sorted(upstream, key=keys.__getitem__, reverse=True)  # Stable, also in reverse.
        return _filled(wanted, harmful, length, fixed)

    def ndcg(places: list[int]) -> float:
        return _weighted(weights, scores, places) / ideal if ideal > 0 else 1.0

    def keeps_tau(places: list[int]) -> bool:
        return _weighted(weights, scores, places) >= (tau - NDCG_SLACK) * ideal

    costs = penalties
    if appeal is not None:
        for _ in range(LEAN_PASSES):
            shown = arranged(costs, 1.0, len(weights))
            costs = _costs(penalties, appeal, shown, weights, total)
    places = arranged(costs, 1.0, len(scores))
    if keeps_tau(places):
        return Ordering(places, ndcg(places), 1.0)
    low, high = 0.0, 1.0
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        if keeps_tau(arranged(costs, middle, len(weights))):
            low = middle
        else:
            high = middle
    places = arranged(costs, low, len(scores))
    return Ordering(places, ndcg(places), low)


def _weighted(weights: Sequence[float], values: Sequence[float], places: list[int]) -> float:
    """A sum from left to right, which the built-in `sum` is not in every Python."""
    total = 0.0
    for weight, place in zip(weights, places, strict=False):
        total += weight * values[place]
    return total


def _costs(
    penalties: Sequence[float],
    appeal: Sequence[float],
    shown: list[int],
    weights: Sequence[float],
    total: float,
) -> list[float]:
    """(a / ā) · (p − V), where ā is the mean appeal of a slot and V the mean penalty of a click.

    An entry that draws clicks takes them from the others, so it costs what it adds to their mean.
    """
    clicks = paid = 0.0
    for weight, place in zip(weights, shown, strict=True):
        clicks += weight * appeal[place]
        paid += weight * appeal[place] * penalties[place]
    if clicks == 0:
        return list(penalties)
    mean_appeal, mean_penalty = clicks / total, paid / clicks
    return [a / mean_appeal * (p - mean_penalty) for a, p in zip(appeal, penalties, strict=True)]


def _filled(wanted: list[int], harmful: Sequence[float], length: int, fixed: Set[int]) -> list[int]:
    """Give each of the first `length` places the first of the `wanted` that may stand there.

    There always is one: some upstream entry from this place or above is still unused, and it is
    neutral if no harmful one is allowed.
    """
    waiting = [place for place in wanted if place not in fixed] if fixed else wanted
    waiting.reverse()  # The next one is then at the end, where it is cheap to take.
    places: list[int] = []
    allowed = 0  # How many more harmful entries upstream had so far.
    for place in range(length):
        if place in fixed:
            places.append(place)
            continue
        if harmful[place]:
            allowed += 1
        at = -1
        if harmful[waiting[at]]:
            if allowed:
                allowed -= 1
            else:
                while harmful[waiting[at]]:
                    at -= 1
        places.append(waiting.pop(at))
    return places

"""Spending relevance at a price.

With a price on each list's 1 − nDCG, choosing every list's rewirings is a discounted Markov
decision problem. Policy iteration solves it, and each price gives a point of the best trade-off
between exposure and relevance lost. It spreads small changes over many lists.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from offramp.engine.arrays import Small
from offramp.engine.planners.actions import best_choices
from offramp.engine.planners.exposure.policy import Policy

MOST_ROUNDS = 30
SMALL_POLICY = 500
"""Up to this many lists, policy iteration is exact. Beyond, it ends when few lists still change."""
SETTLED_SHARE = 0.02
STEP = 2.0
"""The factor between two prices, until the wanted one is bracketed."""
NARROW = 1.08
"""The search ends when two prices are within this factor. Their policies are then mixed."""
LOWEST, HIGHEST = 1e-3, 1e6


class Trial(NamedTuple):
    price: float
    choice: Small
    excess: float
    """How far the outcome is past the goal, towards the side that a lower price leads to."""


def iterate(policy: Policy, price: float) -> None:
    """Improve the policy until it is the best for this price."""
    small = len(policy.rows) <= SMALL_POLICY
    for _ in range(MOST_ROUNDS):
        values = policy.evaluate(price, 1e-9 if small else 1e-3)
        prices = price * policy.loss_per_dcg
        choice, _ = best_choices(policy.lists, values, prices=prices, thorough=small)
        if policy.choose(choice) <= (0 if small else SETTLED_SHARE * len(policy.rows)):
            break
    policy.follow(1e-9 if small else 1e-4)


def search(policy: Policy, start: float, excess: Callable[[], float], *, past: bool) -> bool:
    """Find the policy that just meets a goal, and return whether there is one.

    `excess` grows as the price falls, and is 0 at the goal. The policy ends with an excess of at
    least 0 if `past` is set, and of at most 0 if not. If no price gives that, it is the nearest.
    """

    def tried(price: float) -> Trial:
        iterate(policy, price)
        return Trial(price, policy.choice.copy(), excess())

    last, cheap, dear = tried(start), None, None
    while True:
        cheap, dear = (last, dear) if last.excess >= 0 else (cheap, last)
        if cheap and dear:
            narrow = NARROW if len(policy.rows) > SMALL_POLICY else 1.001
            if dear.price <= narrow * cheap.price:
                break
            share = min(max(cheap.excess / (cheap.excess - dear.excess), 0.25), 0.75)
            last = tried(cheap.price * (dear.price / cheap.price) ** share)
        elif dear and dear.price > LOWEST:
            last = tried(dear.price / STEP ** (1 + 2 * (dear.price < start / 10)))
        elif cheap and cheap.price < HIGHEST:
            last = tried(cheap.price * STEP ** (1 + 2 * (cheap.price > start * 10)))
        elif dear:
            return not past
        else:
            assert cheap
            dear = Trial(math.inf, policy.actions.nothing(), 0.0)
            break
    return _mix(policy, cheap, dear, excess, past=past)


def _mix(
    policy: Policy, cheap: Trial, dear: Trial, excess: Callable[[], float], *, past: bool
) -> bool:
    """Take the cheap policy's choice in just enough of the lists where the two differ."""
    differing = np.flatnonzero((cheap.choice != dear.choice).any(axis=1))
    differing = differing[np.argsort(policy.views[policy.rows[differing]], stable=True)]

    def mixed(count: int) -> float:
        choice = dear.choice.copy()
        choice[differing[:count]] = cheap.choice[differing[:count]]
        policy.choose(choice)
        policy.follow()
        return excess()

    low, high = 0, len(differing)
    while high - low > 1 + len(differing) // 100:
        middle = (low + high) // 2
        low, high = (low, middle) if mixed(middle) >= 0 else (middle, high)
    return mixed(high) >= 0 if past else mixed(low) <= 0

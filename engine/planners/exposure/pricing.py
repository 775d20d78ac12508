"""Spending relevance at a price.

With a price on each list's 1 − nDCG, choosing every list is a discounted Markov decision problem.
Policy iteration solves it, and each price gives a point of the best trade-off between exposure and
relevance lost. The method is the same for swaps and for orders: a `Draft` supplies the moves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

from offramp.engine.planners.exposure.draft import Draft, State
from offramp.engine.planners.exposure.goal import MARGIN, ExposureGoal

FEW_ROUNDS, MOST_ROUNDS = 4, 30
SETTLED_SHARE = 0.02
"""Unless it is exact, policy iteration ends when at most this share of the lists still change."""
STALLED = 0.9
"""Or when, after a few rounds, one changes this share of the lists that the last one did."""
STEP = 2.0
"""The factor between two prices, until the wanted one is bracketed."""
NARROW = 1.08
"""The search ends when two prices are within this factor. Their lists are then mixed."""
HIGHEST = 1e6
NEAR_FLOOR = 1.01
"""Where the exposure budget is out of reach, a plan ends at this many times the least there is."""


@dataclass(frozen=True)
class TriedPrice(Generic[State]):
    price: float
    state: State
    excess: float
    """How far the outcome is past the goal, towards the side that a lower price leads to."""


def never() -> bool:
    return False


def iterate(draft: Draft[Any], price: float) -> None:
    """Improve the lists until they are the best for this price."""
    exact = draft.exact
    before, settled = math.inf, 0 if exact else SETTLED_SHARE * draft.size
    for done in range(MOST_ROUNDS):
        changed = draft.improve(price)
        # Where a move is only nearly the best, as under a lean, some lists never come to rest.
        if changed <= settled or (not exact and done >= FEW_ROUNDS and changed > STALLED * before):
            break
        before = changed
    draft.follow(1e-9 if exact else 1e-4)


def pursue(
    draft: Draft[Any],
    goal: ExposureGoal,
    near: float | None = None,
    late: Callable[[], bool] = never,
) -> bool:
    """Reach the goal's exposure for the least loss, or else the least exposure within its cap.

    `near` is a price that was right a moment ago. Returns whether the cap set the price.
    """
    if goal.target is not None:
        aim = goal.target * (1 - MARGIN)
        if not search(draft, lambda: aim - draft.exposure, near, late, past=True) and not late():
            aim = NEAR_FLOOR * draft.exposure
            search(draft, lambda: aim - draft.exposure, near, late, past=True)
    if goal.max_loss is None or not (goal.target is None or goal.overspent_by(draft)):
        return False
    limit = goal.max_loss * (1 - MARGIN)
    search(draft, lambda: draft.relevance_lost - limit, near, late, past=False)
    return True


def search(
    draft: Draft[State],
    excess: Callable[[], float],
    near: float | None = None,
    late: Callable[[], bool] = never,
    *,
    past: bool,
) -> bool:
    """Find the lists that just meet a goal, and return whether there are any.

    `excess` grows as the price falls, and is 0 at the goal. The draft ends with an excess of at
    least 0 if `past` is set, and of at most 0 if not. If no price gives that, it is the nearest.
    Once it is `late`, no further price is tried.
    """

    def tried(price: float) -> TriedPrice[State]:
        iterate(draft, price)
        return TriedPrice(price, draft.state(), excess())

    start = near or 1.5 * draft.model.visit_length
    last, cheap, dear = tried(start), None, None
    while True:
        cheap, dear = (last, dear) if last.excess >= 0 else (cheap, last)
        away = max(last.price / start, start / last.price)
        step = NARROW * away if near and away < STEP else STEP ** (1 + 2 * (away > 10))
        if cheap and dear:
            narrow = 1.001 if draft.exact else NARROW
            if dear.price <= narrow * cheap.price * (1 + 1e-9) or late():
                break
            share = min(max(cheap.excess / (cheap.excess - dear.excess), 0.25), 0.75)
            last = tried(cheap.price * (dear.price / cheap.price) ** share)
        elif dear and dear.price > draft.lowest_price and not late():
            last = tried(dear.price / step)
        elif cheap and cheap.price < HIGHEST and not late():
            last = tried(cheap.price * step)
        elif dear:
            return not past
        else:
            assert cheap
            dear = TriedPrice(math.inf, draft.idle_state(), 0.0)
            break

    low, (high, state_after) = 0, draft.path(dear.state, cheap.state)
    close_enough = 1 + high // 100

    def mixed(steps: int) -> float:
        draft.adopt(state_after(steps))
        draft.follow()
        return excess()

    while high - low > close_enough:
        middle = (low + high) // 2
        low, high = (low, middle) if mixed(middle) >= 0 else (middle, high)
    return mixed(high) >= 0 if past else mixed(low) <= 0

"""Pricing relevance and guarding Z in turn, for drafts that order lists by penalties."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from offramp.engine.planners.exposure.draft import MOST_TOLLS, Draft
from offramp.engine.planners.exposure.goal import ExposureGoal
from offramp.engine.planners.exposure.pricing import HIGHEST, never, pursue


def alternate(
    draft: Draft[Any],
    goal: ExposureGoal,
    guard_z: Callable[[], bool],
    price: float | None = None,
    late: Callable[[], bool] = never,
) -> bool:
    """Go on until neither disturbs the other, or herds viewers. Returns what `spend` does.

    `guard_z` raises the tolls that Z needs, and returns whether it needed any. It has the last
    word. The draft's state must have a `price`.
    """
    aim = goal
    for attempt in range(MOST_TOLLS):
        capped = spend(draft, aim, price, late)
        tolled, price = guard_z(), draft.state().price
        if price >= HIGHEST or late():
            break
        met = not goal.overspent_by(draft) and (capped or goal.reached_by(draft))
        # The first tolls change what a price buys, so they always get a second look.
        if not draft.deter_crowds(attempt) and (not tolled or (attempt and met)):
            break
        if attempt and goal.max_loss is not None and aim.max_loss is not None:
            # Leave room for the next tolls, or the two would only approach the cap.
            over = max(draft.relevance_lost - goal.max_loss, 0.0)
            aim = replace(aim, max_loss=max(aim.max_loss - 2 * over, 0.0))
    return capped


def spend(
    draft: Draft[Any],
    goal: ExposureGoal,
    price: float | None = None,
    late: Callable[[], bool] = never,
) -> bool:
    """`pursue` a goal, or spend nothing if that meets it. Returns whether the cap set the price."""
    if goal.target is not None or not goal:
        draft.adopt(draft.idle_state())
        draft.follow()
        if not goal or goal.reached_by(draft):
            return False
    return pursue(draft, goal, price if price and price < HIGHEST else None, late)

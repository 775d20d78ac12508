"""Planning swaps for exposure, on top of the rewirings that guard Z."""

from functools import partial

from offramp.engine.planners.exposure import descent, pricing
from offramp.engine.planners.exposure.draft import MOST_TOLLS
from offramp.engine.planners.exposure.goal import ExposureGoal, Outcome
from offramp.engine.planners.exposure.swap_draft import SwapDraft
from offramp.engine.planners.plan_state import PlanState

LISTS_A_REWIRING = 20
"""Pricing is not tried if k allows fewer than one rewiring for so many lists."""


def lower_exposure(planning: PlanState, goal: ExposureGoal, *, greedy: bool) -> Outcome:
    """Add rewirings to a plan, the most useful first. With `greedy`, by descent alone.

    If they herd viewers into a few items, those get a toll and the plan is made again.
    """
    draft = SwapDraft(planning.segregation)
    warnings, capped = goal.cap_warnings(draft), False
    if not warnings and len(draft.rows) and planning.remaining > 0:
        for attempt in range(MOST_TOLLS):
            capped = _plan(planning, draft, goal, greedy=greedy)
            if not draft.deter_crowds(attempt):
                break
        warnings += draft.herding_warnings()
    late = bool(draft.count) and planning.late()
    planning.extend(draft.swaps())
    used_up = planning.k if planning.remaining <= 0 else None
    return Outcome(goal.shortfall(draft, late=late, capped=capped, k=used_up), warnings)


def _plan(planning: PlanState, draft: SwapDraft, goal: ExposureGoal, *, greedy: bool) -> bool:
    """Returns whether the cap on relevance ended the plan."""
    k = planning.remaining
    enough, too_far = partial(goal.reached_by, draft), partial(goal.overspent_by, draft)

    def start_over() -> None:
        draft.adopt(draft.idle_state())
        draft.follow()

    start_over()
    if enough():
        return False
    if not greedy and goal and len(draft.rows) <= LISTS_A_REWIRING * k:
        capped = pricing.pursue(draft, goal)
        if draft.count <= k and not too_far():
            return capped
        start_over()
    capped = descent.descend(draft, k, enough, too_far, planning.late)
    if not greedy and not enough():
        descent.exchange(draft, lambda: not too_far(), planning.late)
    draft.follow()
    return capped

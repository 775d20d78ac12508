"""Planning for exposure, on top of the rewirings that guard Z."""

from dataclasses import dataclass

from offramp.engine.planners.exposure import descent, pricing
from offramp.engine.planners.exposure.policy import Policy
from offramp.engine.planners.planning import Planning
from offramp.engine.results import Shortfall

LISTS_A_REWIRING = 20
"""Pricing is not tried if k allows fewer than one rewiring for so many lists."""
NEAR_FLOOR = 1.01
"""Where the exposure budget is out of reach, a plan ends at this many times the least there is."""
MOST_TOLLS = 8
FIRST_TOLL = 0.05
MARGIN = 1e-6
"""Goals are met by this share, so that the exact figures meet them too."""


@dataclass(frozen=True, kw_only=True)
class ExposureGoal:
    budget: float | None = None
    target: float | None = None
    """The exposure to aim at. It is at most the budget."""
    max_loss: float | None = None
    """The most relevance that may be lost."""


@dataclass(frozen=True)
class Outcome:
    shortfall: Shortfall | None
    warnings: list[str]


def lower_exposure(planning: Planning, goal: ExposureGoal, *, greedy: bool) -> Outcome:
    """Add rewirings to a plan. With `greedy`, by descent alone.

    If they herd viewers into a few items, those get a toll and the plan is made again.
    """
    policy, warnings = Policy(planning.segregation), []
    if goal.max_loss is not None and policy.relevance_lost > goal.max_loss:
        warnings.append(
            f"Guarding Z already loses {policy.relevance_lost:.3%} of relevance, more than is "
            "allowed. Raise --max-relevance-loss, or the budget."
        )
    elif len(policy.rows) and planning.remaining > 0:
        for tolls in range(MOST_TOLLS):
            _plan(planning, policy, goal, greedy=greedy)
            if not len(crowded := policy.crowded()):
                break
            policy.tolls[crowded] += FIRST_TOLL * 2**tolls
        else:
            name = planning.catalogue.ids[int(crowded[policy.views[crowded].argmax()])]
            warnings.append(
                f"The plan herds viewers into a few items, such as {name!r}. Bar those as spares, "
                "or rank more varied neutral items."
            )
    count = policy.count
    planning.extend(policy.swaps())
    return Outcome(_shortfall(planning, policy, goal, count), warnings)


def _plan(planning: Planning, policy: Policy, goal: ExposureGoal, *, greedy: bool) -> None:
    k, target, most = planning.remaining, goal.target, goal.max_loss

    def enough() -> bool:
        return target is not None and policy.exposure <= target * (1 - MARGIN)

    def too_far() -> bool:
        return most is not None and policy.relevance_lost > most * (1 - MARGIN)

    def start_over() -> None:
        policy.choose(policy.actions.nothing())
        policy.follow()

    start_over()
    if enough():
        return
    if not greedy and (target or most is not None) and len(policy.rows) <= LISTS_A_REWIRING * k:
        start = 1.5 * planning.catalogue.model.visit_length
        if target:
            aim = target * (1 - MARGIN)
            if not pricing.search(policy, start, lambda: aim - policy.exposure, past=True):
                aim = NEAR_FLOOR * policy.exposure
                pricing.search(policy, start, lambda: aim - policy.exposure, past=True)
        if most is not None and (not target or too_far()):
            limit = most * (1 - MARGIN)
            pricing.search(policy, start, lambda: policy.relevance_lost - limit, past=False)
        if policy.count <= k and not too_far():
            return
        start_over()
    descent.descend(policy, k, enough, too_far, planning.late)
    if not greedy and not enough():
        descent.exchange(policy, lambda: not too_far(), planning.late)
    policy.follow()


def _shortfall(
    planning: Planning, policy: Policy, goal: ExposureGoal, count: int
) -> Shortfall | None:
    if goal.budget is None or policy.exposure <= goal.budget:
        return None
    missed = f"The exposure budget of {goal.budget:g} is not met"
    if planning.remaining <= 0:
        message = f"{missed} with the {planning.k:,} rewirings allowed. Allow more."
        return Shortfall(cause="limit", message=message, cut_short="limit")
    if count and planning.late():
        message = f"{missed} yet: time ran out. Plan again."
        return Shortfall(cause="deadline", message=message, cut_short="deadline")
    if goal.max_loss is not None and policy.relevance_lost > 0.9 * goal.max_loss:
        message = f"{missed} within a loss of {goal.max_loss:.3%} of relevance. Allow more."
        return Shortfall(cause="relevance", message=message)
    ways_in = ", use --rewire-from any" * (planning.catalogue.model.rewire_from == "harmful")
    message = (
        f"{missed}: rewirings bring it no lower than about {policy.exposure:.3g}. Lower "
        f"τ{ways_in}, rank more neutral items, or raise the budget."
    )
    return Shortfall(cause="floor", message=message)

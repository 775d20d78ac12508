"""What a plan is asked for, checked by the rules of the command line."""

import math
from dataclasses import dataclass
from typing import Any, Self

from offramp.engine.errors import InputError
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners import OBJECTIVES, PLAN_STRATEGIES
from offramp.engine.planners.exposure.goal import ExposureGoal
from offramp.engine.policy.kinds import Kind, number, whole
from offramp.engine.policy.policy import SETTINGS, Policy
from offramp.engine.scoring.exposure import exposure_is_known
from offramp.engine.wording import UNKNOWN_EXPOSURE, percent

DEFAULT_LOSS = 0.005
"""The relevance that reordering spends if it is given no budget and no cap."""
DEFAULT_LOSS_WARNING = (
    f"No budget was given, so the plan spends up to {percent(DEFAULT_LOSS)} of relevance. "
    "Choose that with --max-relevance-loss."
)
_OF_POLICY = ("budget", "exposure_budget", "max_relevance_loss")


@dataclass(frozen=True, kw_only=True)
class PlanRequest:
    k: int | None
    budget: float | None
    target: float | None
    goal: ExposureGoal
    strategy: str
    objective: str
    seed: int
    notes: tuple[str, ...] = ()
    """Warnings about what was chosen for the caller."""

    @classmethod
    def of(cls, policy: Policy | None, *, reorder: bool, **given: Any) -> Self:
        """From the keywords of `plan`. The policy supplies those that are None."""
        for name in _OF_POLICY:
            value = getattr(policy, name, None) if given.get(name) is None else given[name]
            given[name] = SETTINGS[name].parse(value)
        budget, exposure_budget, max_loss = (given[name] for name in _OF_POLICY)
        k, objective = _parsed("k", given.get("k"), whole(0)), given.get("objective", "max")
        strategy = given.get("strategy") or (policy.strategy if policy else "smooth")
        target = _target("target", given.get("target"), budget)
        exposure_target = _target("exposure_target", given.get("exposure_target"), exposure_budget)
        goal = ExposureGoal(budget=exposure_budget, target=exposure_target, max_loss=max_loss)
        notes: tuple[str, ...] = ()
        if reorder and not goal and (target is None or objective == "exposure"):
            goal, notes = ExposureGoal(max_loss=DEFAULT_LOSS), (DEFAULT_LOSS_WARNING,)
        request = cls(
            k=k,
            budget=budget,
            target=target,
            goal=goal,
            strategy=strategy,
            objective="exposure" if goal and objective == "max" else objective,
            seed=_parsed("The seed", given.get("seed", 0), whole(0)),
            notes=notes,
        )
        request._check_words()
        (request._check_reordering if reorder else request._check_swaps)()
        return request

    def check_against(self, catalogue: Catalogue) -> None:
        if self.objective == "exposure" and not exposure_is_known(catalogue):
            raise InputError(UNKNOWN_EXPOSURE)

    def _check_words(self) -> None:
        for name, known in ("strategy", PLAN_STRATEGIES), ("objective", OBJECTIVES):
            if (word := getattr(self, name)) not in known:
                raise InputError(f"The {name} is {word!r}, but must be one of {', '.join(known)}.")

    def _check_swaps(self) -> None:
        strategy, objective = self.strategy, self.objective
        if strategy == "demote":
            raise InputError("The strategy demote reorders lists. Use it with --reorder.")
        allowed = {"total": ["smooth"], "exposure": ["smooth", "greedy"]}.get(objective)
        if allowed and strategy not in allowed:
            raise InputError(
                f"The strategy {strategy} has no {objective} objective. Use smooth for it."
            )
        if self.goal and objective != "exposure":
            raise InputError(
                f"The objective {objective} takes no limit on exposure or relevance. "
                "Use --objective exposure."
            )

    def _check_reordering(self) -> None:
        if self.k is not None:
            raise InputError(
                "k counts swaps, and does not apply to --reorder. Limit the plan with "
                "--max-relevance-loss, such as 0.005 for 0.5 %."
            )
        if self.strategy not in ("smooth", "demote"):
            raise InputError(
                f"The strategy {self.strategy} makes swaps. With --reorder use smooth or demote."
            )
        if self.objective == "total":
            raise InputError("The objective total is for swaps. Leave it out with --reorder.")


def _target(name: str, target: object, budget: float | None) -> float | None:
    aim: float | None = _parsed(name, target, number(above=0))
    if aim is not None and aim > (budget or math.inf):
        raise InputError(f"The {name} is {aim:g}, but must be at most the budget, {budget:g}.")
    return budget if aim is None else aim


def _parsed(name: str, value: object, kind: Kind) -> Any:
    try:
        return None if value is None else kind.parse(value)
    except (ValueError, TypeError):
        raise InputError(f"{name} is {value!r}, but must be {kind.wanted}.") from None

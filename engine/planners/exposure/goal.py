"""What a plan for exposure aims at, and why it may miss that."""

from dataclasses import dataclass
from typing import Any

from offramp.engine.planners.exposure.draft import Draft
from offramp.engine.results import Shortfall

MARGIN = 1e-6
"""Goals are met by this share, so that the exact figures meet them too."""


@dataclass(frozen=True)
class Outcome:
    shortfall: Shortfall | None
    warnings: list[str]

    def after(self, first: Shortfall | None) -> "Outcome":
        """With the shortfall of Z, which comes before that of exposure."""
        both = first.joined(self.shortfall) if first and self.shortfall else None
        return Outcome(both or first or self.shortfall, self.warnings)


@dataclass(frozen=True, kw_only=True)
class ExposureGoal:
    budget: float | None = None
    target: float | None = None
    """The exposure to aim at. It is at most the budget."""
    max_loss: float | None = None
    """The most relevance that may be lost. It outranks the budget."""

    def __bool__(self) -> bool:
        return self.target is not None or self.max_loss is not None

    def reached_by(self, draft: Draft[Any]) -> bool:
        return self.target is not None and draft.exposure <= self.target * (1 - MARGIN)

    def overspent_by(self, draft: Draft[Any]) -> bool:
        return self.max_loss is not None and draft.relevance_lost > self.max_loss * (1 - MARGIN)

    def cap_warnings(self, draft: Draft[Any]) -> list[str]:
        """A warning if the lists that guard Z lose more than the cap allows."""
        if self.max_loss is None or draft.relevance_lost <= self.max_loss:
            return []
        return [
            f"Guarding Z already loses {draft.relevance_lost:.3%} of relevance, more than is "
            "allowed. Raise --max-relevance-loss, or the budget."
        ]

    def shortfall(
        self, draft: Draft[Any], *, late: bool, capped: bool = False, k: int | None = None
    ) -> Shortfall | None:
        """Why a draft misses the budget.

        `capped` says that `max_loss` set the price, and `k` is a limit that is used up.
        """
        if self.budget is None or draft.exposure <= self.budget:
            return None
        missed = f"The exposure budget of {self.budget:g} is not met"
        if k is not None:
            message = f"{missed} with the {k:,} rewirings allowed. Allow more."
            return Shortfall(cause="limit", message=message, cut_short="limit")
        if late:
            message = f"{missed} yet: time ran out. Plan again."
            return Shortfall(cause="deadline", message=message, cut_short="deadline")
        if self.max_loss is not None and (capped or draft.relevance_lost > 0.9 * self.max_loss):
            message = f"{missed} within a loss of {self.max_loss:.3%} of relevance. Allow more."
            return Shortfall(cause="relevance", message=message)
        ways_in = ", use --rewire-from any" * (draft.model.rewire_from == "harmful")
        message = (
            f"{missed}: rewirings bring it no lower than about {draft.exposure:.3g}."
            f"{draft.rules_in_the_way()} Lower τ{ways_in}, rank more neutral items, or "
            "raise the budget."
        )
        return Shortfall(cause="floor", message=message)

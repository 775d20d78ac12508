"""Planning new orders: first no closed trap, then Z, then the cap on relevance, then exposure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from offramp.engine.arrays import largest
from offramp.engine.graph.blockers import rules_sentence
from offramp.engine.planners.exposure import pricing
from offramp.engine.planners.exposure.alternation import alternate, spend
from offramp.engine.planners.exposure.goal import ExposureGoal, Outcome
from offramp.engine.planners.exposure.order_draft import DemotionDraft, OrderDraft
from offramp.engine.planners.exposure.trap_tolls import TrapTolls
from offramp.engine.policy.model import Model
from offramp.engine.results import Shortfall
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.wording import counted, shown

NAMED = 10
GUARD_PRICES = (4, 2, 1.2, 0.7, 0.4)
"""In visit lengths. They are tried in turn for as long as that lowers the loss."""


@dataclass(frozen=True, kw_only=True)
class Reorderer:
    """Orders all lists of a catalogue anew. It starts from their orders and their price."""

    segregation: Segregation
    goal: ExposureGoal
    budget: float | None
    target: float | None
    """The z to bring every item to, as far as it can be."""
    late: Callable[[], bool] = pricing.never
    """Whether to try no further price. The tolls that guard Z are always finished."""

    def by_penalties(self) -> Outcome:
        """Order the lists by what each click leads to."""
        draft, goal = OrderDraft(self.segregation.catalogue), self.goal
        tolls = TrapTolls(draft, self.segregation, self.budget, self.target)
        price = self.segregation.catalogue.price
        capped = bool(goal) and alternate(draft, goal, tolls.enforce, price, self.late)
        if not goal or (goal.overspent_by(draft) and draft.relevance_lost > 0):
            self._guard_cheaply(draft, tolls)
            if goal and not goal.overspent_by(draft) and not self.late():
                within_cap = draft.save()
                alternate(draft, goal, tolls.enforce, draft.priced.price, self.late)
                if goal.overspent_by(draft):
                    draft.load(within_cap)
        outcome = self._outcome(draft, capped=capped)
        if self.goal and _clicks_are_flat(draft.model):
            outcome.warnings.append(
                "Clicks depend so little on the place that moving an entry down costs relevance "
                "and gains little. Swaps may leave less exposure: see `offramp compare`."
            )
        if pinned := int(draft.pinned.sum()):
            outcome.warnings.append(
                f"Z needs an order of its own in {counted(pinned, 'list')}, which the penalties do "
                "not give. A re-ranker may leave a higher Z there: serve the stored lists."
            )
        return outcome

    def by_demotion(self) -> Outcome:
        """Demote harmful items as far as the goals need, or the cap allows. Traps may remain."""
        draft, target = DemotionDraft(self.segregation.catalogue), self.target
        capped, spent = spend(draft, self.goal, None, self.late), draft.state()

        def excess() -> float:
            draft.commit()
            return 1 / max(self.segregation.max, 1e-9) - 1 / target if target else 0.0

        if excess() < 0 and not pricing.search(draft, excess, None, self.late, past=True):
            if self.goal:  # More demotion would break the cap, and still miss the budget.
                draft.adopt(spent)
            draft.follow()
        draft.commit()
        return self._outcome(draft, capped=capped)

    def _guard_cheaply(self, draft: OrderDraft, tolls: TrapTolls) -> None:
        """Meet the budget for Z at the least loss of relevance.

        That can be at a price: viewers who are kept out of traps never see their costly lists.
        """
        draft.drop_trap_tolls()
        spend(draft, ExposureGoal())
        tolls.enforce()
        best, least = draft.save(), draft.relevance_lost
        for price in GUARD_PRICES:
            if self.late() or least <= 0:
                break
            draft.drop_trap_tolls()
            pricing.iterate(draft, price * draft.catalogue.model.visit_length)
            if draft.relevance_lost < least:
                tolls.enforce()
                draft.follow()
            if not draft.relevance_lost < least:
                break
            best, least = draft.save(), draft.relevance_lost
        draft.load(best)

    def _outcome(self, draft: OrderDraft, *, capped: bool) -> Outcome:
        warnings = [*draft.herding_warnings(), *self.goal.cap_warnings(draft)]
        outcome = Outcome(self.goal.shortfall(draft, late=self.late(), capped=capped), warnings)
        return outcome.after(self._shortfall_of_z(demoted=isinstance(draft, DemotionDraft)))

    def _shortfall_of_z(self, *, demoted: bool) -> Shortfall | None:
        segregation, ids = self.segregation, self.segregation.catalogue.ids
        if self.budget is None or segregation.max <= self.budget:
            return None
        missed = f"The budget of {self.budget:g} is not met"
        if demoted and self.late():
            message = f"{missed} yet: time ran out. Plan again."
            return Shortfall(cause="deadline", message=message, cut_short="deadline")
        remedy = "Lower τ, or rank relevant neutral items in those lists"
        if demoted:
            remedy = "Use the smooth strategy, which looks at where a click leads"
        elif segregation.catalogue.guard.items or segregation.catalogue.guard.edges:
            remedy += ", or lift a protection that holds there"
        if traps := segregation.traps():
            cause, items = "trap", np.concatenate(traps)
            why = f"no order was found that opens {counted(len(traps), 'closed trap')}"
        else:
            values = segregation.values()
            cause, items = "exhausted", largest(values, int((values > self.budget).sum()))
            why = f"reordering brings Z no lower than about {segregation.max:.4g}"
        blocking, rules = ids.names(items[:NAMED]), rules_sentence(segregation.catalogue, items)
        where = ", ".join(map(shown, blocking[:3])) + " and others" * (len(items) > 3)
        message = f"{missed}: {why}, at {where}.{rules} {remedy}."
        return Shortfall(cause=cause, message=message, blocking=blocking)


def _clicks_are_flat(model: Model) -> bool:
    """The sort is exact where clicks fall with the rank as the discounts of nDCG do."""
    clicks, discounts = model.chances[-1], model.discounts
    return bool(clicks[0] / clicks[-1] < np.sqrt(discounts[0] / discounts[-1]))

"""Opening closed traps and meeting the budget for Z, in the loop and a time slice at a time."""

import time
from functools import partial

from offramp.connector.store.state import Control
from offramp.engine.planners import plan
from offramp.engine.results import Shortfall
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation.budgets import Budgets
from offramp.worker.mitigation.displacement import displace
from offramp.worker.mitigation.give_back import GiveBack
from offramp.worker.mitigation.limits import allowance, next_plan, rate_allowance, spend
from offramp.worker.mitigation.order_repair import repair
from offramp.worker.mitigation.spare_exchange import exchange_spares
from offramp.worker.mitigation.states import ControllerState, Planning, after_plan

_FEWEST_REPAIRED, _REPAIRED_SHARE = 200, 0.01
"""A breach that takes more reordered lists than both is left to the next plan for all lists."""


class ZGuard:
    """Each step returns the controller's next state, and why the budget is missed if it is."""

    def __init__(
        self, live: LiveGraph, control: Control, give_back: GiveBack, slice_seconds: float
    ) -> None:
        self._live, self._control, self._give_back = live, control, give_back
        self._slice_seconds = slice_seconds

    def swap(self, now: float, going: Planning) -> tuple[ControllerState, Shortfall | None]:
        live, control, most = self._live, self._control, self._live.policy.max_active
        budgets = Budgets.of(live.policy)
        if not going.rewirings:
            exchange_spares(live, control, now)
        left, shortfall, goes_on = allowance(live, control, now, going.rewirings), None, False
        more, missed = partial(self._plan, budgets), budgets.over_z(live.segregation)
        limited = missed and not left.rewirings
        if left.rewirings and missed:
            shortfall, goes_on, limited = more(left.rewirings)
            going = self._record(now, budgets, going)
        if limited and most and left.setting == "max_active":
            if (rate := rate_allowance(live, control, now, going.rewirings)).rewirings:
                goes_on = displace(live.segregation, budgets, most, rate.rewirings, more)
                going = self._record(now, budgets, going)
            else:
                left = rate
        over = budgets.over_z(live.segregation)
        unfinished, limit = going if goes_on and over else None, left.setting if limited else None
        state = after_plan(now, unfinished=unfinished, limit=limit, over_budget=over)
        return state, None if not over else left.shortfall(shortfall) if limited else shortfall

    def reorder(
        self, now: float, going: Planning, *, only_traps: bool
    ) -> tuple[ControllerState, Shortfall | None]:
        """What else stands in the way is told by the plan for all lists, which follows."""
        live, control, budgets = self._live, self._control, Budgets.of(self._live.policy)
        left = allowance(live, control, now, going.rewirings)
        worthwhile = max(_FEWEST_REPAIRED, int(_REPAIRED_SHARE * len(live.catalogue)))
        most = min(left.rewirings, worthwhile - going.rewirings)
        target = budgets._replace(z=None).z_target if only_traps else budgets.z_target
        deadline = time.monotonic() + self._slice_seconds
        made = len(repair(live.segregation, target, most, deadline))
        spend(control, now, made)
        live.reordered += made
        over = budgets.over_z(live.segregation)
        goes_on = over and 0 < made < most and time.monotonic() >= deadline
        unfinished = Planning(None, going.rewirings + made) if goes_on else None
        limit = left.setting if over and made == left.rewirings else None
        state = after_plan(now, unfinished=unfinished, limit=limit, over_budget=over)
        return state, left.shortfall() if limit else None

    def _plan(self, budgets: Budgets, k: int) -> tuple[Shortfall | None, bool, bool]:
        """Also returns whether time ran out, and whether k did."""
        live, before = self._live, self._live.catalogue.rewiring_count()
        deadline = time.monotonic() + self._slice_seconds
        result = plan(
            live.segregation,
            k=k,
            budget=budgets.z,
            target=budgets.z_target,
            strategy=live.policy.strategy,
            deadline=deadline,
            with_floor=False,
            revise=True,
            assess=False,
        )
        for warning in result.warnings:
            live.log.warning("%s", warning)
        if budgets.z is not None:
            cut_short = result.shortfall and result.shortfall.cut_short
            return result.shortfall, cut_short == "deadline", cut_short == "limit"
        made = live.catalogue.rewiring_count() - before
        return None, 0 < made < k and time.monotonic() >= deadline, made >= k

    def _record(self, now: float, budgets: Budgets, going: Planning) -> Planning:
        """Record the latest changes as part of the plan."""
        live, control = self._live, self._control
        name = going.name or f"plan-{control.plans + 1}"
        changes = live.record(now, budgets.z_reason(), name)
        sources = [live.catalogue.item(c.source) for c in changes if c.action == "rewire"]
        if not sources:
            return going
        spend(control, now, len(sources))
        z = changes[0].z_before, changes[0].z_after
        live.log.info("%s: %d rewirings, Z %.2f → %.2f.", name, len(sources), *z)
        self._give_back.note_rewired(sources, now)
        return Planning(going.name or next_plan(control), going.rewirings + len(sources))

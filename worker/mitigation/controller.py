"""The controller: in each cycle it decides whether to plan, plans, and gives back.

`states.py` has its states and their moves.
"""

import math
import time
from collections.abc import Set
from dataclasses import replace
from functools import partial

from offramp.connector.store.state import Control
from offramp.engine.planners import plan
from offramp.engine.results import Plan, Shortfall
from offramp.engine.scoring.exposure import exposure_is_known
from offramp.engine.wording import UNKNOWN_EXPOSURE
from offramp.worker.graph.arrivals import Arrivals
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation import proposals
from offramp.worker.mitigation.assessor import REST, Assessor
from offramp.worker.mitigation.budgets import TARGET, Budgets
from offramp.worker.mitigation.cap import displace, keep_to
from offramp.worker.mitigation.give_back import GiveBack
from offramp.worker.mitigation.limits import allowance, rate_allowance, spend
from offramp.worker.mitigation.spare_exchange import exchange_spares
from offramp.worker.mitigation.states import (
    Blocked,
    ControllerState,
    Off,
    Planning,
    Situation,
    Watching,
    after_plan,
    before_plan,
)

_PROPOSAL_SLICES = 15
"""A proposal cannot go on in the next cycle, so it may take this many time slices."""


class Controller:
    """Holds one graph's Z and exposure under their budgets.

    `slice_seconds` bounds the planning between two batches. A longer plan goes on in the next
    cycle.
    """

    def __init__(
        self, live: LiveGraph, control: Control, assessor: Assessor, slice_seconds: float
    ) -> None:
        self._live, self._control, self._assessor = live, control, assessor
        self._slice_seconds = slice_seconds
        self._give_back = GiveBack(live, slice_seconds)
        self.state: ControllerState = Watching()
        self.plan_seconds = 0.0
        """How long the last cycle planned."""
        self._resting_until = -math.inf

    @property
    def _budgets(self) -> Budgets:
        return Budgets.of(self._live.policy)

    @property
    def planning(self) -> bool:
        """Whether a plan goes on in the next cycle."""
        return isinstance(self.state, Planning)

    @property
    def settled(self) -> bool:
        """After an idle cycle: whether another would find nothing to do."""
        waiting = self.planning or (isinstance(self.state, Watching) and self._missed().any)
        return not waiting and not (self._gives_back() and self._give_back.due)

    def act(self, now: float, arrivals: Arrivals) -> None:
        """Do this cycle's planning and giving back."""
        with self._live.experimenting():
            self._act(now, arrivals)

    def _act(self, now: float, arrivals: Arrivals) -> None:
        live, control, began = self._live, self._control, time.monotonic()
        mode, idle = live.policy.mode, arrivals.idle
        changed, self.plan_seconds = self._bearing_on_budgets(arrivals), 0.0
        enabled = self._budgets.any and mode != "observe" and not control.paused
        if enabled and mode == "enforce":
            self._keep_cap(now)
        missed, rested = self._missed(), now >= self._resting_until
        situation = Situation(
            now=now,
            enabled=enabled,
            over_budget=missed.any,
            idle=idle,
            changed=changed,
            rate_allows=rate_allowance(live, control, now).rewirings > 0,
            could_help=self._could_help,
            rested=rested or missed.z is not None,
        )
        if waiting := before_plan(self.state, situation):
            self.state = waiting
        else:
            self.state = (self._propose if mode == "propose" else self._enforce)(now)
        if isinstance(self.state, Off | Watching):
            control.shortfall = None
        if mode != "propose":
            proposals.withdraw(control)
        proposals.note_need(control, now, needed=situation.over_budget)
        self._give_back.due |= bool(changed)
        if rested and self._gives_back() and self._give_back.is_due(now, idle=idle):
            self._maintain(now)
        if self._budgets.exposure and self._slice_seconds < math.inf and rested:
            # Any change bears on exposure, and each look at it solves over the whole graph.
            self._resting_until = now + REST * (time.monotonic() - began)

    def start_afresh(self) -> None:
        """Plan and give back again, since an operator or another program has changed the graph."""
        self._give_back.due = True
        if isinstance(self.state, Blocked):
            self.state = Watching()

    def _bearing_on_budgets(self, arrivals: Arrivals) -> set[int]:
        """Return the changed items that can move Z or a budgeted exposure.

        At an escape of 1 a walk ends at a neutral item, so that item's list does not matter to Z.
        """
        catalogue = self._live.catalogue
        if catalogue.model.escape > 1 or self._budgets.exposure:
            return arrivals.lists | arrivals.labels
        return arrivals.labels | {item for item in arrivals.lists if catalogue.harm[item] > 0}

    def _missed(self) -> Budgets:
        return self._budgets.missed(self._live.segregation.max, self._assessor.measures.exposure)

    def _gives_back(self) -> bool:
        enforcing = self._live.policy.mode == "enforce"
        active = len(self._live.rewirings)
        return enforcing and active > 0 and not isinstance(self.state, Off | Planning)

    def _could_help(self, changed: Set[int]) -> bool:
        """Whether a walk from an item over the budget could meet one of these, under any plan.

        Under `max_active` any change could, since it may make some other rewiring less useful.
        So could any for exposure.
        """
        catalogue, shortfall = self._live.catalogue, self._control.shortfall
        if self._missed().exposure or (shortfall and shortfall.cut_short):
            return True
        over = self._live.segregation.values() > (self._budgets.z or math.inf)
        through = (catalogue.harm > 0) | (catalogue.model.escape > 1)
        return bool(catalogue.rankings.reachable(over, through)[list(changed)].any())

    def _maintain(self, now: float) -> None:
        """Look after the active rewirings: exchange spares, and give back what is not needed."""
        exchanged = exchange_spares(self._live, self._control, now)
        undone = self._give_back.run(now, self._budgets)
        if exchanged or undone:
            self._measure_exposure(now)
        shortfall = self._control.shortfall
        if isinstance(self.state, Blocked) and (
            exchanged or (undone and shortfall and shortfall.cut_short)
        ):
            self.state = Watching()  # What was freed may help where the last plan could not.

    def _enforce(self, now: float) -> ControllerState:
        """Plan for one time slice, as far as the limits allow."""
        live, control, cap = self._live, self._control, self._live.policy.max_active
        name, made, missed = self._next_name(), 0, self._missed()
        if isinstance(self.state, Planning):
            name, made = self.state.name, self.state.rewirings
        else:
            exchange_spares(live, control, now)
        left, shortfall, goes_on = allowance(live, control, now, made), None, False
        more = partial(self._plan, missed, seconds=self._slice_seconds, revise=True)
        if left.rewirings and missed.any:
            shortfall = more(left.rewirings).shortfall
            made += self._record(now, missed, name, made)
            goes_on = bool(shortfall and shortfall.cut_short == "deadline")
        limited = not left.rewirings or bool(shortfall and shortfall.cut_short == "limit")
        if limited and missed.any and cap and left.setting == "max_active":
            if (rate := rate_allowance(live, control, now, made)).rewirings:
                goes_on = displace(live.segregation, self._budgets, cap, rate.rewirings, more)
                made += self._record(now, missed, name, made)
            else:
                left = rate
        if missed.exposure:
            self._measure_exposure(now)
        over_budget = self._missed().any
        if not goes_on:
            self._report(
                None if not over_budget else left.shortfall(shortfall) if limited else shortfall
            )
        return after_plan(
            now,
            unfinished=Planning(name, made) if goes_on and over_budget else None,
            limit=left.setting if limited else None,
            over_budget=over_budget,
        )

    def _record(self, now: float, missed: Budgets, name: str, earlier: int) -> int:
        """Record the latest changes as part of the plan `name`, and return how many rewired."""
        live, control = self._live, self._control
        changes = live.record(now, missed.reason(), name)
        sources = [live.catalogue.item(c.source) for c in changes if c.action == "rewire"]
        if sources:
            control.plans += not earlier
            spend(control, now, len(sources))
            z = changes[0].z_before, changes[0].z_after
            live.log.info("%s: %d rewirings, Z %.2f → %.2f.", name, len(sources), *z)
            self._give_back.note_rewired(sources, now)
        return len(sources)

    def _measure_exposure(self, now: float) -> None:
        if self._budgets.exposure:
            self._assessor.measure(now)

    def _keep_cap(self, now: float) -> None:
        """Give back the least useful rewirings if more are active than `max_active` allows."""
        live, cap = self._live, self._live.policy.max_active
        if cap and len(live.rewirings) > cap:
            keep_to(live.segregation, cap, self._budgets)
            live.record(now, f"max_active allows only {cap:,}, and others do more")
            self._measure_exposure(now)

    def _propose(self, now: float) -> ControllerState:
        live, control, limit = self._live, self._control, None
        proposals.refresh(live, control)
        if not control.proposal:
            if (left := allowance(live, control, now)).rewirings:
                seconds = self._slice_seconds * _PROPOSAL_SLICES
                with proposals.on_trial(live.catalogue):
                    result = self._plan(self._missed(), left.rewirings, seconds)
                    exposure = proposals.exposure_now(live)
                self._report(result.shortfall)
                if result.rewirings:
                    proposals.propose(live, control, self._next_name(), result, exposure, now)
                    control.plans += 1
            else:
                self._report(left.shortfall())
                limit = left.setting
        return after_plan(now, unfinished=None, limit=limit, over_budget=True)

    def _next_name(self) -> str:
        return f"plan-{self._control.plans + 1}"

    def _plan(self, missed: Budgets, k: int, seconds: float, *, revise: bool = False) -> Plan:
        live, policy = self._live, self._live.policy
        exposure = (
            missed.exposure if missed.exposure and exposure_is_known(live.catalogue) else None
        )
        result = plan(
            live.segregation,
            k=k if missed.z or exposure else 0,
            budget=missed.z,
            target=missed.z and max(1.0, TARGET * missed.z),
            exposure_budget=exposure,
            exposure_target=exposure and TARGET * exposure,
            max_relevance_loss=policy.max_relevance_loss if exposure else None,
            strategy=policy.strategy,
            deadline=time.monotonic() + seconds,
            with_floor=False,
            revise=revise,
            assess=False,
        )
        self.plan_seconds += result.seconds
        for warning in result.warnings:
            live.log.warning("%s", warning)
        if missed.exposure and not exposure:
            unknown = Shortfall(cause="unknown", message=UNKNOWN_EXPOSURE)
            joined = result.shortfall.joined(unknown) if result.shortfall else unknown
            return replace(result, shortfall=joined)
        return result

    def _report(self, shortfall: Shortfall | None) -> None:
        """Store why the budget is missed, and log it when the cause is new."""
        known = self._control.shortfall
        if shortfall and (not known or known.cause != shortfall.cause):
            self._live.log.warning("The budget is not met. %s", shortfall.message)
        self._control.shortfall = shortfall

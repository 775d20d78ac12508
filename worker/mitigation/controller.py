"""The controller: in each cycle it decides whether to plan, plans, and gives back.

`states.py` has its states and their moves.
"""

import math
import time
from collections.abc import Set
from functools import partial

from offramp.engine.planners import plan
from offramp.engine.planners.trimming import trim
from offramp.engine.results import Plan, Shortfall
from offramp.worker.cycle.intake import Intake
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation import proposals
from offramp.worker.mitigation.cap import displace
from offramp.worker.mitigation.exchanging import exchange_spares
from offramp.worker.mitigation.giving_back import GiveBack
from offramp.worker.mitigation.limits import allowance, rate_allowance, spend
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

TARGET = 0.95
"""Plans go down to this share of the budget, so that the next event does not call for another."""
_PROPOSAL_SLICES = 15
"""A proposal cannot go on in the next cycle, so it may take this many time slices."""


class Controller:
    """Holds one graph's Z under its budget.

    `slice_seconds` bounds the planning between two batches. A longer plan goes on in the next
    cycle.
    """

    def __init__(self, workspace: Workspace, slice_seconds: float) -> None:
        self._workspace, self._slice_seconds = workspace, slice_seconds
        self._give_back = GiveBack(workspace, slice_seconds)
        self.state: ControllerState = Watching()
        self.plan_seconds = 0.0
        """How long the last cycle planned."""
        workspace.state.budget = workspace.settings.budget
        workspace.state.mode = workspace.settings.mode

    @property
    def planning(self) -> bool:
        """Whether a plan goes on in the next cycle."""
        return isinstance(self.state, Planning)

    @property
    def settled(self) -> bool:
        """After an idle cycle: whether another would find nothing to do."""
        waiting = self.planning or (isinstance(self.state, Watching) and self._over_budget())
        return not waiting and not (self._gives_back() and self._give_back.due)

    def act(self, now: float, intake: Intake, *, idle: bool) -> None:
        """Do this cycle's planning and giving back. `idle` says that it had no events."""
        stored, changed = self._workspace.state, self._bearing_on_z(intake)
        budget, self.plan_seconds = stored.budget, 0.0
        enabled = budget is not None and stored.mode != "observe" and not stored.paused
        if budget is not None and enabled and stored.mode == "enforce":
            self._keep_cap(now, budget)
        situation = Situation(
            now=now,
            enabled=enabled,
            over_budget=self._over_budget(),
            idle=idle,
            changed=changed,
            rate_allows=rate_allowance(self._workspace, now).rewirings > 0,
            could_help=self._could_help,
        )
        if waiting := before_plan(self.state, situation):
            self.state = waiting
        elif budget is not None:
            self.state = (self._propose if stored.mode == "propose" else self._enforce)(now, budget)
        if isinstance(self.state, Off | Watching):
            stored.shortfall = None
        if stored.mode != "propose":
            proposals.withdraw(self._workspace)
        proposals.note_need(self._workspace, now, needed=situation.over_budget)
        self._give_back.due |= bool(changed)
        if budget is not None and self._gives_back():
            self._maintain(now, budget, idle=idle)

    def start_afresh(self) -> None:
        """Hear that an operator or another program has changed the graph."""
        self._give_back.due = True
        if isinstance(self.state, Blocked):
            self.state = Watching()

    def _bearing_on_z(self, intake: Intake) -> set[int]:
        """The changed items, less neutral lists where a walk ends before it reaches those."""
        catalogue = self._workspace.catalogue
        if catalogue.model.escape > 1:
            return intake.lists | intake.labels
        return intake.labels | {item for item in intake.lists if catalogue.harm[item] > 0}

    def _over_budget(self) -> bool:
        budget = self._workspace.state.budget
        return budget is not None and self._workspace.segregation.max > budget

    def _gives_back(self) -> bool:
        enforcing = self._workspace.state.mode == "enforce"
        active = len(self._workspace.history)
        return enforcing and active > 0 and not isinstance(self.state, Off | Planning)

    def _could_help(self, changed: Set[int]) -> bool:
        """Whether a walk from an item over the budget could meet one of these, under any plan.

        Under `max_active` any change could, since it may make some other rewiring less useful.
        """
        catalogue, stored = self._workspace.catalogue, self._workspace.state
        if stored.shortfall and stored.shortfall.cut_short:
            return True
        over = self._workspace.segregation.values() > (stored.budget or math.inf)
        through = (catalogue.harm > 0) | (catalogue.model.escape > 1)
        return bool(catalogue.rankings.reachable(over, through)[list(changed)].any())

    def _maintain(self, now: float, budget: float, *, idle: bool) -> None:
        """Look after the active rewirings: exchange spares, and give back what is not needed."""
        if not self._give_back.is_due(now, idle=idle):
            return
        exchanged = exchange_spares(self._workspace, now)
        undone = self._give_back.run(now, budget)
        shortfall = self._workspace.state.shortfall
        if isinstance(self.state, Blocked) and (
            exchanged or (undone and shortfall and shortfall.cut_short)
        ):
            self.state = Watching()  # What was freed may help where the last plan could not.

    def _enforce(self, now: float, budget: float) -> ControllerState:
        """Plan for one time slice, as far as the limits allow."""
        workspace, cap = self._workspace, self._workspace.settings.max_active
        name, made = self._next_name(), 0
        if isinstance(self.state, Planning):
            name, made = self.state.name, self.state.rewirings
        else:
            exchange_spares(workspace, now)
        left, shortfall, goes_on = allowance(workspace, now, made), None, False
        if left.rewirings:
            shortfall = self._plan(
                budget, left.rewirings, self._slice_seconds, revise=True
            ).shortfall
            made += self._record(now, budget, name, made)
            goes_on = bool(shortfall and shortfall.cut_short == "deadline")
        limited = not left.rewirings or bool(shortfall and shortfall.cut_short == "limit")
        if limited and cap and left.setting == "max_active":
            if (rate := rate_allowance(workspace, now, made)).rewirings:
                more = partial(self._plan, budget, seconds=self._slice_seconds, revise=True)
                goes_on = displace(workspace.segregation, budget, cap, rate.rewirings, more)
                made += self._record(now, budget, name, made)
            else:
                left = rate
        over_budget = self._over_budget()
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

    def _record(self, now: float, budget: float, name: str, earlier: int) -> int:
        """Put the latest changes down to a plan. Returns how many rewirings they made."""
        workspace = self._workspace
        changes = workspace.record(now, f"Z was over the budget of {budget:g}", name)
        sources = [workspace.catalogue.item(c.source) for c in changes if c.action == "rewire"]
        if sources:
            workspace.state.plans += not earlier
            spend(workspace.state, now, len(sources))
            z = changes[0].z_before, changes[0].z_after
            workspace.log.info("%s: %d rewirings, Z %.2f → %.2f.", name, len(sources), *z)
            self._give_back.note_rewired(sources, now)
        return len(sources)

    def _keep_cap(self, now: float, budget: float) -> None:
        """Give back the least useful rewirings if more are active than `max_active` allows."""
        workspace, cap = self._workspace, self._workspace.settings.max_active
        if cap and len(workspace.history) > cap:
            trim(workspace.segregation, cap, budget)
            workspace.record(now, f"max_active allows only {cap:,}, and others do more")

    def _propose(self, now: float, budget: float) -> ControllerState:
        workspace, limit = self._workspace, None
        proposals.refresh(workspace)
        if not workspace.state.proposal:
            if (left := allowance(workspace, now)).rewirings:
                seconds = self._slice_seconds * _PROPOSAL_SLICES
                with proposals.on_trial(workspace.catalogue):
                    result = self._plan(budget, left.rewirings, seconds)
                self._report(result.shortfall)
                if result.rewirings:
                    proposals.propose(workspace, self._next_name(), result, now)
                    workspace.state.plans += 1
            else:
                self._report(left.shortfall())
                limit = left.setting
        return after_plan(now, unfinished=None, limit=limit, over_budget=True)

    def _next_name(self) -> str:
        return f"plan-{self._workspace.state.plans + 1}"

    def _plan(self, budget: float, k: int, seconds: float, *, revise: bool = False) -> Plan:
        result = plan(
            self._workspace.segregation,
            k=k,
            budget=budget,
            target=max(1.0, TARGET * budget),
            strategy=self._workspace.settings.strategy,
            deadline=time.monotonic() + seconds,
            with_floor=False,
            revise=revise,
            assess=False,
        )
        self.plan_seconds += result.seconds
        return result

    def _report(self, shortfall: Shortfall | None) -> None:
        """Store why the budget is missed, and log it when the cause is new."""
        known = self._workspace.state.shortfall
        if shortfall and (not known or known.cause != shortfall.cause):
            self._workspace.log.warning("The budget is not met. %s", shortfall.message)
        self._workspace.state.shortfall = shortfall

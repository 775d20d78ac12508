"""The controller: in each cycle it decides whether to plan, plans, and gives back.

`states.py` has its states and their moves.
"""

import math
import time
from collections.abc import Set

from offramp.engine.planners import plan
from offramp.engine.results import Plan, Shortfall
from offramp.worker.cycle.intake import Intake
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation import proposals
from offramp.worker.mitigation.giving_back import GiveBack
from offramp.worker.mitigation.limits import allowance, spend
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
        return not self.planning and not (self._gives_back() and self._give_back.due)

    def act(self, now: float, intake: Intake, *, idle: bool) -> None:
        """Do this cycle's planning and giving back. `idle` says that it had no events."""
        stored, changed = self._workspace.state, intake.lists | intake.labels
        budget, self.plan_seconds = stored.budget, 0.0
        situation = Situation(
            now=now,
            enabled=budget is not None and stored.mode != "observe" and not stored.paused,
            over_budget=self._over_budget(),
            idle=idle,
            changed=changed,
            rate_allows=allowance(self._workspace, now).rewirings > 0,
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
            self._give_back.run_if_due(now, budget, idle=idle)

    def start_afresh(self) -> None:
        """Hear that an operator or another program has changed the graph."""
        self._give_back.due = True
        if isinstance(self.state, Blocked):
            self.state = Watching()

    def _over_budget(self) -> bool:
        budget = self._workspace.state.budget
        return budget is not None and self._workspace.segregation.max > budget

    def _gives_back(self) -> bool:
        enforcing = self._workspace.state.mode == "enforce"
        active = len(self._workspace.history)
        return enforcing and active > 0 and not isinstance(self.state, Off | Planning)

    def _could_help(self, changed: Set[int]) -> bool:
        """Whether a walk from an item over the budget could meet one of these, under any plan."""
        catalogue, budget = self._workspace.catalogue, self._workspace.state.budget or math.inf
        over = self._workspace.segregation.values() > budget
        return bool(catalogue.rankings.reachable(over, catalogue.harm > 0)[list(changed)].any())

    def _enforce(self, now: float, budget: float) -> ControllerState:
        workspace = self._workspace
        name, made = self._next_name(), 0
        if isinstance(self.state, Planning):
            name, made = self.state.name, self.state.rewirings
        left = allowance(workspace, now, made)
        if not left.rewirings:
            self._report(left.shortfall())
            return after_plan(now, unfinished=None, limit=left.setting, over_budget=True)
        result = self._plan(budget, left.rewirings, self._slice_seconds)
        changes = workspace.record(now, f"Z was over the budget of {budget:g}", name)
        if changes:
            workspace.state.plans += not made
            spend(workspace.state, now, len(result.rewirings))
            z = result.before.max_segregation, result.after.max_segregation
            workspace.log.info("%s: %d rewirings, Z %.2f → %.2f.", name, len(changes), *z)
        self._give_back.note_rewired((workspace.catalogue.item(c.source) for c in changes), now)
        cause = result.shortfall and result.shortfall.cause
        unfinished = cause == "deadline" and bool(changes)
        if not unfinished:
            self._report(left.shortfall() if cause == "limit" else result.shortfall)
        return after_plan(
            now,
            unfinished=Planning(name, made + len(result.rewirings)) if unfinished else None,
            limit=left.setting if cause == "limit" else None,
            over_budget=self._over_budget(),
        )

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

    def _plan(self, budget: float, k: int, seconds: float) -> Plan:
        result = plan(
            self._workspace.segregation,
            k=k,
            budget=budget,
            target=max(1.0, TARGET * budget),
            strategy=self._workspace.settings.strategy,
            deadline=time.monotonic() + seconds,
            with_floor=False,
        )
        self.plan_seconds = result.seconds
        return result

    def _report(self, shortfall: Shortfall | None) -> None:
        """Store why the budget is missed, and log it when the cause is new."""
        known = self._workspace.state.shortfall
        if shortfall and (not known or known.cause != shortfall.cause):
            self._workspace.log.warning("The budget is not met. %s", shortfall.message)
        self._workspace.state.shortfall = shortfall

"""When to plan, and when to give recommendations back."""

import math
import time
from dataclasses import dataclass

import numpy as np

from offramp.connector.store.state import Proposal
from offramp.engine.arrays import Mask
from offramp.engine.planners import give_back, plan
from offramp.engine.results import Plan, Shortfall
from offramp.worker.cycle.intake import Intake
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation.limits import allowance, spend
from offramp.worker.mitigation.proposals import on_trial, staleness

TARGET = 0.95
"""Plans go down to this share of the budget, so that the next event does not call for another."""
GIVE_BACK_BELOW = 0.9
"""A rewiring is undone only if the scores that this raises stay below this share."""
_HAIRS_BELOW = 0.97
"""Or if it raises distant ones by only a hair, and they stay below this share."""
_PAUSE_SECONDS = 5.0
"""While events keep coming, between tries at a budget out of reach, and between give-backs."""
_REST_SECONDS = 60.0
"""After a plan that was cut short by max_per_plan."""
_HOLD_SECONDS = 600.0
"""A list that is rewired again this soon after a give-back keeps its rewirings for as long."""
_PROPOSAL_SLICES = 15


@dataclass
class _Stall:
    """The last try left these items over the budget."""

    at: float
    over: Mask
    stirred: bool = False


class Controller:
    """`slice_seconds` bounds the planning between two batches; a longer plan goes on next cycle."""

    def __init__(self, workspace: Workspace, slice_seconds: float) -> None:
        self._workspace, self._state = workspace, workspace.state
        self._segregation, self._slice = workspace.segregation, slice_seconds
        self._unfinished: tuple[str, int] | None = None
        self._stall: _Stall | None = None
        self._rest_until = self._gave_back_at = -math.inf
        self._may_give_back = True
        self._given_back: dict[int, float] = {}
        self._held: dict[int, float] = {}
        self.plan_seconds = 0.0
        """Of the last cycle."""

    @property
    def planning(self) -> bool:
        """Whether a plan goes on in the next cycle."""
        return self._unfinished is not None

    @property
    def settled(self) -> bool:
        """After an idle cycle: whether another would find nothing to do."""
        return not self._unfinished and not self._may_give_back

    def act(self, now: float, intake: Intake, *, idle: bool) -> None:
        state, budget, self.plan_seconds = self._state, self._state.budget, 0.0
        if state.mode != "propose":
            state.proposal = None
        if budget is None or state.mode == "observe" or state.paused:
            state.shortfall = self._unfinished = self._stall = None
            self._may_give_back = False
            return
        if self._segregation.max <= budget and not self._unfinished:
            state.shortfall = state.proposal = self._stall = None
        elif now >= self._rest_until and self._worth_trying(now, intake, budget, idle=idle):
            (self._propose if state.mode == "propose" else self._enforce)(now, budget)
        self._may_give_back |= bool(intake.lists or intake.labels)
        self._may_give_back &= state.mode == "enforce" and len(self._workspace.history) > 0
        due = idle or now >= self._gave_back_at + _PAUSE_SECONDS
        if self._may_give_back and due and not self._unfinished:
            self._give_back(now, budget)

    def start_afresh(self) -> None:
        """An operator or another program has changed the graph."""
        self._stall, self._may_give_back = None, True

    def _worth_trying(self, now: float, intake: Intake, budget: float, *, idle: bool) -> bool:
        """After a failure, only when an item over the budget is new or has new choices."""
        if (stall := self._stall) is None:
            return True
        if not stall.stirred and (intake.lists or intake.labels):
            over, catalogue = self._segregation.values() > budget, self._workspace.catalogue
            touched = [*intake.lists, *intake.labels]
            touched += catalogue.referrers(intake.labels).tolist() if intake.labels else []
            known = np.pad(stall.over, (0, len(over) - len(stall.over)))
            stall.stirred = bool((over | known)[touched].any() or (over & ~known).any())
        return stall.stirred and (idle or now >= stall.at + _PAUSE_SECONDS)

    def _enforce(self, now: float, budget: float) -> None:
        name, made = self._unfinished or (f"plan-{self._state.plans + 1}", 0)
        self._unfinished, left = None, allowance(self._workspace, now, made)
        if not left.rewirings:
            return self._fall_short(left.shortfall())
        result = self._plan(budget, left.rewirings, self._slice)
        changes = self._workspace.record(now, f"Z was over the budget of {budget:g}", name)
        if changes:
            self._state.plans += not made
            spend(self._state, now, len(result.rewirings))
            z = result.before.max_segregation, result.after.max_segregation
            self._workspace.log.info("%s: %d rewirings, Z %.2f → %.2f.", name, len(changes), *z)
        for source in (self._workspace.catalogue.item(change.source) for change in changes):
            if now < self._given_back.get(source, -math.inf) + _HOLD_SECONDS:
                self._held[source] = now
        cause = result.shortfall and result.shortfall.cause
        self._stall, self._may_give_back = None, True
        if cause == "deadline" and changes:
            self._unfinished = name, made + len(result.rewirings)
        elif cause == "limit":
            self._rest_until = now + _REST_SECONDS * (left.setting == "max_per_plan")
            self._fall_short(left.shortfall())
        else:
            self._fall_short(result.shortfall)
            self._note_stall(now, budget)
        return None

    def _propose(self, now: float, budget: float) -> None:
        state, workspace = self._state, self._workspace
        if state.proposal and (reason := staleness(workspace, state.proposal, now)):
            workspace.log.info("Withdrew %s: %s.", state.proposal.plan, reason)
            state.proposal = None
        if not state.proposal:
            if not (left := allowance(workspace, now)).rewirings:
                return self._fall_short(left.shortfall())
            with on_trial(workspace.catalogue):
                result = self._plan(budget, left.rewirings, self._slice * _PROPOSAL_SLICES)
            self._fall_short(result.shortfall)
            if result.rewirings:
                state.plans += 1
                state.proposal = Proposal(
                    plan=(name := f"plan-{state.plans}"),
                    at=now,
                    z_before=result.before.max_segregation,
                    z_after=result.after.max_segregation,
                    rewirings=result.rewirings,
                )
                count = len(result.rewirings)
                workspace.log.info("%d rewirings wait for `offramp approve %s`.", count, name)
        return self._note_stall(now, budget)

    def _plan(self, budget: float, k: int, seconds: float) -> Plan:
        result = plan(
            self._segregation,
            k=k,
            budget=budget,
            target=max(1.0, TARGET * budget),
            strategy=self._workspace.settings.strategy,
            deadline=time.monotonic() + seconds,
            with_floor=False,
        )
        self.plan_seconds = result.seconds
        return result

    def _note_stall(self, now: float, budget: float) -> None:
        over = self._segregation.values() > budget
        self._stall = _Stall(now, over) if over.any() else None

    def _fall_short(self, shortfall: Shortfall | None) -> None:
        known = self._state.shortfall
        if shortfall and (not known or known.cause != shortfall.cause):
            self._workspace.log.warning("The budget is not met. %s", shortfall.message)
        self._state.shortfall = shortfall

    def _give_back(self, now: float, budget: float) -> None:
        for times in self._given_back, self._held:
            for source in [u for u, at in times.items() if at + _HOLD_SECONDS <= now]:
                del times[source]
        free = [r for r in self._workspace.catalogue.rewirings() if r.source not in self._held]
        deadline = time.monotonic() + self._slice
        undone = give_back(
            self._segregation,
            GIVE_BACK_BELOW * budget,
            ceiling=_HAIRS_BELOW * budget,
            deadline=deadline,
            candidates=free,
        )
        self._workspace.record(now, "the budget no longer needs it")
        self._given_back |= {rewiring.source: now for rewiring in undone}
        self._gave_back_at = now
        self._may_give_back = bool(undone) and time.monotonic() >= deadline

"""The controller: in each cycle it pursues the goals in the order that `budgets.py` states.

Z is mended in the loop, by the moves of `states.py`. The `Reviser` holds the other goals.
"""

import math
import time
from collections.abc import Callable, Set
from contextlib import nullcontext

from offramp.connector.store.state import State
from offramp.engine.results import Shortfall
from offramp.worker.graph.arrivals import Arrivals
from offramp.worker.graph.audit import Audit
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation import penalty_policy, proposals
from offramp.worker.mitigation.assessor import Assessor
from offramp.worker.mitigation.budgets import LIMIT, Budgets
from offramp.worker.mitigation.displacement import keep_to
from offramp.worker.mitigation.give_back import GiveBack
from offramp.worker.mitigation.jobs import REST
from offramp.worker.mitigation.limits import rate_allowance
from offramp.worker.mitigation.proposer import Proposer
from offramp.worker.mitigation.reviser import Reviser
from offramp.worker.mitigation.spare_exchange import exchange_spares
from offramp.worker.mitigation.states import (
    Blocked,
    ControllerState,
    Off,
    Planning,
    RateLimited,
    Situation,
    Watching,
    after_plan,
    before_plan,
)
from offramp.worker.mitigation.z_guard import ZGuard

Trust = Callable[[], bool]
"""Whether no doubt stands on the graph."""


class Controller:
    """`slice_seconds` bounds the planning between two batches. A longer plan goes on later."""

    def __init__(
        self,
        live: LiveGraph,
        state: State,
        assessor: Assessor,
        audit: Audit,
        slice_seconds: float,
        *,
        in_background: bool,
    ) -> None:
        self._live, self._control, self._assessor = live, state.control, assessor
        self._in_background = in_background
        self._give_back = GiveBack(live, slice_seconds)
        self._guard = ZGuard(live, state.control, self._give_back, slice_seconds)
        self._proposer = Proposer(live, state.control, in_background=in_background)
        self._active_orders = penalty_policy.ActiveOrders(live)
        self.reviser = Reviser(live, state, audit, in_background=in_background)
        self.state: ControllerState = Watching()
        self.plan_seconds = 0.0
        """How long the last cycle planned."""
        self._shortfall: Shortfall | None = None
        """That of the state machine's last plan."""
        self._resting_until, self._trusted = -math.inf, True

    @property
    def planning(self) -> bool:
        """Whether the next cycle goes on with a plan."""
        return isinstance(self.state, Planning) or self.reviser.writing

    @property
    def working(self) -> bool:
        """The same, or whether a plan is due or being found beside the loop."""
        return self.planning or self.reviser.working or self._proposer.job is not None

    @property
    def settled(self) -> bool:
        """After an idle cycle: whether another would find nothing to do."""
        waiting = isinstance(self.state, Watching) and self._is_needed()
        giving_back = self._gives_back() and self._give_back.due and self._trusted
        return not (self.working or waiting or giving_back)

    def act(self, now: float, arrivals: Arrivals, trust: Trust) -> None:
        """Do this cycle's planning and giving back."""
        live, control, began = self._live, self._control, time.monotonic()
        self.plan_seconds = 0.0
        if live.policy.mode != "propose":
            proposals.withdraw(control)
        # Planners try many swaps, and only those that are recorded are to be written.
        with nullcontext() if self._reorders else live.experimenting():
            self._keep_to_max_active(now)
            changed = self._bearing_on_plans(arrivals)
            self._step(now, changed, idle=arrivals.idle)
            self._revise(now, trust, idle=arrivals.idle)
            self._give_back.due |= bool(changed)
            if self._gives_back() and self._give_back.is_due(now, idle=arrivals.idle):
                self._maintain(now, trust)
        self._active_orders.note()
        if live.changes or live.reordered or live.put_back:
            self.plan_seconds = time.monotonic() - began
        self._report()

    def start_afresh(self) -> None:
        """Plan and give back again, since an operator or another program has changed the graph."""
        self._give_back.due = True
        self.reviser.start_afresh()
        if isinstance(self.state, Blocked):
            self.state = Watching()

    def note_snapshot(self) -> None:
        """A whole snapshot has arrived, which a proposal was not made for."""
        self._proposer.after_snapshot = True
        if self._proposes:
            self.start_afresh()

    def keep_orders_to_limit(self) -> None:
        """Call it after input, which the penalties have ordered."""
        if self._reorders:
            self._active_orders.keep_to_limit()

    @property
    def _budgets(self) -> Budgets:
        return Budgets.of(self._live.policy)

    @property
    def _reorders(self) -> bool:
        return self._live.catalogue.model.reorder

    @property
    def _proposes(self) -> bool:
        """Whether swaps wait for approval."""
        return self._live.policy.mode == "propose" and not self._reorders

    @property
    def _enabled(self) -> bool:
        live = self._live
        unapproved = live.policy.mode == "propose" and self._reorders
        unapproved = unapproved and not penalty_policy.is_approved(live, self._control)
        return self._budgets.any and live.acting and not unapproved

    def _wants_lower_exposure(self) -> bool:
        """Under a cap alone, a proposal is due once a tenth of it is unspent."""
        budgets, measures = self._budgets, self._assessor.measures
        if budgets.exposure is not None or not budgets.cap:
            return budgets.over_exposure(measures.exposure)
        return (measures.relevance_lost or 0.0) < LIMIT * budgets.cap

    def _is_needed(self) -> bool:
        over_z = self._budgets.over_z(self._live.segregation)
        return over_z or (self._proposes and self._wants_lower_exposure())

    def _step(self, now: float, changed: Set[int], *, idle: bool) -> None:
        """One move of the state machine."""
        live, control, proposer = self._live, self._control, self._proposer
        if not (self._enabled and self._proposes):
            proposer.job = None
        situation = Situation(
            now=now,
            enabled=self._enabled,
            over_budget=self._is_needed(),
            idle=idle,
            changed=changed,
            rate_allows=rate_allowance(live, control, now).rewirings > 0,
            could_help=self._could_help,
            rested=now >= self._resting_until and not proposer.job,
        )
        going = self.state if isinstance(self.state, Planning) else Planning(None, 0)
        if waiting := before_plan(self.state, situation):
            self.state = waiting
        elif self._proposes:
            self._propose(now)
        elif self._reorders:
            only_traps = self.reviser.mending_z
            self.state, self._shortfall = self._guard.reorder(now, going, only_traps=only_traps)
        else:
            self.state, shortfall = self._guard.swap(now, going)
            if not isinstance(self.state, Planning):
                self._shortfall = shortfall
        if self._proposes:
            proposer.collect(now)
            self._shortfall = proposer.shortfall
            proposals.note_need(control, now, needed=situation.over_budget)
        if isinstance(self.state, Off | Watching):
            self._shortfall = None

    def _propose(self, now: float) -> None:
        began = time.monotonic()
        limit = self._proposer.look(now, for_exposure=self._wants_lower_exposure())
        self.state = after_plan(now, unfinished=None, limit=limit, over_budget=True)
        if self._in_background and self._budgets.lower_exposure:
            # Any change bears on exposure, and each look at it solves over the whole graph.
            self._resting_until = now + REST * (time.monotonic() - began)

    def _revise(self, now: float, trust: Trust, *, idle: bool) -> None:
        live, budgets, reviser = self._live, self._budgets, self.reviser
        wanted = budgets.any if self._reorders else budgets.lower_exposure and not self._proposes
        if not (wanted and live.acting):
            reviser.stop()
        elif not isinstance(self.state, Planning):
            self._assessor.follow_plan(now)
            if live.catalogue.rewiring_count() or live.catalogue.reordered_count():
                self._assessor.before_giving_back(now)
            was_within, writes = not budgets.over_z(live.segregation), self._writes()
            reviser.act(now, idle=idle, trusted=trust())
            if writes != self._writes():
                self._assessor.follow_plan(now)
                if was_within or self._reorders:  # A part of a plan may leave Z over its budget.
                    if not isinstance(self.state, RateLimited):
                        self.state = Watching()
                    self._step(now, set(), idle=idle)

    def _writes(self) -> int:
        return len(self._live.changes) + self._live.reordered + self._live.put_back

    def _bearing_on_plans(self, arrivals: Arrivals) -> set[int]:
        """Return the changed items that can move Z, or an exposure that proposals are for.

        At an escape of 1 a walk ends at a neutral item, so that item's list does not matter to Z.
        """
        catalogue = self._live.catalogue
        if catalogue.model.escape > 1 or (self._proposes and self._budgets.lower_exposure):
            return arrivals.lists | arrivals.labels
        return arrivals.labels | {item for item in arrivals.lists if catalogue.harm[item] > 0}

    def _could_help(self, changed: Set[int]) -> bool:
        """Whether a walk from an item over the budget could meet one of these, under any plan.

        Under `max_active` any change could, since it may make some other rewiring less useful.
        So could any for exposure.
        """
        catalogue, shortfall = self._live.catalogue, self._shortfall
        if (shortfall and shortfall.cut_short) or (self._proposes and self._wants_lower_exposure()):
            return True
        over = self._live.segregation.values() > self._budgets.highest_z
        through = (catalogue.harm > 0) | (catalogue.model.escape > 1)
        return bool(catalogue.rankings.reachable(over, through)[list(changed)].any())

    def _gives_back(self) -> bool:
        """Whether the loop itself looks after the active swaps. With more goals, revisions do."""
        enforcing = self._live.policy.mode == "enforce" and not self._budgets.lower_exposure
        active = len(self._live.rewirings)
        return enforcing and active > 0 and not isinstance(self.state, Off | Planning)

    def _maintain(self, now: float, trust: Trust) -> None:
        """Exchange spares, and give back what is not needed unless a doubt stands."""
        exchanged = exchange_spares(self._live, self._control, now, for_z=False)
        self._assessor.before_giving_back(now)
        self._trusted = trust()
        undone = self._give_back.run(now, self._budgets, trusted=self._trusted)
        cut_short = self._shortfall and self._shortfall.cut_short
        if isinstance(self.state, Blocked) and (exchanged or (undone and cut_short)):
            self.state = Watching()  # What was freed may help where the last plan could not.

    def _keep_to_max_active(self, now: float) -> None:
        """Give back the least useful swaps if more are active than the limit allows."""
        live, most = self._live, self._live.policy.max_active
        if most and len(live.rewirings) > most and self._enabled and not self._proposes:
            keep_to(live.segregation, most, self._budgets)
            live.record(now, f"max_active allows only {most:,}, and others do more")

    def _report(self) -> None:
        """Store why a budget is missed, and log it when the cause is new."""
        control, reviser, first = self._control, self.reviser, self._shortfall
        revising = self._live.acting and self._budgets.any and not self._proposes
        later = reviser.shortfall() if revising else None
        both = first and later and first.cause != later.cause and first.joined(later)
        shortfall, known = both or first or later, control.shortfall
        if shortfall and (not known or known.cause != shortfall.cause):
            self._live.log.warning("The budget is not met. %s", shortfall.message)
        control.shortfall, control.planning = shortfall, self.working
        control.backlog = reviser.backlog

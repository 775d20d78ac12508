"""Finding the swaps of a proposal, on a copy of the graph and beside the loop."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from offramp.connector.store.state import Control, Proposal
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.planners import plan
from offramp.engine.policy.policy import Policy
from offramp.engine.results import Shortfall, Step
from offramp.engine.scoring.exposure import exposure_is_known
from offramp.engine.scoring.segregation import Segregation
from offramp.engine.wording import UNKNOWN_EXPOSURE
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation import proposals
from offramp.worker.mitigation.budgets import Budgets
from offramp.worker.mitigation.jobs import Job
from offramp.worker.mitigation.limits import Allowance, allowance, next_plan

_KEPT_EARLIER = 2


class _Found(NamedTuple):
    steps: list[Step]
    for_z: int
    shortfall: Shortfall | None


class Proposer:
    def __init__(self, live: LiveGraph, control: Control, *, in_background: bool) -> None:
        self._live, self._control, self._in_background = live, control, in_background
        self.job: Job[_Found] | None = None
        self.shortfall: Shortfall | None = None
        self.after_snapshot = False
        """Whether a proposal must still meet the budgets, or give way to one that does."""

    def look(self, now: float, *, for_exposure: bool) -> str | None:
        """Bring the proposal up to date, or start on another. Returns any limit in the way."""
        live, control = self._live, self._control
        strict, self.after_snapshot = self.after_snapshot, False
        if proposals.refresh(live, control, strict=strict):
            return None
        left = allowance(live, control, now)
        left_for_exposure = allowance(live, control, now, for_z=False) if for_exposure else None
        over_z = Budgets.of(live.policy).over_z(live.segregation)
        if not (needed := left if over_z else left_for_exposure or left).rewirings:
            self.shortfall = needed.shortfall()
            return needed.setting
        work = partial(_find, policy=live.policy, left=left, for_exposure=left_for_exposure)
        self.job = Job(live.catalogue, work, now, in_background=self._in_background)
        return None

    def collect(self, now: float) -> None:
        """Put up what a job has found, if that adds to the proposal that waits."""
        if not (self.job and self.job.done):
            return
        live, control, (steps, for_z, self.shortfall) = self._live, self._control, self.job.result()
        self.job, old = None, control.proposal
        known = {(s.source, s.removed) for s in old.waiting().values()} if old else set()
        if all((step.source, step.removed) in known for step in steps):
            control.proposal = old and replace(old, promised=proposals.outcome_of(live, old))
            return
        named = {name for step in steps for name in (step.source, step.removed, step.added)}
        control.proposal = Proposal(
            plan=next_plan(control),
            at=now,
            z_before=live.segregation.max,
            z_after=live.segregation.max,
            rewirings=steps,
            for_z=for_z,
            titles=proposals.titles_of(live, named),
        )
        live.log.info(
            "%d rewirings wait for `offramp approve %s`.", len(steps), control.proposal.plan
        )
        if old:
            earlier = [*control.superseded, replace(old, titles={})]
            control.superseded = earlier[-_KEPT_EARLIER:]
        proposals.refresh(live, control)


def _find(
    catalogue: Catalogue, policy: Policy, left: Allowance, for_exposure: Allowance | None
) -> _Found:
    """What Z needs, and then the best of a plan for exposure that knows no limit on the rate."""
    segregation, budgets = Segregation(catalogue), Budgets.of(policy)
    more = partial(plan, segregation, strategy=policy.strategy, with_floor=False, assess=False)
    steps, shortfall = list[Step](), None
    if budgets.over_z(segregation):
        found = more(k=left.rewirings, budget=budgets.z, target=budgets.z_target)
        steps, shortfall = found.rewirings, found.shortfall
    if for_exposure is None:
        return _Found(steps, len(steps), shortfall)
    later: Shortfall | None = Shortfall(cause="unknown", message=UNKNOWN_EXPOSURE)
    others, room = list[Step](), max(for_exposure.rewirings - len(steps), 0)
    if exposure_is_known(catalogue):
        k = policy.max_active and max(policy.max_active - catalogue.rewiring_count(), 0)
        found = more(k=k, **budgets.exposure_goals())
        others, later = found.rewirings[:room], found.shortfall
        if budgets.exposure is not None and len(found.rewirings) > room:
            later = for_exposure.shortfall(later)
    both = shortfall.joined(later) if shortfall and later else shortfall or later
    return _Found([*steps, *others], len(steps), both)

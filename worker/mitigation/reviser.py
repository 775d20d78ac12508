"""Holding the cap and exposure by plans beside the loop. They also give reordered lists."""

import math
from functools import partial

from offramp.connector.store.state import State
from offramp.engine.errors import OfframpError
from offramp.engine.graph.changes import Changes
from offramp.engine.results import Shortfall
from offramp.engine.wording import UNKNOWN_EXPOSURE
from offramp.worker.graph.audit import Audit
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation import penalty_policy
from offramp.worker.mitigation.budgets import Budgets
from offramp.worker.mitigation.jobs import REST, Job
from offramp.worker.mitigation.revision import Revision, revise
from offramp.worker.mitigation.rollout import Rollout

LISTS_A_CYCLE = 500
"""What a worker rewrites between two batches."""
CHANGED_SHARE = 0.1
"""A new revision is due when so many of the items have changed, or after an hour with any."""
DRIFT = 0.03
"""Or when exposure or the loss has moved by this share, or Z has fallen by five times that."""
_HOUR, _RETRY_SECONDS = 3600.0, 60.0
_REST_WHEN_BUSY = 19.0
"""In place of `REST`, while events come and every goal is met."""


class Reviser:
    """It finds a revision when one is due, and rolls it out or puts it up for approval."""

    def __init__(self, live: LiveGraph, state: State, audit: Audit, *, in_background: bool) -> None:
        self._live, self._state, self._audit = live, state, audit
        self._in_background = in_background
        self._journal, self._changes = live.catalogue.watch(), 0
        self._policy, self._trusted, self._afresh = live.policy, False, True
        self._job: Job[Revision] | None = None
        self._last: Job[Revision] | None = None
        self._served_at = self._next_plan_at = -math.inf
        self._wanted = self._started_trusted = self._advanced = False
        self.rollout: Rollout | None = None

    @property
    def writing(self) -> bool:
        """Whether the next cycle rewrites more lists."""
        return self.rollout is not None and self.rollout.held_by is None

    @property
    def backlog(self) -> int:
        return self.rollout.backlog if self.rollout else 0

    @property
    def working(self) -> bool:
        """Whether a revision is due, being found or being served."""
        return self._wanted or self._job is not None or self.writing

    @property
    def mending_z(self) -> bool:
        """Whether new penalties are about to lower Z, for less relevance than a repair would."""
        if self.rollout and self.writing:
            return any(self.rollout.revision.before.breach)
        return self._live.catalogue.price is None and not self._last

    def start_afresh(self) -> None:
        self._afresh = True

    def stop(self) -> None:
        """Forget all that is under way. A job that is running ends unheeded."""
        self._job = self._last = self.rollout = None
        self._afresh, self._wanted = True, False
        self._journal.take()

    def act(self, now: float, *, idle: bool, trusted: bool) -> None:
        live, measures, changes = self._live, self._state.measures, self._journal.take()
        if live.policy != self._policy:
            self._policy = live.policy
            self.stop()
        self._changes += len(changes.lists) + len(changes.labels) + len(changes.traffic)
        self._afresh |= trusted and not self._trusted
        self._wanted = not self._job and self._is_wanted(now, idle=idle)
        if self._wanted and self._has_rested(now, idle=idle):
            self._start(now, trusted=trusted, in_background=self._in_background)
        self._trusted &= trusted
        if self._job and self._job.done:
            self._collect(self._job, now)
        # Events that have waited for one part of a plan do not wait for the next as well.
        events_first = self._in_background and self._advanced and not idle
        self._advanced = self.rollout is not None and not events_first
        if self._advanced:
            over_cap = Budgets.of(live.policy).over_cap(measures.relevance_lost)
            self._advance(now, LISTS_A_CYCLE if self._in_background else math.inf, over_cap)

    def approve(self, now: float) -> None:
        """Serve the policy that is proposed, as far as the limits allow."""
        live, control, job = self._live, self._state.control, self._job or self._last
        if not job or self._changes > CHANGED_SHARE * len(live.catalogue):
            job = self._start(now, trusted=not self._state.notices.doubts, in_background=False)
        revision, self._job, self._last = job.result(), None, job
        if not penalty_policy.approve(live, control, revision):
            raise OfframpError(
                "That plan is stale: the graph or the settings have changed too much. The worker "
                "proposes another if one is needed."
            )
        self._adopt(revision, job.since, now)
        if self.rollout:
            self._advance(now, math.inf, over_cap=False)

    def shortfall(self) -> Shortfall | None:
        """Why a budget is missed, once that is known."""
        live, measures, budgets = self._live, self._state.measures, Budgets.of(self._live.policy)
        found = self._last.result().shortfall if self._last else None
        over_z = live.catalogue.model.reorder and budgets.over_z(live.segregation)
        if budgets.lower_exposure and measures.exposure is None:
            unknown = Shortfall(cause="unknown", message=UNKNOWN_EXPOSURE)
            return found.joined(unknown) if found and over_z else unknown
        if not (over_z or budgets.over_exposure(measures.exposure)):
            return None
        if self.rollout and self.rollout.held_by:
            return self.rollout.held_by.shortfall(found, self.rollout.backlog)
        return found

    def _is_wanted(self, now: float, *, idle: bool) -> bool:
        live, measures, last = self._live, self._state.measures, self._last
        budgets, size = Budgets.of(live.policy), len(live.catalogue)
        known = measures.exposure is not None and budgets.lower_exposure
        if self.writing or not (known or (live.catalogue.model.reorder and budgets.z)):
            return False
        if not last or (self._afresh and not self.rollout):
            return True
        if not self._changes:
            return False
        after, age = last.result().after, now - last.at
        exposure, lost = measures.exposure, measures.relevance_lost
        if (measures.exposure_at or 0) < self._served_at:  # These do not show the last plan yet.
            exposure, lost = after.exposure, after.lost
        missed = self._missed(live.segregation.max, exposure, lost)
        if self.rollout or self._state.control.proposal:
            expected, missed = True, missed if not self.rollout else budgets.over_cap(lost)
        else:
            expected = self._missed(after.z, after.exposure, after.lost)
        if missed and (not expected or idle or age >= _RETRY_SECONDS):
            return True
        if self._state.inputs.syncing and age < _HOUR:
            return False
        drifted = not (self.rollout or self._state.control.proposal) and (
            not math.isclose(exposure or after.exposure, after.exposure, rel_tol=DRIFT)
            or not math.isclose(lost or after.lost, after.lost, rel_tol=DRIFT)
            or live.segregation.max < (1 - 5 * DRIFT) * after.z
        )
        return drifted or self._changes >= CHANGED_SHARE * size or age >= _HOUR

    def _missed(self, z: float, exposure: float | None, lost: float | None) -> bool:
        budgets = Budgets.of(self._live.policy)
        over_z = self._live.catalogue.model.reorder and z > budgets.highest_z
        return over_z or budgets.over_exposure(exposure) or budgets.over_cap(lost)

    def _has_rested(self, now: float, *, idle: bool) -> bool:
        if not (self._in_background and (last := self._last)):
            return True
        measures, after = self._state.measures, last.result().after
        missed = self._missed(
            self._live.segregation.max, measures.exposure, measures.relevance_lost
        )
        news = missed and not self._missed(after.z, after.exposure, after.lost)
        rest = 0.0 if news and idle else REST if missed or idle else _REST_WHEN_BUSY
        return now >= last.at + (1 + rest) * last.seconds

    def _start(self, now: float, *, trusted: bool, in_background: bool) -> Job[Revision]:
        live = self._live
        work = partial(revise, policy=live.policy, for_z=live.rewirings.for_z(), trusted=trusted)
        self._job = Job(live.catalogue, work, now, in_background=in_background)
        self._changes, self._trusted, self._afresh, self._wanted = 0, trusted, False, False
        self._started_trusted = trusted
        return self._job

    def _collect(self, job: Job[Revision], now: float) -> None:
        live, control, revision = self._live, self._state.control, job.result()
        self._job, known = None, self._last.result().warnings if self._last else []
        if self._started_trusted and not self._trusted:  # It may give back, and a doubt has arisen.
            self._afresh = True
            return
        self._last, self.rollout = job, None
        for warning in set(revision.warnings).difference(known):
            live.log.warning("%s", warning)
        if live.policy.mode == "enforce" or penalty_policy.is_approved(live, control, revision):
            self._adopt(revision, job.since, now)
        else:
            penalty_policy.propose(live, control, revision, now)

    def _adopt(self, revision: Revision, since: Changes, now: float) -> None:
        live, control, rewrites = self._live, self._state.control, len(revision.lists.sources)
        if revision.penalties and (rewrites or (self._trusted and live.catalogue.price)):
            penalty_policy.adopt(live, control, self._audit, revision, now)
        if rewrites:
            self.rollout = Rollout(live, control, revision, since, self._next_plan_at)

    def _advance(self, now: float, most_lists: float, over_cap: bool) -> None:
        rollout = self.rollout
        assert rollout
        rollout.advance(now, most_lists, over_cap=over_cap)
        self._next_plan_at = rollout.resumes_at
        if self._journal.take().lists:
            self._served_at = now
        if not rollout.backlog:
            self.rollout = None

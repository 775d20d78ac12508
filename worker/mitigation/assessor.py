"""Keeping exposure, the exits and the review queue current, beside the loop.

Unlike z, these take solves over the whole graph. So they are found on a copy of the catalogue, in
another thread, and only so often that they take a small share of the time. Each is stored with the
time that it describes.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from offramp.connector.ingest.events.batch import Batch
from offramp.connector.store.state import Measures
from offramp.engine.analysis.assessment import Assessment, assess
from offramp.engine.analysis.review import Suspect
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.graph.changes import Changes
from offramp.engine.linalg.compiled import compile_seconds
from offramp.engine.scoring.dead_ends import dead_end_warning
from offramp.worker.graph.live import LiveGraph
from offramp.worker.mitigation.jobs import REST, Job
from offramp.worker.mitigation.measurements import ModelledVisits
from offramp.worker.storage.pending_writes import PendingWrites

REST_WHEN_BEHIND = 40.0
"""In place of `REST`, while events are waiting."""
QUICK_SECONDS = 0.1
"""Under a budget or a cap, the loop measures exposure itself if that takes no longer."""
_LEAST_SECONDS, _LEAST_BUSY_SECONDS = 1.0, 15.0
"""Between two jobs of a kind; and while events come, for those that no budget depends on."""
_ROWS = 2000
"""The items' own exposures that one cycle writes, unless events are waiting."""

_Found = ModelledVisits | Assessment | None


@dataclass
class _Schedule:
    """When one kind of solve last ran, and whether the graph has changed since."""

    changes: int = 1
    began_at: float = -math.inf
    seconds: float = 0.0
    job: Job[_Found] | None = None

    def is_due(self, now: float, batch: Batch, least: float = 0.0) -> bool:
        rest = (1 + (REST_WHEN_BEHIND if batch.lag else REST)) * self.seconds
        return self.changes > 0 and not self.job and now >= self.began_at + max(rest, least)


class Assessor:
    """Owns the state's figures on exposure and the exits.

    Without `in_background`, as in a replay, no clock is read and no thread is started. Exposure is
    then measured in the loop, and the rest only when it is asked for.
    """

    def __init__(
        self, live: LiveGraph, measures: Measures, pending: PendingWrites, *, in_background: bool
    ) -> None:
        self._live, self.measures, self._pending = live, measures, pending
        self._in_background = in_background
        self._journal = live.catalogue.watch()
        self._all = self._total, self._values, self._exits = _Schedule(), _Schedule(), _Schedule()
        self._dead_ends, self._dead_ends_revision = _Schedule(), -1
        self._visits: ModelledVisits | None = None
        self._since = Changes()
        """What has changed since `_visits` was measured."""
        self._measured_at = -math.inf
        self._changed = False
        """Whether the graph has changed since it was read, or all figures were last renewed."""
        self.suspects: list[Suspect] = []
        """The labels to review, once this process has looked for them."""

    @property
    def settled(self) -> bool:
        """Whether all that is stored describes the graph as it is."""
        waiting = any(each.changes or each.job for each in (*self._all, self._dead_ends))
        return not (self._in_background and (waiting or self._pending.exposures_waiting))

    def before_planning(self, now: float, batch: Batch) -> None:
        """Take in what other threads have found, and measure what the loop must."""
        self._note_changes()
        for schedule in self._all:
            if (job := schedule.job) and job.done:
                schedule.job, schedule.seconds = None, job.seconds
                self._take(job.result(), job.at, job.since)
        if self._is_due_in_loop(now, batch):
            self.measure(now)
        self._find_dead_ends(now, batch)
        self._judge_age()

    def follow_plan(self, now: float) -> None:
        """Measure exposure again after a plan has changed lists, unless events would wait."""
        if self._note_changes() and self._holds_goal and self._measures_in_loop:
            self.measure(now)
        self._judge_age()

    def follow_command(self, now: float) -> None:
        """An operator's answer states exposure, however long that takes."""
        if self._holds_goal:
            self.measure(now)

    def before_giving_back(self, now: float) -> None:
        """With no other thread, look now for the doubts that one would have found."""
        catalogue, exits = self._live.catalogue, self._exits
        old = math.isinf(exits.began_at) or exits.changes >= len(catalogue) / 2
        if old and not self._in_background:
            exits.changes, exits.began_at = 0, now
            self._take(assess(catalogue.copy()), now)

    def after_planning(self, now: float, batch: Batch) -> None:
        """Start the solves that are due, and hand some items' exposures to the commit."""
        self._note_changes()
        if self._is_due_in_loop(now, batch):
            self.measure(now)
        self._find_dead_ends(now, batch)
        self._judge_age()
        if not self._in_background:
            return
        pending = self._pending
        pending.release_exposures(len(batch.records) // 10 if batch.lag else _ROWS)
        least = _LEAST_BUSY_SECONDS if batch.records else _LEAST_SECONDS
        if not (self._values.job or self._exits.job):
            if not pending.exposures_waiting and self._values.is_due(now, batch, least):
                self._total.changes = 0
                self._start(self._values, now, partial(ModelledVisits.of, values=True))
            elif self._exits.is_due(now, batch, least):
                self._start(self._exits, now, assess)
        in_loop = self._holds_goal and self._measures_in_loop
        if not in_loop and self._total.is_due(now, batch, _LEAST_SECONDS):
            self._start(self._total, now, ModelledVisits.of)

    def measure(self, now: float, *, values: bool = False) -> None:
        """Measure exposure at once."""
        self._note_changes()
        began, total = time.perf_counter() - compile_seconds(), self._total
        self._take(ModelledVisits.of(self._live.catalogue, values=values), now)
        total.changes, total.began_at = 0, now
        total.seconds = max(time.perf_counter() - compile_seconds() - began, 0.0)

    def catch_up(self, now: float) -> None:
        """For a writer with no loop: renew the figures that an all-clear rests on, if old."""
        self._note_changes()
        if self._changed or self.measures.exposure_outdated:
            self._changed = False
            self.measure(now)
            self._take(assess(self._live.catalogue.copy()), now)
        self._find_dead_ends(now)

    def finish(self, now: float) -> None:
        """Bring every figure up to date at once, for the next commit."""
        self.measure(now, values=True)
        self._take(assess(self._live.catalogue.copy()), now)
        self._find_dead_ends(now)
        self._pending.release_exposures(len(self._live.catalogue))
        self._values.changes = self._exits.changes = 0
        self._exits.began_at, self._changed = now, False

    @property
    def _holds_goal(self) -> bool:
        policy = self._live.policy
        return policy.exposure_budget is not None or policy.max_relevance_loss is not None

    @property
    def _measures_in_loop(self) -> bool:
        return not self._in_background or self._total.seconds <= QUICK_SECONDS

    def _is_due_in_loop(self, now: float, batch: Batch) -> bool:
        total, first = self._total, math.isinf(self._total.began_at)
        if self._in_background:
            return self._holds_goal and self._measures_in_loop and total.is_due(now, batch)
        enough = 1 if self._holds_goal else max(len(self._live.catalogue) // 2, 1)
        return first or total.changes >= enough

    def _note_changes(self) -> int:
        """Count the changes since the last call against each kind of solve. Returns how many."""
        changes = self._journal.take()
        count = len(changes.lists) + len(changes.labels) + len(changes.traffic)
        for schedule in self._all:
            schedule.changes += count
        self._changed |= count > 0
        return count

    def _judge_age(self) -> None:
        live, since, measures = self._live, self._since, self.measures
        changed = bool(since.lists or since.labels or since.traffic)
        measures.exposure_outdated = outdated = self._holds_goal and changed
        if outdated and self._visits and not measures.may_be_over:
            measures.may_be_over = self._visits.may_be_over(live.catalogue, since, live.policy)

    def _find_dead_ends(self, now: float, batch: Batch | None = None) -> None:
        """It is in the loop, as it takes a solve only while some harmful item has no list."""
        schedule, segregation = self._dead_ends, self._live.segregation
        schedule.changes = int(segregation.revision != self._dead_ends_revision)
        paced = batch is not None and self._in_background
        if schedule.is_due(now, batch or Batch()) if paced else schedule.changes:
            began = time.perf_counter() - compile_seconds()
            self.measures.dead_ends = dead_end_warning(segregation, self._live.policy.budget)
            self._dead_ends_revision, schedule.changes = segregation.revision, 0
            schedule.began_at = now
            schedule.seconds = max(time.perf_counter() - compile_seconds() - began, 0.0)

    def _start(self, schedule: _Schedule, now: float, solve: Callable[[Catalogue], _Found]) -> None:
        schedule.changes, schedule.began_at = 0, now
        schedule.job = Job(self._live.catalogue, solve, now, in_background=True)

    def _take(self, found: _Found, at: float, since: Changes | None = None) -> None:
        """Put figures into the state, unless it has newer ones. None is an unknown exposure.

        `since` has what changed after they were found, if that was not just now.
        """
        measures = self.measures
        if isinstance(found, Assessment):
            measures.assessed_at, measures.exits = at, found.exits
            measures.unmeasured_lists = found.unmeasured_lists
            measures.assessed_segregation = found.max_segregation
            measures.strict_segregation = found.strict_max_segregation
            self.suspects = self._pending.suspects = found.suspects
            return
        if not found or found.values is not None:
            self._pending.queue_exposures(found.values if found else None)
        if since is None or at >= self._measured_at:
            self._visits, self._since = found, since or self._live.catalogue.watch()
            measures.exposure_at = self._measured_at = at
            measures.exposure = found.exposure if found else None
            measures.exposure_share = found.share if found else None
            measures.relevance_lost = found.relevance_lost if found else None
            measures.exposure_by_category = found.by_category if found else {}
            measures.exposure_outdated = measures.may_be_over = False

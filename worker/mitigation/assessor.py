"""Keeping exposure, the exits and the review queue current, beside the loop.

Unlike z, these take solves over the whole graph. So they are found on a copy of the catalogue, in
another thread, and only so often that they take a small share of the time. Each is stored with the
time that it describes.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import NamedTuple

from offramp.connector.ingest.events.batch import Batch
from offramp.connector.store.state import Measures
from offramp.engine.analysis.assessment import Assessment, assess
from offramp.engine.analysis.review import Suspect
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.linalg.compiled import compile_seconds
from offramp.engine.scoring.exposure import Measurement, measure
from offramp.worker.graph.live import LiveGraph
from offramp.worker.storage.pending_writes import PendingWrites

REST = 4.0
"""After a solve, the next of its kind waits this many times as long as it took."""
REST_WHEN_BEHIND = 40.0
"""The same while events are waiting."""
_LEAST_SECONDS, _LEAST_BUSY_SECONDS = 1.0, 15.0
"""Between two solves of a kind; and while events come, for those that no budget depends on."""
_ROWS = 2000
"""The items' own exposures that one cycle writes, unless events are waiting."""


@dataclass
class _Schedule:
    """When one kind of solve last ran, and whether the graph has changed since."""

    changes: int = 1
    began_at: float = -math.inf
    seconds: float = 0.0

    def is_due(self, now: float, batch: Batch, least: float = _LEAST_SECONDS) -> bool:
        rest = (1 + (REST_WHEN_BEHIND if batch.lag else REST)) * self.seconds
        return self.changes > 0 and now >= self.began_at + max(rest, least)


class _Job(NamedTuple):
    at: float
    result: Future[Measurement | Assessment | None]


class Assessor:
    """Owns the state's figures on exposure and the exits.

    Without `in_background`, as in a replay, no clock is read and no thread is started. Exposure is
    then measured in the loop, and the rest only by `finish`.
    """

    def __init__(
        self, live: LiveGraph, measures: Measures, pending: PendingWrites, *, in_background: bool
    ) -> None:
        self._live, self.measures, self._pending = live, measures, pending
        self._in_background = in_background
        self._journal = self._live.catalogue.watch()
        self._total, self._values, self._exits = _Schedule(), _Schedule(), _Schedule()
        self._job: _Job | None = None
        self.suspects: list[Suspect] = []
        """The labels to review, once this process has looked for them."""

    @property
    def settled(self) -> bool:
        """Whether all that is stored describes the graph as it is."""
        waiting = self._total.changes or self._values.changes or self._exits.changes
        busy = waiting or self._job or self._pending.exposures_waiting
        return not (self._in_background and busy)

    def before_planning(self, now: float, batch: Batch) -> None:
        """Take in what the other thread has found, and measure exposure if the loop must."""
        self._note_changes()
        if self._job and self._job.result.done():
            job, self._job = self._job, None
            self._take(job.result.result(), job.at)
        if self._is_due_in_loop(now, batch):
            self.measure(now)

    def after_planning(self, now: float, batch: Batch) -> None:
        """Start the next solve if one is due, and hand some items' exposures to the commit."""
        self._note_changes()
        if not self._in_background:
            if self._is_due_in_loop(now, batch):
                self.measure(now)
            return
        self.measures.exposure_outdated = self._holds_budget and self._total.changes > 0
        pending = self._pending
        pending.release_exposures(len(batch.records) // 10 if batch.lag else _ROWS)
        least = _LEAST_BUSY_SECONDS if batch.records else _LEAST_SECONDS
        if self._job:
            return
        if not pending.exposures_waiting and self._values.is_due(now, batch, least):
            self._total.changes = self._total.changes if self._holds_budget else 0
            self._start(self._values, now, lambda copy: measure(copy, values=True))
        elif self._exits.is_due(now, batch, least):
            self._start(self._exits, now, assess)
        elif not self._holds_budget and self._total.is_due(now, batch):
            self._start(self._total, now, measure)

    def measure(self, now: float) -> None:
        """Measure exposure at once."""
        self._note_changes()
        self._total.changes, self._total.began_at = 0, now
        self.measures.exposure_outdated = False
        self._take(_timed(self._total, measure, self._live.catalogue), now)

    def catch_up(self, now: float) -> None:
        """For a writer with no loop: renew the figures that a verdict rests on, if they are old."""
        if self._note_changes() or self.measures.exposure_outdated:
            self.measure(now)
            self._take(assess(self._live.catalogue.copy()), now)

    def finish(self, now: float) -> None:
        """Bring every figure up to date at once, for the next commit."""
        catalogue, self.measures.exposure_outdated = self._live.catalogue, False
        self._take(measure(catalogue, values=True), now)
        self._take(assess(catalogue.copy()), now)
        self._pending.release_exposures(len(catalogue))
        self._note_changes()
        self._total.changes = self._values.changes = self._exits.changes = 0

    @property
    def _holds_budget(self) -> bool:
        return self._live.policy.exposure_budget is not None

    def _is_due_in_loop(self, now: float, batch: Batch) -> bool:
        """The controller acts on exposure, so under a budget the loop measures it itself."""
        if self._in_background:
            return self._holds_budget and self._total.is_due(now, batch)
        enough = 1 if self._holds_budget else max(len(self._live.catalogue) // 2, 1)
        first = math.isinf(self._total.began_at)
        return first or self._total.changes >= enough

    def _note_changes(self) -> int:
        """Count the changes since the last call against each kind of solve. Returns how many."""
        changes = self._journal.take()
        count = len(changes.lists) + len(changes.labels) + len(changes.traffic)
        for schedule in self._total, self._values, self._exits:
            schedule.changes += count
        return count

    def _start(
        self,
        schedule: _Schedule,
        now: float,
        solve: Callable[[Catalogue], Measurement | Assessment | None],
    ) -> None:
        began = time.perf_counter()
        copy, job = self._live.catalogue.copy(), _Job(now, Future())
        copying = time.perf_counter() - began

        def run() -> None:
            try:
                found = _timed(schedule, solve, copy)
                schedule.seconds += copying
                job.result.set_result(found)
            except Exception as error:  # The loop raises it.
                job.result.set_exception(error)

        schedule.changes, schedule.began_at, self._job = 0, now, job
        # An executor's thread would hold up the exit of the process.
        threading.Thread(target=run, name="assessor", daemon=True).start()

    def _take(self, found: Measurement | Assessment | None, at: float) -> None:
        """Put figures into the state, unless it has newer ones. None is an unknown exposure."""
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
        if at >= self._total.began_at:
            measures.exposure_at = at
            measures.exposure = found.exposure if found else None
            measures.exposure_share = found.share if found else None
            measures.relevance_lost = found.relevance_lost if found else None


def _timed(
    schedule: _Schedule,
    solve: Callable[[Catalogue], Measurement | Assessment | None],
    catalogue: Catalogue,
) -> Measurement | Assessment | None:
    """The first solve also compiles, which says nothing of the next one's cost."""
    began = time.perf_counter() - compile_seconds()
    found = solve(catalogue)
    schedule.seconds = max(time.perf_counter() - compile_seconds() - began, 0.0)
    return found

"""Bringing the live graph in line with a snapshot, through the pipeline.

The difference is applied in chunks, each in one cycle, which also mends the budget. A running
worker is sent the chunks as requests. With no worker, this process runs the cycles. A second run
compares again, so an interrupted sync needs no record of how far it got.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

from offramp.connector.ingest.edits import Edit, VerdictEdit
from offramp.connector.ingest.events.batch import Batch
from offramp.connector.ingest.events.decoder import Decoder
from offramp.connector.ingest.snapshots import ITEMS_A_CHUNK, Difference, Snapshot
from offramp.connector.kafka.source import Source
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import COMMAND, Lease, Taken, read_checked_status, taken_by
from offramp.connector.neo4j.store import REQUEST_SECONDS, Neo4jStore
from offramp.connector.notify.webhooks import Webhooks
from offramp.connector.store.state import Inputs, State
from offramp.connector.waiting import waiting_for
from offramp.engine.errors import OfframpError
from offramp.worker.commands.types import SyncPart
from offramp.worker.config.settings import Settings
from offramp.worker.config.stored_policy import (
    as_policy,
    check_pin,
    for_sync,
    harm_rules,
    require_goal,
)
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.monitoring.reporter import Reporter
from offramp.worker.pipeline.cycle import Duty, Pipeline
from offramp.worker.pipeline.intake import decode_all
from offramp.worker.runtime.connection import stored_state
from offramp.worker.runtime.outbox_relay import relay_once, with_stored_topics
from offramp.worker.runtime.requests import await_answer, check_worker_is_current

_ANNOUNCED_ITEMS = 1000
"""A part with more may take several transactions, of which only the last holds the audit. So a
larger sync begins with an empty part."""


@dataclass(kw_only=True)
class Sync:
    """One run of `offramp sync`."""

    database: Database
    settings: Settings
    snapshot: Snapshot
    check: Callable[[Difference], None]
    """Sees the difference before anything is written, and may raise."""
    progress: Callable[[float], None] = lambda share: None
    _by: str | None = None
    _reason: str | None = None

    def compare(self) -> Difference:
        """Find the difference, and write nothing."""
        return self._difference(Pipeline.open(Neo4jStore(self.database), self.settings, for_sync))

    def run(self, by: str, reason: str | None = None) -> Difference:
        """Apply the difference. If the worker comes or goes meanwhile, go on the other way."""
        self._by, self._reason = by, reason
        first: Difference | None = None

        def checked(difference: Difference) -> Difference:
            nonlocal first
            if first is None:
                self.check(first := difference)
            return difference

        while True:
            found = read_checked_status(self.database)
            if found.writer and found.deployment == COMMAND:
                raise taken_by(found.writer, self.settings.graph)
            check_worker_is_current(found)
            with suppress(Taken):
                if (self._through_worker if found.writer else self._alone)(checked):
                    assert first is not None
                    return first

    def _alone(self, checked: Callable[[Difference], Difference]) -> bool:
        found = read_checked_status(self.database)
        policy = for_sync(self.settings, found.governance)
        require_goal(policy, self.settings.graph)
        check_pin(found.governance, self.settings.graph, policy)
        settings = with_stored_topics(self.settings, (found.state or State()).feeds)
        with Lease(self.database) as lease, Webhooks(settings) as webhooks:
            store = Neo4jStore(self.database, lease)
            report = partial(Reporter(Metrics(), webhooks).report, settings.graph)
            pipeline = Pipeline.open(store, settings, for_sync).take_up(Duty(report))
            difference = checked(self._difference(pipeline))
            # A first snapshot goes in whole, or plans would be made for a part of the graph.
            size = None if pipeline.writer.committed.scores.items else len(difference)
            pipeline.cycle(Batch(), time.time())
            for part in self._parts(difference, pipeline.state, size):
                pipeline.cycle(Batch(), time.time(), part)
            pipeline.finish()
            relay_once(self.database, settings, pipeline.state)
            while pipeline.feeder.filling and not store.outbox_commits():
                pipeline.cycle(Batch(), time.time())
                relay_once(self.database, settings, pipeline.state)
        return True

    def _through_worker(self, checked: Callable[[Difference], Difference]) -> bool:
        """Returns False if the worker went away first."""
        with waiting_for("the worker's first commit", REQUEST_SECONDS):
            if not self._await(lambda state: state.updated_at > 0):
                return False
        state = stored_state(self.database)
        graph = Neo4jStore(self.database).read(as_policy(state.governance.policy).model).graph
        graph.derive_labels(harm_rules(state.governance.policy, self._labels), time.time())
        for part in self._parts(checked(Difference(graph, self.snapshot)), state):
            if await_answer(self.database, part, lambda: False) is None:
                return False
        with waiting_for("the worker to meet the budget", REQUEST_SECONDS):
            return self._await(lambda state: state.at_rest)

    def _await(self, reached: Callable[[State], bool]) -> bool:
        """Wait for a state, or for the deadline. Returns False if the worker went away."""
        deadline = time.monotonic() + REQUEST_SECONDS
        while (found := read_checked_status(self.database)).writer:
            if (found.state and reached(found.state)) or time.monotonic() > deadline:
                return True
            time.sleep(0.1)
        return False

    def _difference(self, pipeline: Pipeline) -> Difference:
        # The snapshot's edges replace whatever another program has emptied.
        pipeline.watcher.reconcile_if_suspect(time.time(), force=self.snapshot.has_edges)
        return Difference(pipeline.live.graph, self.snapshot)

    def _parts(
        self, difference: Difference, state: State, size: int | None = None
    ) -> Iterator[SyncPart]:
        """The parts, with progress. With no edit, one still ends a sync that was cut short."""
        labels = self._labels if self.snapshot.has_items else state.governance.file_labels
        chunks = difference.edits(size or ITEMS_A_CHUNK)
        count = math.ceil(len(difference) / (size or ITEMS_A_CHUNK))
        if not count and (state.inputs.syncing or labels != state.governance.file_labels):
            chunks, count = iter([[]]), 1
        if len(difference) > _ANNOUNCED_ITEMS:
            chunks, count = chain(iter([list[Edit]()]), chunks), count + 1
        for number, edits in enumerate(chunks, 1):
            yield SyncPart(
                edits=edits,
                harmful_labels=labels,
                summary=summary(difference),
                first=number == 1,
                last=number == count,
                by=self._by,
                reason=self._reason,
            )
            self.progress(number / count)

    @property
    def _labels(self) -> list[str]:
        return sorted(self.snapshot.graph.rules.harmful_labels)


def summary(difference: Difference) -> str:
    text = "{lists:,} lists, {labels:,} labels, {titles:,} titles and {deleted:,} deletions"
    if difference.counts["traffic"]:
        text += ", and the traffic of {traffic:,} items"
    return text.format_map(difference.counts)


def with_newer_events(snapshot: Snapshot, settings: Settings, as_of: float) -> Snapshot:
    """Return the snapshot, with the items that have had an event since the time `as_of`."""
    decoder, lists, labels = Decoder(settings), set[str](), set[str]()
    with closing(Source(settings, settings, Inputs(as_of=as_of))) as source:
        while True:
            batch = source.take(0.5)
            if batch.away_seconds:
                raise OfframpError("--as-of reads the newer events, and Kafka cannot be reached.")
            decoder.fetch_schemas(batch.records)
            for edits in decode_all(decoder, batch.records):
                for edit in () if isinstance(edits, str) else edits:
                    (labels if isinstance(edit, VerdictEdit) else lists).add(edit.item)
            if not batch.lag:
                return replace(snapshot, newer_lists=lists, newer_labels=labels)

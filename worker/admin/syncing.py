"""Bringing the live graph in line with a snapshot, through the worker's loop.

The difference is applied in chunks, each in one cycle, which also mends the budget. A running
worker is sent the chunks as requests. With no worker, this process runs the loop. A second run
compares again, so an interrupted sync needs no record of how far it got.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial

import msgspec

from offramp.connector.ingest.events.batch import Batch, Edits
from offramp.connector.ingest.events.decoder import Decoder
from offramp.connector.ingest.events.types import LabelEvent
from offramp.connector.ingest.snapshots import Difference, Snapshot
from offramp.connector.kafka.source import Source
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import COMMAND, Lease, Taken, read_checked_status, taken_by
from offramp.connector.neo4j.store import REQUEST_SECONDS, Neo4jStore
from offramp.connector.notify.webhooks import Webhooks
from offramp.connector.store.state import State
from offramp.connector.waiting import waiting_for
from offramp.engine.errors import OfframpError
from offramp.worker.admin.live import await_answer, check_worker_is_current, stored_state
from offramp.worker.config.pins import CONTROLS, check_worker_settings
from offramp.worker.config.settings import Settings
from offramp.worker.cycle import external_writes, served_feed
from offramp.worker.cycle.intake import decode_all
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.loop import Loop
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.monitoring.reporter import Reporter
from offramp.worker.runtime.outbox_relay import relay_once


@dataclass(kw_only=True)
class Sync:
    """One run of `offramp sync`."""

    database: Database
    settings: Settings
    snapshot: Snapshot
    check: Callable[[Difference], None]
    """Sees the difference before anything is written, and may raise."""
    progress: Callable[[float], None] = lambda share: None
    _who: dict[str, str | None] = field(default_factory=dict)

    def compare(self) -> Difference:
        """Find the difference, and write nothing."""
        store = Neo4jStore(self.database)
        workspace = Workspace.open(store, self.settings)
        self._take_in_other_writes(workspace)
        return Difference(workspace.graph, self.snapshot)

    def run(self, by: str, reason: str | None = None) -> Difference:
        """Apply the difference. If the worker comes or goes meanwhile, go on the other way."""
        self._who = {"by": by, "reason": reason}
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
        settings = self._settings_like_last_run()
        with Lease(self.database) as lease, Webhooks(settings) as webhooks:
            workspace = Workspace.open(Neo4jStore(self.database, lease), settings)
            report = partial(Reporter(Metrics(), webhooks).report, settings.graph)
            loop = Loop(workspace, report, math.inf, scan_at_start=False)
            self._take_in_other_writes(workspace)
            difference = checked(Difference(workspace.graph, self.snapshot))
            # A first snapshot goes in whole, or plans would be made for a part of the graph.
            size = None if workspace.committed.items else len(difference)
            loop.cycle(Batch(), time.time())
            for edits in self._chunks(difference, size):
                loop.cycle(Batch(edits=edits), time.time())
            loop.cycle(Batch(), time.time())
            while not loop.controller.settled:
                loop.cycle(Batch(), time.time())
            loop.assessor.finish(time.time())
            loop.cycle(Batch(), time.time())
            relay_once(self.database, settings, loop.workspace.state)
            while (
                served_feed.is_filling(loop.workspace) and not loop.workspace.store.outbox_commits()
            ):
                loop.cycle(Batch(), time.time())
                relay_once(self.database, settings, loop.workspace.state)
        return True

    def _through_worker(self, checked: Callable[[Difference], Difference]) -> bool:
        """Returns False if the worker went away first."""
        store = Neo4jStore(self.database)
        with waiting_for("the worker's first commit", REQUEST_SECONDS):
            if not self._await(lambda state: state.updated_at > 0):
                return False
        live = store.read(self.settings.without_model().model(stored_state(self.database).model))
        for edits in self._chunks(checked(Difference(live.graph, self.snapshot))):
            arguments = msgspec.to_builtins(edits)
            if (
                await_answer(self.database, "sync", None, lambda: False, arguments=arguments)
                is None
            ):
                return False
        with waiting_for("the worker to meet the budget", REQUEST_SECONDS):
            return self._await(_at_rest)

    def _await(self, reached: Callable[[State], bool]) -> bool:
        """Wait for a state, or for the deadline. Returns False if the worker went away."""
        deadline = time.monotonic() + REQUEST_SECONDS
        while (found := read_checked_status(self.database)).writer:
            if (found.state and reached(found.state)) or time.monotonic() > deadline:
                return True
            time.sleep(0.1)
        return False

    def _chunks(self, difference: Difference, size: int | None = None) -> Iterator[Edits]:
        """The chunks, with progress. The last one carries the entry for the audit."""
        done, detail = 0, f"Synced {summary(difference)}."
        for edits in difference.chunks(size):
            done += len(edits)
            if done == len(difference):
                edits.audit = {"detail": detail, **self._who}
            yield edits
            self.progress(done / len(difference))

    def _take_in_other_writes(self, workspace: Workspace) -> None:
        """Scan a large graph only if there is a reason, since a scan takes longer than a sync."""
        small = len(workspace.catalogue) <= external_writes.BACKGROUND_ITEMS
        suspect = workspace.needs_scan or workspace.state.external_writes
        if small or suspect or external_writes.sample_differs(workspace):
            # The snapshot's edges replace whatever another program has emptied.
            external_writes.reconcile(workspace, time.time(), force=self.snapshot.has_edges)

    def _settings_like_last_run(self) -> Settings:
        """The mode, the budget and the served topic are the stored ones, unless they are given."""
        given, state = self.settings, read_checked_status(self.database).state or State()
        stored = {name: getattr(state, name) for name in (*CONTROLS, "served_topic")}
        if stored["mode"] is None and (given.budget or given.exposure_budget):
            del stored["mode"]
        left_open = {name: stored[name] for name in stored.keys() - given.model_fields_set}
        settings = given.model_copy(update=left_open)
        if settings.mode:
            settings.require_budget()
        check_worker_settings(state, settings)
        return settings


def summary(difference: Difference) -> str:
    text = "{lists:,} lists, {labels:,} labels, {titles:,} titles and {deleted:,} deletions"
    if difference.counts["traffic"]:
        text += ", and the traffic of {traffic:,} items"
    return text.format_map(difference.counts)


def with_newer_events(snapshot: Snapshot, settings: Settings, as_of: float) -> Snapshot:
    """Return the snapshot, with the items that have had an event since the time `as_of`."""
    decoder, lists, labels = Decoder(settings), set[str](), set[str]()
    with closing(Source(settings, settings, State(as_of=as_of))) as source:
        while True:
            batch = source.take(0.5)
            if batch.away_seconds:
                raise OfframpError("--as-of reads the newer events, and Kafka cannot be reached.")
            decoder.fetch_schemas(batch.records)
            for events in decode_all(decoder, batch.records):
                for event in () if isinstance(events, str) else events:
                    (labels if isinstance(event, LabelEvent) else lists).add(str(event.item))
            if not batch.lag:
                return replace(snapshot, newer_lists=lists, newer_labels=labels)


def _at_rest(state: State) -> bool:
    """Whether the worker has done what it will do about the budget."""
    over = state.mode != "observe" and not state.paused and state.budget_met() is False
    return not over or bool(state.shortfall or state.proposal)

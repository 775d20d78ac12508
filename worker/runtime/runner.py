"""One graph's thread in a worker: claim it, load it, and run the loop until told to stop."""

import logging
import math
import threading
import time
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

from offramp.connector.ingest.events.batch import Batch
from offramp.connector.kafka.source import Source
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.replica import Replica
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.retry import RetryPolicy, Unavailable
from offramp.connector.store.contract import Fenced
from offramp.connector.store.state import State
from offramp.engine.errors import OfframpError
from offramp.worker.config.settings import Settings
from offramp.worker.config.stored_policy import for_worker
from offramp.worker.monitoring.observer import CycleResult
from offramp.worker.monitoring.reporter import Reporter
from offramp.worker.pipeline.cycle import Duty, Pipeline
from offramp.worker.runtime.claimant import Claimant
from offramp.worker.runtime.outbox_relay import OutboxRelay
from offramp.worker.runtime.prefetch import Prefetcher
from offramp.worker.runtime.standby import Standby

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_SLICE_SECONDS = 1.0
"""Of planning between two batches, for each 100,000 items."""
_LONGEST_SLICE_SECONDS = 30.0
OUTAGE_SECONDS = 300.0
"""How long `--until-idle` waits for a server that has gone away."""


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    until_idle: bool = False
    skip_gap: bool = False
    take_over: bool = False
    """This and `skip_gap` hold only for the first time that a worker is given a graph."""


class Runner(threading.Thread):
    def __init__(
        self,
        settings: Settings,
        database: Database,
        reporter: Reporter,
        options: RunOptions,
        deployment: str,
        standby: Standby | None = None,
    ) -> None:
        super().__init__(name=settings.graph, daemon=True)
        self.settings, self._reporter, self._options = settings, reporter, options
        self.stop = threading.Event()
        """Finish the batch and leave."""
        self.until_idle = options.until_idle
        """Leave once all events are applied and planning is done."""
        self.error: Exception | None = None
        self.state: State | None = None
        """As last committed."""
        self.ready = False
        retry = RetryPolicy(seconds=math.inf, stop=self.stop, waiting=self._waiting)
        self._database = replace(database, retry=retry)
        self._no_retry = replace(database, retry=RetryPolicy(seconds=0))
        """For the relay, which tries once."""
        self._standby = standby
        self._replica: Replica | None = None
        self._claimant = Claimant(self._database, settings, deployment, options.take_over)
        self._log = logging.LoggerAdapter(log, {"graph": settings.graph})
        self._servers = "Neo4j"
        if settings.schema_registry:
            self._servers += " or the schema registry"
        self._pipeline: Pipeline | None = None

    def run(self) -> None:
        try:
            if self._standby:
                self._replica, self._standby = self._standby.hand_over(), None
            while (lease := self._claimant.await_lease(self.stop)) and not self._serve(lease):
                pass
        except Unavailable as away:
            self._log.warning("Stopped. The next worker reads any open batch again. %s", away)
        except Exception as error:
            self.error = error

    def _serve(self, lease: Lease) -> bool:
        """Load the graph and run its loop. Return False if another writer has claimed it."""
        try:
            with (
                lease,
                OutboxRelay(self._no_retry, self.settings) as relay,
            ):
                began = time.monotonic()
                store = Neo4jStore(self._database, lease, journal=self.settings.warm_standby)
                pipeline = self._open(store, relay)
                self._cycle(pipeline, Batch())
                self._log.info(
                    "Serving %d items as epoch %d, after %.1f s. Z is %.2f.",
                    *(pipeline.state.scores.items, lease.epoch, time.monotonic() - began),
                    pipeline.state.scores.max_segregation,
                )
                self._consume(store, lease)
        except Fenced:
            self._claimant.displaced |= lease.epoch > 0
            return self.stop.is_set()
        finally:
            self._pipeline, self.ready = None, False
            self._reporter.metrics.forget(self.settings.graph)
        return True

    def _open(self, store: Neo4jStore, relay: OutboxRelay) -> Pipeline:
        replica, self._replica = self._replica, None
        stored = store.resume(replica) if replica else None
        if stored:
            self._log.info("Taking over from the copy in memory.")
        pipeline = Pipeline.open(store, self.settings, for_worker, stored)

        def listen(cycle: CycleResult) -> None:
            pipeline.feeder.stuck = relay.stuck
            fed = cycle.wrote and pipeline.state.feeds.any
            if cycle.alerts or cycle.dead or cycle.reading.changes or fed:
                relay.wake()
            self._reporter.report(self.settings.graph, cycle)

        seconds = _SLICE_SECONDS * max(1, len(pipeline.live.catalogue) / 100_000)
        return pipeline.take_up(Duty(listen, min(seconds, _LONGEST_SLICE_SECONDS), True))

    def _consume(self, store: Neo4jStore, lease: Lease) -> None:
        settings, pipeline, options = self.settings, self._pipeline, self._options
        assert pipeline
        source = Prefetcher(
            Source(settings, settings, pipeline.state.inputs, skip_gap=options.skip_gap),
            pipeline.intake.decoder,
        )
        store.on_commit = source.begin
        self._options = replace(options, skip_gap=False)
        with closing(source):
            while not self.stop.is_set():
                if lease.lost:
                    raise Fenced
                batch = source.take(0.01 if pipeline.busy else _POLL_SECONDS)
                if batch.decoded is None:
                    self._database.retry.call(
                        partial(pipeline.intake.decoder.fetch_schemas, batch.records)
                    )
                self._cycle(pipeline, batch)
                self._give_up_after(batch.away_seconds, "Kafka")
                idle = not (batch.records or batch.lag or batch.away_seconds)
                if self.until_idle and idle and pipeline.settled:
                    return

    def _cycle(self, pipeline: Pipeline, batch: Batch) -> None:
        self._pipeline = pipeline
        pipeline.cycle(batch, time.time())
        self.state, self.ready = pipeline.writer.committed, not batch.away_seconds

    def _waiting(self, seconds: float) -> None:
        self.ready = False
        if self._pipeline:
            self._pipeline.wait(time.time(), seconds)
        self._give_up_after(seconds, self._servers)

    def _give_up_after(self, seconds: float, server: str) -> None:
        """A service outlasts any outage, but a run that is meant to end must end."""
        if self.until_idle and seconds > OUTAGE_SECONDS:
            raise OfframpError(
                f"{server} has been out of reach for {seconds:,.0f} s. Check it with "
                "`offramp doctor`, and run again: what was committed stays."
            )

"""A worker process: join the group, and run a thread for each graph it is given."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import neo4j

from offramp.connector.ingest.events.batch import Position
from offramp.connector.kafka.group import Group
from offramp.connector.kafka.routes import compaction_warning
from offramp.connector.kafka.topics import Cluster
from offramp.connector.neo4j.database import Database, connect
from offramp.connector.neo4j.lease import named_as_stored, read_checked_status
from offramp.connector.notify.webhooks import Webhooks
from offramp.connector.retry import RetryPolicy, Unavailable
from offramp.connector.store.state import State
from offramp.connector.waiting import waiting_for
from offramp.engine.errors import OfframpError
from offramp.worker.config.settings import Settings
from offramp.worker.config.stored_policy import check_worker_settings
from offramp.worker.monitoring.metrics import Metrics
from offramp.worker.monitoring.reporter import Reporter
from offramp.worker.runtime.requests import ask
from offramp.worker.runtime.runner import Runner, RunOptions
from offramp.worker.runtime.standby import Standby
from offramp.worker.web.server import serve

log = logging.getLogger(__name__)

_FIRST_CONTACT_SECONDS = 10.0
"""How long a run that is meant to end waits for servers that it has never reached."""
_JOIN_SECONDS = 600.0
_STUCK_SECONDS = 120.0
_GRACE_SECONDS = 20.0
"""For finishing a batch when told to stop. Kubernetes kills after 30."""


class Service:
    """One worker process. The settings that apply to the process come from the first graph."""

    def __init__(
        self, graphs: Sequence[Settings], options: RunOptions, stop: threading.Event | None = None
    ) -> None:
        self.stop = stop or threading.Event()
        """Finish the batches and leave."""
        self._graphs, self._shared, self._options = graphs, graphs[0], options
        self._databases: dict[str, Database] = {}
        self._runners: dict[str, Runner] = {}
        """By graph. One that has failed or finished stays, so that it is not started again."""
        self._standbys: dict[str, Standby] = {}
        self._reported: set[Runner] = set()
        self._held: Sequence[str] = ()
        self._polled: float | None = None
        self._cluster_id = ""

    def run(self) -> dict[str, State]:
        """Serve until stopped. Returns the last committed state of each graph that it held."""
        with ExitStack() as stack:
            reporter = Reporter(Metrics(), stack.enter_context(Webhooks(self._shared)))
            driver = stack.enter_context(connect(self._shared))
            self._serve_http(stack, reporter.metrics)
            try:
                group = stack.enter_context(closing(self._join(driver)))
            except Unavailable:
                if self.stop.is_set():
                    return {}
                raise
            try:
                self._supervise(group, reporter)
            finally:
                self._wind_down()
            group.commit_final_offsets(self._positions())
            for runner in self._runners.values():
                if runner.error:
                    raise runner.error
        return {name: runner.state for name, runner in self._runners.items() if runner.state}

    def stop_when_idle(self) -> None:
        """From another thread: go on as if the worker had been started with --until-idle."""
        self._options = replace(self._options, until_idle=True)
        for runner in list(self._runners.values()):
            runner.until_idle = True

    def _join(self, driver: neo4j.Driver) -> Group:
        """Connect to both servers and join the group. A wrong password thus stops a standby too."""
        seconds = _FIRST_CONTACT_SECONDS if self._options.until_idle else math.inf
        retry = RetryPolicy(seconds=seconds, stop=self.stop)
        for settings in self._graphs:
            database = named_as_stored(Database(driver, settings, settings, retry))
            check_worker_settings(read_checked_status(database).governance, settings)
            self._databases[settings.graph] = database

        def join() -> Group:
            topics = [settings.topic for settings in self._graphs]
            with closing(Cluster(self._shared)) as cluster:
                self._cluster_id = cluster.cluster_id()
                for settings in self._graphs:
                    compacted = settings.compacted()
                    for topic in cluster.create_missing(settings.inputs(), compacted):
                        setting = "TOPIC" if topic == settings.topic else "LABEL_TOPICS"
                        log.warning("Created the topic %s. Is OFFRAMP_%s right?", topic, setting)
                    cluster.create_missing(settings.outputs().values(), compacted)
                    if danger := compaction_warning(settings, cluster.describe(settings.topic)):
                        log.warning("%s", danger, extra={"graph": settings.graph})
            return Group(self._shared, topics)

        return retry.call(join)

    def _supervise(self, group: Group, reporter: Reporter) -> None:
        started: set[str] = set()
        self._await_assignment(group)
        while not self.stop.is_set():
            held = group.poll(0.2) or ()
            self._held, self._polled = held, time.monotonic()
            for settings in self._graphs:
                name, runner = settings.graph, self._runners.get(settings.graph)
                if runner and runner.stop.is_set() and not runner.is_alive() and not runner.error:
                    del self._runners[name]
                elif runner and settings.topic not in held:
                    runner.stop.set()
                elif not runner and settings.topic in held:
                    again = RunOptions(until_idle=self._options.until_idle)
                    self._start(settings, reporter, again if name in started else self._options)
                    started.add(name)
                elif not runner and name not in self._standbys:
                    self._standbys[name] = Standby(settings, self._databases[name])
                    self._standbys[name].start()
            group.commit_offsets(self._positions())
            self._log_failures()
            if self._done():
                return

    def _start(self, settings: Settings, reporter: Reporter, options: RunOptions) -> None:
        deployment = (
            f"the group {settings.kafka_group!r} on the topic {settings.topic} of the Kafka "
            f"cluster {self._cluster_id}"
        )
        database, standby = (
            self._databases[settings.graph],
            self._standbys.pop(settings.graph, None),
        )
        runner = Runner(settings, database, reporter, options, deployment, standby)
        self._runners[settings.graph] = runner
        runner.start()

    def _await_assignment(self, group: Group) -> None:
        name, deadline = self._shared.kafka_group, time.monotonic() + _JOIN_SECONDS
        with waiting_for(f"Kafka to admit this worker to the group {name!r}", _JOIN_SECONDS):
            while not self.stop.is_set() and group.poll(0) is None:
                if time.monotonic() > deadline:
                    raise OfframpError(
                        f"Kafka did not admit this worker to the group {name!r} in "
                        f"{_JOIN_SECONDS:g} s. See the brokers' log, and check that the topic "
                        "__consumer_offsets has its leaders."
                    )
                self.stop.wait(0.01)

    def _wind_down(self) -> None:
        """Stop the runners, and abandon any that is still busy after the grace period."""
        deadline = time.monotonic() + _GRACE_SECONDS
        for standby in self._standbys.values():
            standby.stop.set()
        for runner in self._runners.values():
            runner.stop.set()
        if self.stop.is_set():
            log.info("Stopping once the batch is committed.")
        for name, runner in self._runners.items():
            runner.join(max(deadline - time.monotonic(), 0))
            if runner.is_alive():
                log.warning("Leaving unfinished work to the next worker.", extra={"graph": name})

    def _log_failures(self) -> None:
        """Log each failed graph once, if the worker goes on. Otherwise `run` raises the error."""
        runners = self._runners.values()
        if any(runner.is_alive() for runner in runners):
            for runner in {runner for runner in runners if runner.error} - self._reported:
                bug = None if isinstance(runner.error, OfframpError) else runner.error
                log.error("Stopped: %s", runner.error, exc_info=bug, extra={"graph": runner.name})
                self._reported.add(runner)

    def _done(self) -> bool:
        """Whether to exit. One graph's failure ends the worker only if it serves no other."""
        runners = self._runners.values()
        if any(runner.is_alive() for runner in runners):
            return False
        if self._options.until_idle and not runners:
            raise OfframpError(
                f"Other workers in the group {self._shared.kafka_group!r} serve every graph. "
                "Stop them, or see `offramp status`."
            )
        return self._options.until_idle or any(runner.error for runner in runners)

    def _positions(self) -> list[Position]:
        """The committed positions of the graphs that are still assigned to this worker."""
        states = (r.state for r in self._runners.values() if r.settings.topic in self._held)
        return [p for s in states if s for p in (s.inputs.position, *s.inputs.label_positions) if p]

    def _serve_http(self, stack: ExitStack, metrics: Metrics) -> None:
        def healthy() -> bool:
            return self._polled is None or time.monotonic() < self._polled + _STUCK_SECONDS

        def ready() -> bool:
            parts: list[Runner | Standby] = [*self._runners.values(), *self._standbys.values()]
            return self._polled is not None and all(part.ready for part in parts)

        stack.enter_context(
            serve(self._graphs, metrics=metrics, healthy=healthy, ready=ready, ask=ask)
        )

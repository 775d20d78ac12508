"""The live graph, for commands that run beside the worker."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any

from offramp.connector.kafka.topics import Cluster
from offramp.connector.neo4j.database import Database, connect
from offramp.connector.neo4j.lease import (
    SCHEMA_VERSION,
    GraphStatus,
    Lease,
    named_as_stored,
    read_status,
)
from offramp.connector.neo4j.requests import posted
from offramp.connector.neo4j.store import REQUEST_SECONDS, Neo4jStore
from offramp.connector.store.contract import Fenced
from offramp.connector.store.state import Position, State
from offramp.connector.waiting import waiting_for
from offramp.engine.errors import OfframpError
from offramp.worker.config.settings import Settings
from offramp.worker.cycle.assessing import Assessor
from offramp.worker.cycle.audit import this_user
from offramp.worker.cycle.external_writes import reconcile
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.mitigation.requests import Answer, answer
from offramp.worker.monitoring.doubts import update_doubts
from offramp.worker.monitoring.status import stored_alerts
from offramp.worker.runtime.outbox_relay import relay_once


@contextmanager
def database_of(settings: Settings) -> Iterator[Database]:
    with connect(settings) as driver:
        yield named_as_stored(Database(driver, settings, settings))


def stored_state(database: Database) -> State:
    if (state := read_status(database).state) is None:
        raise OfframpError(
            f"Neo4j at {database.settings.neo4j_uri} has no Offramp graph called "
            f"{database.names.graph}. Fill it with `offramp load`, or start `offramp run`."
        )
    return state


def read_live(database: Database, settings: Settings) -> Workspace:
    """The graph as it is served, in memory. It claims nothing and writes nothing."""
    workspace = Workspace.open(Neo4jStore(database), settings)
    reconcile(workspace, time.time())
    update_doubts(workspace, stored_alerts(settings, workspace.state))
    if not len(workspace.catalogue):
        stored_state(database)
    return workspace


def lag_of(settings: Settings, state: State) -> int | None:
    """Events not yet applied, by Kafka's own count. None if the topic is not there."""
    stored = [state.position or Position(topic=settings.topic), *state.label_positions]
    positions = {name: Position(topic=name) for name in settings.label_topics}
    lag = 0
    with closing(Cluster(settings)) as cluster:
        for name, position in (positions | {p.topic: p for p in stored}).items():
            if (topic := cluster.describe(name)) is None:
                return None
            start = cluster.offsets_at(name, topic, state.as_of) if state.as_of else {}
            lag += topic.lag(start | (position.offsets if position.topic_id == topic.id else {}))
    return lag


def ask(
    settings: Settings,
    action: str,
    plan: str | None = None,
    arguments: Mapping[str, Any] | None = None,
    by: str | None = None,
    reason: str | None = None,
) -> Answer:
    """Have the graph's writer carry out a request. If it has none, be that writer for a moment."""
    given = {name: value for name, value in (arguments or {}).items() if value not in (None, [])}
    with database_of(settings) as database:
        stored_state(database)
        if given:
            check_worker_is_current(read_status(database))

        def stand_in() -> bool:
            with suppress(Fenced):
                _answer_without_worker(database, settings)
            return True

        who = {"by": by or this_user(), "reason": reason}
        outcome = await_answer(database, action, plan, stand_in, arguments=given, **who)
    assert outcome is not None
    return outcome


def check_worker_is_current(found: GraphStatus) -> None:
    """A worker of schema 1 would ignore a request's arguments."""
    if found.writer and found.schema_version < SCHEMA_VERSION:
        raise OfframpError(f"The worker {found.writer} is too old for this request. Upgrade it.")


def await_answer(
    database: Database, action: str, plan: str | None, no_writer: Callable[[], bool], **more: Any
) -> Answer | None:
    """Post a request and wait. While the graph has no writer, `no_writer` says whether to go on."""
    deadline = time.monotonic() + REQUEST_SECONDS
    with (
        posted(database, action, plan, **more) as answered,
        waiting_for(f"the worker to answer `{action}`", REQUEST_SECONDS),
    ):
        while (outcome := answered()) is None:
            if time.monotonic() > deadline:
                raise OfframpError("The worker has not answered. See its log, and try again.")
            if read_status(database).writer:
                time.sleep(0.1)
            elif not no_writer():
                return answered()
    if "refused" in outcome:
        raise OfframpError(outcome["refused"])
    return outcome


def _answer_without_worker(database: Database, settings: Settings) -> None:
    """Under the stored model: a stray OFFRAMP_SLOTS in an operator's shell must not cut lists."""
    with Lease(database) as lease:
        store = Neo4jStore(database, lease)
        workspace, now = Workspace.open(store, settings.without_model()), time.time()
        assessor = Assessor(workspace, in_background=False)
        requests = [request for request in store.requests() if request.action != "sync"]
        if all(request.action != "reconcile" for request in requests):
            reconcile(workspace, now)
        answers = {request.id: answer(workspace, request, now) for request in requests}
        assessor.catch_up(now)
        update_doubts(workspace, stored_alerts(settings, workspace.state))
        workspace.commit(now, answers=answers)
        if workspace.state.served_topic:  # A rollback must reach viewers, worker or not.
            relay_once(database, settings, workspace.state)

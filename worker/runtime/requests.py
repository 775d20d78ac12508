"""Sending a command to the graph's writer, or being that writer if there is none."""

import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict

import msgspec

from offramp.connector.ingest.events.batch import Batch
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import (
    SCHEMA_VERSION,
    GraphStatus,
    Lease,
    read_status,
)
from offramp.connector.neo4j.requests import posted
from offramp.connector.neo4j.store import REQUEST_SECONDS, Neo4jStore
from offramp.connector.store.contract import Fenced
from offramp.connector.waiting import waiting_for
from offramp.engine.errors import OfframpError
from offramp.worker.commands.types import Answer, Command, Pause, Resume, Rollback, as_request
from offramp.worker.config.settings import Settings
from offramp.worker.config.stored_policy import for_command
from offramp.worker.graph.audit import this_user
from offramp.worker.monitoring.clearance import clearance, read_surroundings
from offramp.worker.monitoring.doubts import NOT_SERVED
from offramp.worker.pipeline.cycle import Pipeline
from offramp.worker.runtime.connection import database_of, stored_state
from offramp.worker.runtime.outbox_relay import relay_once


def ask(settings: Settings, command: Command, once: str | None = None) -> Answer:
    """Have the graph's writer carry out a command. If it has none, be that writer for a moment.

    Commands with the same `once` are carried out once in a day, and all get the same answer.
    """
    command = msgspec.structs.replace(command, by=command.by or this_user())
    with database_of(settings) as database:
        stored_state(database)
        if not isinstance(command, Pause | Resume | Rollback):
            check_worker_is_current(read_status(database))

        def stand_in() -> bool:
            with suppress(Fenced):
                _answer_without_worker(database, settings)
            return True

        outcome = await_answer(database, command, stand_in, once)
        assert outcome is not None
        return _with_unsent_lists(database, outcome) if "all_clear" in outcome else outcome


def _with_unsent_lists(database: Database, answer: Answer) -> Answer:
    """An answer is stored before its commit's lists are sent, so it cannot tell if they were."""
    seen = clearance(stored_state(database), read_surroundings(database)).doubts
    if NOT_SERVED not in seen or asdict(NOT_SERVED) in answer["doubts"]:
        return answer
    doubts = [*answer["doubts"], asdict(NOT_SERVED)]
    return answer | {"all_clear": answer["all_clear"] and False, "doubts": doubts}


def check_worker_is_current(found: GraphStatus) -> None:
    """A worker of an earlier release would misread most commands. It can still be stopped."""
    if found.writer and found.schema_version < SCHEMA_VERSION:
        raise OfframpError(f"The worker {found.writer} is too old for this request. Upgrade it.")


def await_answer(
    database: Database, command: Command, no_writer: Callable[[], bool], once: str | None = None
) -> Answer | None:
    """Post a command and wait. While the graph has no writer, `no_writer` says whether to go on."""
    request = as_request(command, once or uuid.uuid4().hex)
    deadline = time.monotonic() + REQUEST_SECONDS
    with (
        posted(database, request, keep_answer=bool(once)) as answered,
        waiting_for(f"the worker to answer `{request.action}`", REQUEST_SECONDS),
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
    with Lease(database) as lease:
        store = Neo4jStore(database, lease)
        pipeline, now = Pipeline.open(store, settings, for_command), time.time()
        if all(request.action != "reconcile" for request in store.requests()):
            pipeline.watcher.reconcile(now)
        pipeline.cycle(Batch(), now)
        if pipeline.state.feeds.any:  # A rollback must reach viewers, worker or not.
            relay_once(database, settings, pipeline.state)

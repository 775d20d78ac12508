"""The order of the checks. One that fails stops only those that depend on it."""

import logging
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from logging.handlers import BufferingHandler
from typing import TypeVar

from offramp.connector import waiting
from offramp.connector.kafka.topics import Cluster
from offramp.connector.neo4j.database import Database, connect
from offramp.connector.neo4j.lease import named_as_stored, read_checked_status, read_status
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.notify.webhooks import Webhooks
from offramp.connector.store.state import State
from offramp.engine.errors import InputError, OfframpError
from offramp.worker.admin.doctor import contents, storage, topics
from offramp.worker.admin.doctor.finding import CheckResult, Diagnosis, failed, ok, skipped, warning
from offramp.worker.config.settings import Settings
from offramp.worker.config.stored_policy import for_sync
from offramp.worker.monitoring.lag import uses_kafka
from offramp.worker.pipeline.cycle import Pipeline

_Result = TypeVar("_Result")
_Check = Generator[CheckResult, None, _Result]
"""A check that also returns what later ones need."""
_Findings = Iterator[Diagnosis]
_CONTENTS = ("labels", "spares", "budget")


def examine(read_settings: Callable[[], list[Settings]]) -> _Findings:
    """Each finding as soon as it is known, for every graph of the settings."""
    with ExitStack() as stack:
        logged = stack.enter_context(_captured_log())
        graphs = yield from _run(None, "settings", _settings(read_settings, logged))
        if not graphs:
            yield from _skip(None, ("neo4j", "kafka"), "The settings cannot be read.")
            return
        server = yield from _run(None, "neo4j", _neo4j(graphs[0], stack))
        cluster = None
        if server and all(_has_only_snapshots(server, settings) for settings in graphs):
            yield from _skip(
                None,
                ("kafka",),
                "OFFRAMP_KAFKA_BOOTSTRAP is not set, so only `offramp sync` feeds the graph.",
            )
        else:
            cluster = yield from _run(None, "kafka", _kafka(graphs[0], stack))
        for settings in graphs:
            database = server and Database(server.driver, settings, settings)
            yield from _examine_graph(settings, database, cluster)


def _examine_graph(
    settings: Settings, database: Database | None, cluster: Cluster | None
) -> _Findings:
    graph, state = settings.graph, None
    why = "It needs the graph's state from Neo4j."
    if database:
        database, state = (yield from _run(graph, "schema", _schema(database))) or (None, None)
    else:
        yield from _skip(graph, ("schema",), why)
    if database:
        yield from _run(graph, "worker", storage.check_worker(database))
        yield from _run(graph, "worker", storage.check_pin(database, settings))
        yield from _run(graph, "outbox", storage.check_outbox(database))
    else:
        yield from _skip(graph, ("worker", "outbox"), why)
    if cluster:
        yield from _run(graph, "topics", topics.check_topics(cluster, settings, state or State()))
    if cluster and database:
        yield from _run(graph, "offsets", topics.check_offsets(cluster, settings, state or State()))
    elif cluster:
        yield from _skip(graph, ("offsets",), why)
    else:
        yield from _skip(graph, ("topics", "offsets"), "It needs Kafka.")
    if not database:
        yield from _skip(graph, ("items", *_CONTENTS), why)
    elif pipeline := (yield from _run(graph, "items", _items(database, settings))):
        yield from _run(
            graph, "labels", contents.check_labels(database.names, pipeline.live.catalogue)
        )
        yield from _run(graph, "spares", contents.check_spares(pipeline.live.catalogue))
        yield from _run(graph, "budget", contents.check_budget(pipeline))
    else:
        yield from _skip(graph, _CONTENTS, "It needs the items.")


def _settings(
    read: Callable[[], list[Settings]], logged: list[logging.LogRecord]
) -> _Check[list[Settings]]:
    graphs = read()
    problems = [warning(record.getMessage()) for record in logged]
    try:
        Webhooks(graphs[0])  # Checks the addresses, and sends nothing.
    except InputError as error:
        problems.append(failed(str(error)))
    yield from problems or [ok(f"Valid, for {', '.join(s.graph for s in graphs)}.")]
    return graphs


def _neo4j(settings: Settings, stack: ExitStack) -> _Check[Database | None]:
    database = Database(stack.enter_context(connect(settings)), settings, settings)
    outcome = storage.check_server(database)
    yield outcome
    return database if outcome.status == "ok" else None


def _has_only_snapshots(server: Database, settings: Settings) -> bool:
    try:
        state = read_status(Database(server.driver, settings, settings)).state
    except OfframpError:
        return False  # The check of the schema reports it.
    return not uses_kafka(settings, state or State())


def _kafka(settings: Settings, stack: ExitStack) -> _Check[Cluster]:
    cluster = stack.enter_context(closing(Cluster(settings)))
    yield ok(f"Kafka at {settings.kafka_bootstrap}, by {settings.kafka_security}.")
    return cluster


def _schema(database: Database) -> _Check[tuple[Database, State | None]]:
    database = named_as_stored(database)
    state = read_checked_status(database).state
    yield from storage.check_schema(database)
    return database, state


def _items(database: Database, settings: Settings) -> _Check[Pipeline | None]:
    found = read_status(database)
    if found.state and found.state.phase != "whole" and found.writer:
        yield skipped(f"{found.writer} is {found.state.phase} the graph. Try again afterwards.")
        return None
    if found.state and found.state.phase == "rewriting":
        yield warning("A rewrite was cut short. Start `offramp run`, which finishes it.")
    pipeline = Pipeline.open(Neo4jStore(database), settings, for_sync)
    yield from contents.check_items(database, pipeline, pipeline.watcher.reconcile(time.time()))
    yield from contents.check_first_start(database, pipeline)
    return pipeline if len(pipeline.live.catalogue) else None


def _run(
    graph: str | None, name: str, check: _Check[_Result]
) -> Generator[Diagnosis, None, _Result | None]:
    """Yield a check's findings and return its result. An error becomes a failed finding."""
    try:
        while True:
            yield Diagnosis(graph, name, *next(check))
    except StopIteration as end:
        result: _Result | None = end.value
        return result
    except OfframpError as error:
        yield Diagnosis(graph, name, *failed(str(error)))
        return None


def _skip(graph: str | None, names: tuple[str, ...], why: str) -> _Findings:
    return (Diagnosis(graph, name, *skipped(why)) for name in names)


@contextmanager
def _captured_log() -> Iterator[list[logging.LogRecord]]:
    """Collect Offramp's warnings instead of printing them, as the findings repeat them.

    Notices of a slow server are still printed.
    """
    logger, handler = logging.getLogger("offramp"), BufferingHandler(capacity=10_000)
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    logger.propagate = False
    waiting.log.addHandler(printer := logging.StreamHandler())
    try:
        yield handler.buffer
    finally:
        waiting.log.removeHandler(printer)
        logger.removeHandler(handler)
        logger.propagate = True

"""Checks of Neo4j: the server, the schema, the heartbeat and the outbox."""

import re
import time

from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import SCHEMA_VERSION, read_status
from offramp.connector.neo4j.schema import Index, existing_indexes, needed_indexes
from offramp.engine.errors import InputError
from offramp.worker.admin.doctor.finding import CheckResult, Outcomes, failed, ok, warning
from offramp.worker.config import stored_policy
from offramp.worker.config.settings import GraphSettings

OLDEST_NEO4J = (5, 26)
OUTBOX_SECONDS = 8.0
"""For how long an outbox is watched. The worker tries again every three."""


def check_server(database: Database) -> CheckResult:
    version, edition = database.rows("doctor/version")[0]
    found = f"Neo4j {version} {edition} at {database.settings.neo4j_uri}"
    # Aura calls itself 5.27-aura, and releases since 2025 are numbered by year.
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST_NEO4J:
        return failed(f"{found} is too old. Upgrade it to 5.26 or later.")
    return ok(f"{found}.")


def check_schema(database: Database) -> Outcomes:
    found = read_status(database)
    # An older schema lacks some indexes until its next claim, which upgrades it.
    claimed = found.epoch > 0 and found.schema_version == SCHEMA_VERSION
    needed, existing = needed_indexes(database.names), existing_indexes(database)
    missing, problems = [], []
    for wanted in needed:
        place, index = wanted.place, existing.get(wanted)
        if index is None:
            missing.append(str(wanted))
        elif index["state"] == "FAILED":
            remedy = "Drop it and restart the worker, which makes it again."
            problems.append(failed(f"The index {index['name']} on {place} has failed. {remedy}"))
        elif index["state"] != "ONLINE":
            problems.append(warning(f"The index on {place} is still being built. Wait for it."))
        elif wanted.unique and not index["unique"]:
            problems.append(
                warning(
                    f"The plain index {index['name']} keeps {place} from being made unique. "
                    "Drop it before the worker next starts, which then makes the constraint."
                )
            )
    if missing and claimed:
        problems.append(
            failed(f"Neo4j lacks {', '.join(missing)}. Restart the worker, which makes them.")
        )
    names = database.names
    ids = existing.get(Index(names.item_label, (names.id_property,), unique=True))
    if not (ids and ids["unique"]):
        for (name,) in database.rows("doctor/shared_id"):
            problems.append(
                failed(
                    f"Several {names.item_label} nodes have the {names.id_property} {name!r}. "
                    "Merge the nodes that share an id, or set OFFRAMP_ID_PROPERTY."
                )
            )
    yield from problems
    if not problems and claimed:
        yield ok(f"Version {SCHEMA_VERSION}, with all {len(needed)} constraints and indexes.")
    elif not problems:
        yield ok("Nothing stands in the way of the schema, which the first load or run makes.")


def check_worker(database: Database) -> Outcomes:
    found = read_status(database)
    silent = found.silent_seconds
    if found.writer:
        yield ok(f"{found.writer} holds the graph. Its heartbeat is {silent or 0:.0f} s old.")
    elif silent is not None:
        yield failed(
            f"{found.last_writer} held the graph, and has been silent for {silent:,.0f} s. It was "
            "killed or cannot reach Neo4j. See its log, and start `offramp run` again."
        )
    else:
        yield warning("No worker is running, so no event is applied. Start `offramp run`.")
    if found.state and found.state.control.paused:
        yield warning("Mitigation is paused. Go on with `offramp resume`.")


def check_pin(database: Database, settings: GraphSettings) -> Outcomes:
    """Only settings that are given are compared, as a worker may get the others as flags."""
    if state := read_status(database).state:
        wanted = stored_policy.for_worker(settings, state.governance)
        given = {name: wanted[name] for name in wanted.keys() & settings.model_fields_set}
        try:
            stored_policy.check_pin(state.governance, settings.graph, given)
        except InputError as error:
            yield warning(f"A worker with these settings would refuse to start. {error}")


def check_outbox(database: Database) -> Outcomes:
    oldest, messages = database.rows("doctor/outbox")[0]
    if not messages:
        yield ok("No message waits for Kafka.")
        return
    waiting, found = f"{messages:,} messages wait in Neo4j for Kafka", read_status(database)
    if not found.writer or (found.state and found.state.phase == "loading"):
        yield warning(f"{waiting}. Start `offramp run`, which sends them.")
        return
    deadline = time.monotonic() + OUTBOX_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.2)
        if database.rows("doctor/outbox")[0]["oldest"] != oldest:
            yield ok("The worker is sending what waits for Kafka.")
            return
    yield failed(
        f"{waiting}, and none left in {OUTBOX_SECONDS:g} s. See the worker's log, and check that "
        "it reaches Kafka and may write the output topics."
    )

"""The constraints and indexes that a graph needs, and creating those that are missing."""

import hashlib
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

import neo4j

from offramp.connector.neo4j.database import Database, Refused
from offramp.connector.settings import Names
from offramp.connector.waiting import waiting_for
from offramp.cypher import escaped
from offramp.engine.errors import OfframpError

SCHEMA_SECONDS = 600.0
"""For one statement, and for an index whose build makes no progress."""

_OWN_INDEXES = (
    ("OfframpRewiring", "graph", "source"),
    ("OfframpChange", "graph", "at"),
    ("OfframpChange", "graph", "source"),
    ("OfframpAction", "graph", "at"),
    ("OfframpPoint", "graph", "at"),
    ("OfframpRelabelling", "graph", "at"),
    ("OfframpDay", "graph", "date"),
    ("OfframpTrap", "graph"),
    ("OfframpReview", "graph"),
    ("OfframpOutbox", "graph", "sequence"),
    ("OfframpRequest", "graph"),
    ("OfframpJournal", "graph", "sequence"),
)
_ONE_PER_GRAPH = ("OfframpState", "OfframpHeartbeat")
OWN_LABELS = tuple(dict.fromkeys([*_ONE_PER_GRAPH, *(label for label, *_ in _OWN_INDEXES)]))
"""Of the nodes that hold Offramp's own records. Each has the property `graph`."""
_ALREADY_THERE = ("IndexAlreadyExists", "EquivalentSchemaRuleAlreadyExists")


class Index(NamedTuple):
    """A range index on nodes, or the uniqueness constraint that owns one."""

    label: str
    properties: tuple[str, ...]
    unique: bool = False

    @property
    def place(self) -> str:
        return f"{self.label}({', '.join(self.properties)})"

    @property
    def name(self) -> str:
        """The name that Offramp creates it under, which tells it apart from the user's own."""
        return f"offramp_{hashlib.sha256(self.place.encode()).hexdigest()[:12]}"

    def __str__(self) -> str:
        return f"the {'constraint' if self.unique else 'index'} on {self.place}"


def needed_indexes(names: Names) -> list[Index]:
    return [
        *(Index(label, ("graph",), unique=True) for label in _ONE_PER_GRAPH),
        Index("OfframpRequest", ("graph", "id"), unique=True),
        Index(names.item_label, (names.id_property,), unique=True),
        Index(names.item_label, (names.segregation_property,)),
        *(Index(label, tuple(properties)) for label, *properties in _OWN_INDEXES),
    ]


def existing_indexes(database: Database) -> dict[Index, neo4j.Record]:
    """Neo4j's row for each needed index that exists. A plain index may stand for a constraint."""
    rows = {(r["label"], tuple(r["properties"])): r for r in database.rows("store/read_indexes")}
    return {index: rows[index[:2]] for index in needed_indexes(database.names) if index[:2] in rows}


def create_schema(database: Database) -> None:
    """Create what is missing, and wait until all of it can be used."""
    existing = existing_indexes(database)
    for index in needed_indexes(database.names):
        if index not in existing:
            properties = ", ".join(f"n.{escaped(name)}" for name in index.properties)
            head = f"{index.name} IF NOT EXISTS FOR (n:{escaped(index.label)})"
            statement = f"CREATE INDEX {head} ON ({properties})"
            if index.unique:
                statement = f"CREATE CONSTRAINT {head} REQUIRE ({properties}) IS UNIQUE"
            _change(database, statement, f"create {index}")
    _await_online(database)


def drop(database: Database, chosen: Callable[[Index], bool]) -> None:
    """Drop the chosen indexes that Offramp made.

    Schema 1 left their names to Neo4j. So a constraint on the items' ids that has another name may
    be the user's, and stays. Nobody else indexes Offramp's labels or scores.
    """
    for index, row in existing_indexes(database).items():
        maybe_theirs = index.unique and index.label not in OWN_LABELS
        if chosen(index) and (row["name"] == index.name or (not maybe_theirs and _unnamed(row))):
            kind = "CONSTRAINT" if row["unique"] else "INDEX"
            _change(database, f"DROP {kind} {escaped(row['name'])} IF EXISTS", f"drop {index}")


def _unnamed(row: neo4j.Record) -> bool:
    return bool(re.fullmatch(r"(index|constraint)_[0-9a-f]{1,8}", row["name"]))


def _change(database: Database, statement: str, purpose: str) -> None:
    """Run a schema statement in a thread, since Neo4j does not always end one at its timeout."""
    outcome: Future[None] = Future()

    def run() -> None:
        try:
            database.statement(statement, purpose, SCHEMA_SECONDS)
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="schema", daemon=True).start()
    try:
        outcome.result(SCHEMA_SECONDS)
    except TimeoutError:
        raise OfframpError(
            f"Neo4j did not {purpose} in {SCHEMA_SECONDS:g} s. An open transaction of another "
            "program may hold it up: find that with SHOW TRANSACTIONS, and try again."
        ) from None
    except Refused as refusal:
        if not refusal.code.endswith(_ALREADY_THERE):
            raise


def _await_online(database: Database) -> None:
    """Unlike db.awaitIndexes, this waits neither for the user's indexes nor for a stalled one."""
    progress, deadline = None, 0.0
    with waiting_for("Neo4j to build Offramp's indexes", SCHEMA_SECONDS):
        while building := {
            index: row["percent"]
            for index, row in existing_indexes(database).items()
            if _is_building(index, row)
        }:
            if building != progress:
                progress, deadline = building, time.monotonic() + SCHEMA_SECONDS
            elif time.monotonic() > deadline:
                raise OfframpError(
                    f"Neo4j has made no progress on {next(iter(building))} for "
                    f"{SCHEMA_SECONDS:g} s. See the server's log, and try again."
                )
            time.sleep(0.05)


def _is_building(index: Index, row: neo4j.Record) -> bool:
    if row["state"] == "FAILED":
        raise OfframpError(
            f"The index {row['name']} on {index.place} has failed. Drop it, and try again."
        )
    return bool(row["state"] != "ONLINE")

"""The constraints and indexes that a graph needs, and creating those that are missing."""

import hashlib
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Literal, NamedTuple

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
    """An index, or the uniqueness constraint that owns one."""

    label: str
    properties: tuple[str, ...]
    unique: bool = False
    kind: Literal["nodes", "edges", "words"] = "nodes"
    """A range index on nodes or on relationships, or a full-text index on nodes."""

    @property
    def creation(self) -> str:
        properties = ", ".join(f"n.{escaped(name)}" for name in self.properties)
        label = escaped(self.label)
        pattern = f"()-[n:{label}]-()" if self.kind == "edges" else f"(n:{label})"
        head = f"{self.name} IF NOT EXISTS FOR {pattern}"
        if self.kind == "words":  # Updated in the background, it holds up no commit.
            options = "OPTIONS {indexConfig: {`fulltext.eventually_consistent`: true}}"
            return f"CREATE FULLTEXT INDEX {head} ON EACH [{properties}] {options}"
        if self.unique:
            return f"CREATE CONSTRAINT {head} REQUIRE ({properties}) IS UNIQUE"
        return f"CREATE INDEX {head} ON ({properties})"

    @property
    def place(self) -> str:
        return f"{self.label}({', '.join(self.properties)})"

    @property
    def name(self) -> str:
        """The name that Offramp creates it under, which tells it apart from the user's own."""
        return f"offramp_{hashlib.sha256(self.place.encode()).hexdigest()[:12]}"

    def __str__(self) -> str:
        return f"the {'constraint' if self.unique else 'index'} on {self.place}"


def graph_indexes(names: Names) -> list[Index]:
    """Those on the user's own nodes and edges. The console searches by the last two."""
    return [
        Index(names.item_label, (names.id_property,), unique=True),
        Index(names.item_label, (names.segregation_property,)),
        Index(names.item_label, (names.title_property,), kind="words"),
        Index(names.relationship, (names.replaces_property,), kind="edges"),
    ]


def needed_indexes(names: Names) -> list[Index]:
    return [
        *(Index(label, ("graph",), unique=True) for label in _ONE_PER_GRAPH),
        Index("OfframpRequest", ("graph", "id"), unique=True),
        *graph_indexes(names),
        *(Index(label, tuple(properties)) for label, *properties in _OWN_INDEXES),
    ]


def existing_indexes(database: Database) -> dict[Index, neo4j.Record]:
    """Neo4j's row for each needed index that exists. A plain index may stand for a constraint."""
    found = database.rows("store/read_indexes")
    rows = {Index(r["label"], tuple(r["properties"]), kind=r["kind"]): r for r in found}
    plain = {index: index._replace(unique=False) for index in needed_indexes(database.names)}
    return {index: rows[key] for index, key in plain.items() if key in rows}


def create_schema(database: Database) -> None:
    """Create what is missing, and wait until all of it can be used."""
    existing = existing_indexes(database)
    for index in needed_indexes(database.names):
        if index not in existing:
            _change(database, index.creation, f"create {index}")
    _await_online(database)


def drop(database: Database, chosen: Callable[[Index], bool]) -> None:
    """Drop the chosen indexes that Offramp made.

    Schema 1 left their names to Neo4j. So a constraint on the items' ids that has another name may
    be the user's, and stays. Nobody else indexes Offramp's labels or scores.
    """
    for index, row in existing_indexes(database).items():
        maybe_theirs = index.label not in OWN_LABELS and (index.unique or index.kind != "nodes")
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

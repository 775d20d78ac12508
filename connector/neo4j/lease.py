"""The right to write a graph. Each claim raises an epoch, which fences off earlier writers."""

import json
import os
import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

from offramp.connector.neo4j.database import Database, Run
from offramp.connector.neo4j.properties import from_properties
from offramp.connector.neo4j.schema import create_schema
from offramp.connector.store.contract import Fenced
from offramp.connector.store.state import State
from offramp.engine.errors import InputError, OfframpError

SCHEMA_VERSION = 1
HEARTBEAT_SECONDS = 2.0
_DEAD_AFTER_SECONDS = 15.0
_CLAIM_SECONDS = 10.0
_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class GraphStatus:
    """What anyone can see of a graph without claiming it."""

    state: State | None = None
    epoch: int = 0
    writer: str | None = None
    """Who holds the lease and is alive."""
    names: dict[str, str] | None = None


def read_status(database: Database) -> GraphStatus:
    for stored, silent_seconds in database.rows("store/read_state"):
        if stored["schema_version"] > SCHEMA_VERSION:
            raise OfframpError(
                f"The graph {database.names.graph} has schema version {stored['schema_version']}, "
                f"and this Offramp knows up to {SCHEMA_VERSION}. Upgrade Offramp."
            )
        alive = silent_seconds is not None and silent_seconds < _DEAD_AFTER_SECONDS
        return GraphStatus(
            state=from_properties(State, stored) if "sequence" in stored else None,
            epoch=stored["epoch"],
            writer=stored["writer"] if alive else None,
            names=json.loads(stored["names"]) if "names" in stored else None,
        )
    return GraphStatus()


def named_as_stored(database: Database) -> Database:
    """The names that the settings leave open are those that the graph was stored under."""
    given = database.names.model_fields_set
    stored = {k: name for k, name in (read_status(database).names or {}).items() if k not in given}
    return replace(database, names=database.names.model_copy(update=stored))


def read_checked_status(database: Database) -> GraphStatus:
    """For work on the items, which must go by the names that the graph was stored under."""
    found = read_status(database)
    for name, stored in (found.names or {}).items():
        if (given := getattr(database.names, name)) != stored:
            raise InputError(
                f"The graph {database.names.graph} is stored with {name} {stored!r}, not "
                f"{given!r}. Set OFFRAMP_{name.upper()} back, or name another graph with --graph."
            )
    return found


class Lease:
    """Held for a `with` block, during which a heartbeat shows others that the writer lives."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._identity = {
            "offramp_graph": database.names.graph,
            "offramp_database": database.settings.neo4j_database or "",
        }
        self._left = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        self.epoch = 0
        self.lost = False
        """Set by the heartbeat, so that an idle writer learns of it too."""

    def __enter__(self) -> Self:
        self.epoch = self._database.retry.call(self._claim)
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._left.set()
        self._heart.join(_DEAD_AFTER_SECONDS)

    def write(self, work: Callable[[Run, int], _Result]) -> _Result:
        """Run `work`, given the stored sequence number, unless someone has claimed since."""
        failed = False

        def attempt() -> _Result:
            nonlocal failed
            if failed:
                self._evict(self.epoch)
            failed = True
            return self._attempt(work)

        return self._database.retry.call(attempt)

    def _claim(self) -> int:
        """The last writer may take the lock again and freeze, so the wait for it is short."""
        database = self._database
        self._evict(read_checked_status(database).epoch)
        create_schema(database)
        mine = {"schema_version": SCHEMA_VERSION, "writer": f"{socket.gethostname()}:{os.getpid()}"}
        epoch: int = database.ask("store/claim", mine, _CLAIM_SECONDS)[0]["epoch"]
        return epoch

    def _beat(self) -> None:
        """The last beat says that the writer has left, so that none need wait for its silence."""
        alive = True
        while alive and not self.lost:
            alive = not self._left.wait(HEARTBEAT_SECONDS)
            try:
                self._attempt(partial(_heartbeat, alive))
            except Fenced:
                self.lost = True
            except OfframpError:
                continue  # The writer meets the same trouble, and reports it.

    def _attempt(self, work: Callable[[Run, int], _Result]) -> _Result:
        def fenced(run: Run) -> _Result:
            locked = run("store/lock").single()
            if locked is None or locked["epoch"] != self.epoch:
                raise Fenced(f"Another writer has claimed the graph {self._database.names.graph}.")
            return work(run, locked["sequence"])

        return self._database.attempt(
            "commit", fenced, self._identity | {"offramp_epoch": self.epoch}
        )

    def _evict(self, epoch: int) -> None:
        """End the open transactions of this epoch and earlier ones."""
        database, place = self._database, self._identity["offramp_database"]
        found = database.rows("store/open_transactions", database=place, epoch=epoch)
        if found:
            database.rows("store/terminate", ids=[row[0] for row in found])


def _heartbeat(alive: bool, run: Run, sequence: int) -> None:
    run("store/heartbeat", alive=alive)

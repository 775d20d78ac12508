"""The right to write a graph. Each claim raises an epoch, which fences off earlier writers."""

import json
import os
import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from offramp.connector.neo4j.database import Database, Run
from offramp.connector.neo4j.properties import from_properties
from offramp.connector.patience import Away
from offramp.connector.state import State
from offramp.connector.store import Fenced
from offramp.engine.errors import InputError, OfframpError

SCHEMA_VERSION = 1
HEARTBEAT_SECONDS = 2.0
_DEAD_AFTER_SECONDS = 15.0
_SCHEMA_EXISTS = ("IndexAlreadyExists", "EquivalentSchemaRuleAlreadyExists")
_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class Standing:
    """What anyone can see of a graph without claiming it."""

    state: State | None = None
    epoch: int = 0
    writer: str | None = None
    """Who holds the lease and is alive."""
    names: dict[str, str] | None = None


def standing(database: Database) -> Standing:
    for stored, silent_seconds in database.rows("store/read_state"):
        if stored["schema_version"] > SCHEMA_VERSION:
            raise OfframpError(
                f"The graph {database.names.graph} has schema version {stored['schema_version']}, "
                f"and this Offramp knows up to {SCHEMA_VERSION}. Upgrade Offramp."
            )
        alive = silent_seconds is not None and silent_seconds < _DEAD_AFTER_SECONDS
        return Standing(
            state=from_properties(State, stored) if "sequence" in stored else None,
            epoch=stored["epoch"],
            writer=stored["writer"] if alive else None,
            names=json.loads(stored["names"]) if "names" in stored else None,
        )
    return Standing()


def checked_standing(database: Database) -> Standing:
    """For work on the items, which must go by the names that the graph was stored under."""
    found = standing(database)
    for name, stored in (found.names or {}).items():
        if (given := getattr(database.names, name)) != stored:
            raise InputError(
                f"The graph {database.names.graph} is stored with {name} {stored!r}, not "
                f"{given!r}. Set OFFRAMP_{name.upper()} back, or name another graph with --graph."
            )
    return found


class Lease:
    """Claims the graph when it is made."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._identity = {
            "offramp_graph": database.names.graph,
            "offramp_database": database.settings.neo4j_database or "",
        }
        self._evict(checked_standing(database).epoch)
        database.script("store/schema", tolerated=_SCHEMA_EXISTS)
        writer = f"{socket.gethostname()}:{os.getpid()}"
        claimed = database.rows("store/claim", schema_version=SCHEMA_VERSION, writer=writer)
        self.epoch: int = claimed[0]["epoch"]

    def write(self, work: Callable[[Run, int], _Result]) -> _Result:
        """Run `work`, given the stored sequence number, unless someone has claimed since."""
        failed = False

        def attempt() -> _Result:
            nonlocal failed
            if failed:
                self._evict(self.epoch)
            failed = True
            return self._attempt(work)

        return self._database.patience.call(attempt)

    def beat(self, *, alive: bool = True) -> None:
        """Show others that the writer lives, or that it has left. Tried once, from any thread."""
        try:
            self._attempt(lambda run, _: run("store/heartbeat", alive=alive).consume())
        except Away:
            return

    def _attempt(self, work: Callable[[Run, int], _Result]) -> _Result:
        def fenced(run: Run) -> _Result:
            locked = run("store/lock").single()
            if locked is None or locked["epoch"] != self.epoch:
                raise Fenced(f"Another writer has claimed the graph {self._database.names.graph}.")
            return work(run, locked["sequence"])

        return self._database.attempt(fenced, self._identity | {"offramp_epoch": self.epoch})

    def _evict(self, epoch: int) -> None:
        """End the open transactions of this epoch and earlier ones."""
        database, place = self._database, self._identity["offramp_database"]
        found = database.rows("store/open_transactions", database=place, epoch=epoch)
        if found:
            database.rows("store/terminate", ids=[row[0] for row in found])

"""The right to write a graph. Each claim raises an epoch, which fences off earlier writers."""

import json
import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

from offramp.connector.neo4j.database import Database, OutOfMemory, Run
from offramp.connector.neo4j.properties import state_from_properties
from offramp.connector.neo4j.schema import create_schema
from offramp.connector.store.contract import Fenced, TooLarge
from offramp.connector.store.state import Governance, State
from offramp.engine.errors import InputError, OfframpError

SCHEMA_VERSION = 3
HEARTBEAT_SECONDS = 2.0
DEAD_AFTER_SECONDS = 15.0
COMMAND = "a command"
"""The deployment of a writer that is no worker, such as `load`."""
_CLAIM_SECONDS = 10.0
_Result = TypeVar("_Result")


class Taken(Fenced):
    """The graph has a live writer that this claim may not displace."""


def taken_by(writer: str, graph: str) -> Taken:
    return Taken(
        f"{writer} is writing the graph {graph}. Stop that worker first, or let that command "
        f"finish. One that was killed counts as gone after {DEAD_AFTER_SECONDS:g} seconds."
    )


@dataclass(frozen=True, kw_only=True)
class GraphStatus:
    """What anyone can see of a graph without claiming it."""

    state: State | None = None
    schema_version: int = SCHEMA_VERSION
    epoch: int = 0
    last_writer: str | None = None
    """The host and process of the last claim."""
    deployment: str | None = None
    """What the last writer belongs to. Schema 1 did not record it."""
    heartbeat: int | None = None
    """The time of its last sign of life, in milliseconds. None once it has left in good order."""
    silent_seconds: float | None = None
    names: dict[str, str] | None = None

    @property
    def governance(self) -> Governance:
        return self.state.governance if self.state else Governance()

    @property
    def writer(self) -> str | None:
        """Who holds the lease and is alive."""
        alive = self.silent_seconds is not None and self.silent_seconds < DEAD_AFTER_SECONDS
        return self.last_writer if alive else None


def read_status(database: Database) -> GraphStatus:
    for stored, heartbeat, now in database.rows("store/read_state"):
        if stored["schema_version"] > SCHEMA_VERSION:
            raise OfframpError(
                f"The graph {database.names.graph} has schema version {stored['schema_version']}, "
                f"and this Offramp knows up to {SCHEMA_VERSION}. Upgrade Offramp."
            )
        return GraphStatus(
            state=state_from_properties(stored) if "sequence" in stored else None,
            schema_version=stored["schema_version"],
            epoch=stored["epoch"],
            last_writer=stored["writer"],
            deployment=stored.get("deployment"),
            heartbeat=heartbeat,
            silent_seconds=heartbeat and (now - heartbeat) / 1000,
            names=json.loads(stored["names"]) if "names" in stored else None,
        )
    return GraphStatus()


def named_as_stored(database: Database) -> Database:
    """The same database, with the graph's stored names in place of those that were not set."""
    given = database.names.model_fields_set
    stored = {k: name for k, name in (read_status(database).names or {}).items() if k not in given}
    return replace(database, names=database.names.model_copy(update=stored))


def read_checked_status(database: Database) -> GraphStatus:
    """As `read_status`, but refuse settings whose names differ from the stored ones."""
    found = read_status(database)
    for name, stored in (found.names or {}).items():
        # Offramp only reads the traffic, so that name may change.
        if (given := getattr(database.names, name)) != stored and name != "traffic_property":
            raise InputError(
                f"The graph {database.names.graph} is stored with {name} {stored!r}, not "
                f"{given!r}. Set OFFRAMP_{name.upper()} back, or name another graph with --graph."
            )
    return found


class Lease:
    """Held for a `with` block, during which a heartbeat shows others that the writer lives.

    Entering raises Taken if the graph has a live writer, unless `may_displace` allows that one.
    """

    def __init__(
        self,
        database: Database,
        deployment: str = COMMAND,
        may_displace: Callable[[GraphStatus], bool] = lambda found: False,
    ) -> None:
        self._database, self._deployment, self._may_displace = database, deployment, may_displace
        self._identity = {
            "offramp_graph": database.names.graph,
            "offramp_database": database.settings.neo4j_database or "",
        }
        self._left, self._committing = threading.Event(), threading.Lock()
        self._heart = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        self._claim_id = os.urandom(8).hex()
        self.epoch = 0
        self.lost = False
        """Set by the heartbeat, so that an idle writer learns of it too."""

    def __enter__(self) -> Self:
        self.epoch = self._database.retry.call(self._claim)
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._left.set()
        self._heart.join(DEAD_AFTER_SECONDS)

    def write(self, work: Callable[[Run, int], _Result], *, divisible: bool = False) -> _Result:
        """Run `work` in a transaction, with the stored sequence number. Raises Fenced.

        If it is `divisible` and Neo4j has too little memory for it, this raises TooLarge.
        """
        failed = False

        def attempt() -> _Result:
            nonlocal failed
            if failed:
                self._evict(self.epoch)
            failed = True
            metadata = self._identity | {"offramp_epoch": self.epoch}
            try:
                with self._committing:
                    if self.lost:
                        raise self._displaced()
                    return self._database.attempt("commit", partial(self._fenced, work), metadata)
            except OutOfMemory as error:
                if divisible:
                    raise TooLarge(str(error)) from error
                if error.final:
                    raise OfframpError(f"{error} Raise it: one list does not fit.") from error
                raise

        return self._database.retry.call(attempt)

    def _claim(self) -> int:
        """Raise the epoch, unless another claim has come first since the status was read."""
        database, graph = self._database, self._database.names.graph
        found = read_checked_status(database)
        mine = database.rows("store/read_claim", claim=self._claim_id)
        if mine:  # An earlier try went through, though its answer was lost.
            return int(mine[0][0])
        if found.writer and not self._may_displace(found):
            raise taken_by(found.writer, graph)
        self._evict(found.epoch)
        create_schema(database)
        claim = {
            "schema_version": SCHEMA_VERSION,
            "writer": f"{socket.gethostname()}:{os.getpid()}",
            "deployment": self._deployment,
            "claim": self._claim_id,
        }
        # The last writer may take the lock again and then freeze, so the wait for it is short.
        claimed = database.ask("store/claim", {"claim": claim, "seen": found.epoch}, _CLAIM_SECONDS)
        if not claimed:
            raise Taken(f"Another writer has just claimed the graph {graph}. Try again.")
        return int(claimed[0]["epoch"])

    def _beat(self) -> None:
        """Beat until the lease ends, and then say so, which spares others the wait for silence.

        A commit locks the state node for as long as it lasts, so the beat has a node of its own.
        Between commits it is copied to the state, where queries written for schema 1 look.
        """
        alive = True
        while alive and not self.lost:
            alive = not self._left.wait(HEARTBEAT_SECONDS)
            beat = {"epoch": self.epoch, "alive": alive}
            with suppress(OfframpError):  # The writer meets the same trouble, and reports it.
                self.lost = not self._database.ask("store/heartbeat", beat, _CLAIM_SECONDS)
                if not self.lost and self._committing.acquire(blocking=False):
                    try:
                        seconds = HEARTBEAT_SECONDS if alive else _CLAIM_SECONDS
                        self._database.ask("store/copy_heartbeat", beat, seconds)
                    finally:
                        self._committing.release()
        # A commit that has begun may wait for the lock of a successor that is frozen in its turn.
        while self.lost and self._committing.locked():
            with suppress(OfframpError):
                self._evict(self.epoch)
            if self._left.wait(HEARTBEAT_SECONDS):
                return

    def _fenced(self, work: Callable[[Run, int], _Result], run: Run) -> _Result:
        locked = run("store/lock").single()
        if locked is None or locked["epoch"] != self.epoch:
            raise self._displaced()
        return work(run, locked["sequence"])

    def _displaced(self) -> Fenced:
        return Fenced(f"Another writer has claimed the graph {self._database.names.graph}.")

    def _evict(self, epoch: int) -> None:
        """End the open transactions of this epoch and earlier ones."""
        database, place = self._database, self._identity["offramp_database"]
        found = database.rows("store/open_transactions", database=place, epoch=epoch)
        if found:
            database.rows("store/terminate", ids=[row[0] for row in found])

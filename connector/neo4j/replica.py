"""A copy of a graph in memory that follows another worker's commits.

A writer with warm standbys adds an OfframpJournal node to each commit, which names the items that
it wrote and holds the scores. A replica reads those items again. It may get a newer version than
the entry meant, or catch one in mid-commit, but then a later entry names the item once more.
"""

import logging
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from offramp.connector.neo4j import reader
from offramp.connector.neo4j.database import Database, Run
from offramp.connector.neo4j.identifiers import Identifiers
from offramp.connector.neo4j.lease import read_checked_status
from offramp.connector.store.contract import Stored
from offramp.connector.store.nodes import put_item, put_list
from offramp.engine.arrays import blocks
from offramp.engine.policy.model import Model

log = logging.getLogger(__name__)

_LOCK_SECONDS = 5.0
_ENTRIES_A_QUERY = 50
_IDS_A_QUERY = 20_000
_REREAD_SECONDS = 60.0
"""The least time between two reads of the whole graph."""


class Replica:
    def __init__(self, model_of: Callable[[dict[str, Any]], Model]) -> None:
        """`model_of` gives the model to hold the graph under, from the stored one."""
        self.model_of = model_of
        self.stored: Stored | None = None
        self.identifiers = Identifiers()
        self.sequence = 0
        """The last commit that it is known to hold."""
        self._read_at: float | None = None

    def catch_up(self, database: Database) -> None:
        """Take in every commit so far. If the journal lacks one, read the whole graph again."""
        if not self.follow(database) and (
            self._read_at is None or time.monotonic() > self._read_at + _REREAD_SECONDS
        ):
            self._read(database)

    def follow(self, database: Database) -> bool:
        """Take in every commit so far by the journal, or else drop the copy and return False."""
        if self.stored is None:
            return False
        last = _finished_sequence(database)
        while self.sequence < last:
            upto = min(last, self.sequence + _ENTRIES_A_QUERY)
            entries = database.rows("store/read_journal", after=self.sequence, upto=upto)
            if len(entries) < upto - self.sequence:
                break
            database.transact("send changed items", partial(self._apply, entries))
            self.sequence = upto
        if self.sequence != last:
            log.warning(
                "The standby cannot follow a commit that left no journal, and reads the graph "
                "again. Give every worker warm_standby.",
                extra={"graph": database.names.graph},
            )
            self.stored = None
        return self.stored is not None

    def _read(self, database: Database) -> None:
        state = read_checked_status(database).state
        if state and state.phase not in ("loading", "detaching"):
            self.sequence, self._read_at = _finished_sequence(database), time.monotonic()
            read = partial(reader.read_graph, model=self.model_of(state.model))
            self.stored, self.identifiers = database.transact("send the graph", read)
            self.stored.graph.catalogue.ids.find("")  # This builds the index of ids ahead of time.

    def _apply(self, entries: Sequence[Any], run: Run) -> None:
        """It may run again after a failure, as each step only overwrites."""
        assert self.stored
        stored, catalogue = self.stored, self.stored.graph.catalogue
        names = list({name: None for entry in entries for name in entry["items"]})
        absent, ordered = set(names), catalogue.model.reorder
        with catalogue.batch():
            for block in blocks(len(names), _IDS_A_QUERY):
                ids = [self.identifiers.stored(name) for name in names[block]]
                for node in reader.nodes_of(run("store/read_items", ids=ids, ordered=ordered)):
                    absent.discard(name := self.identifiers.learn(node.id))
                    put_list(stored, item := catalogue.item(name), node)
                    put_item(stored, item, node)
        for entry in entries:
            items = [catalogue.item(name) for name in entry["scored"]]
            penalised = [catalogue.item(name) for name in entry["penalised"]]
            stored.grow()
            stored.segregation[items], stored.penalties[penalised] = (
                entry["scores"],
                entry["penalties"],
            )
        if forgotten := [n for n in map(catalogue.ids.find, absent) if n is not None]:
            keep = np.ones(len(catalogue), bool)
            keep[forgotten] = False
            self.stored = stored.subset(keep)


def _finished_sequence(database: Database) -> int:
    """The number of the last commit. Taking the lock makes sure that all of it can be read."""
    rows = database.retry.call(partial(database.ask, "store/lock", {}, _LOCK_SECONDS))
    return int(rows[0]["sequence"]) if rows else -1

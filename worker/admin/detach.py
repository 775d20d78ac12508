"""Putting a graph back as its owner had it, and removing all that is Offramp's."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from offramp.connector.ingest.events.batch import Batch
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.detach import (
    marked_items,
    remove_records,
    remove_shared_indexes,
    restore_items,
)
from offramp.connector.neo4j.lease import Lease, read_checked_status, taken_by
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.store.contract import Update
from offramp.connector.store.state import State
from offramp.engine.policy.model import Model
from offramp.worker.config.settings import Settings
from offramp.worker.config.stored_policy import for_command
from offramp.worker.pipeline.cycle import Pipeline
from offramp.worker.runtime.outbox_relay import relay_once


@dataclass(frozen=True, kw_only=True)
class Preview:
    """What a detach would do."""

    items: int
    """Nodes that lose Offramp's properties."""
    lists: int
    """Lists that Offramp has written, and restores."""
    rewirings: int
    lists_losing_spares: int
    """Lists that never had edges to their spares, which are stored nowhere else."""
    lists_of_schema_1: int
    """Lists with spares, of which it is not known whether they had edges."""


def preview(database: Database) -> Preview | None:
    """None if Neo4j holds nothing of this graph."""
    found = read_checked_status(database)
    if found.writer:
        raise taken_by(found.writer, database.names.graph)
    if not found.epoch:
        return None
    items = marked_items(database)
    written = [item for item in items if item["listed"] and not item["untouched"]]
    spared = [item["origin"] for item in written if item["has_spares"]]
    return Preview(
        items=len(items),
        lists=len(written),
        rewirings=found.state.scores.active_rewirings if found.state else 0,
        lists_losing_spares=spared.count("created"),
        lists_of_schema_1=spared.count(None),
    )


def detach(
    database: Database,
    settings: Settings,
    progress: Callable[[float], None] = lambda share: None,
    *,
    as_found: bool = False,
    spares: bool | None = None,
) -> None:
    """Restore the upstream lists, or with `as_found` the lists as they were before any event."""
    with Lease(database) as lease:
        store = Neo4jStore(database, lease)
        if state := store.state():
            if state.phase not in ("loading", "detaching"):
                state = _undo_rewirings(store, settings)
                relay_once(database, settings, state)
            marked = replace(state, sequence=state.sequence + 1, phase="detaching")
            store.commit(Update(state=marked))
            model = Model(**state.model)
            restore_items(database, lease, model, progress, as_found=as_found, spares=spares)
        remove_records(database)
    remove_shared_indexes(database)


def _undo_rewirings(store: Neo4jStore, settings: Settings) -> State:
    """Take in what others wrote, and roll back in the usual way, so that consumers hear of it."""
    pipeline, now = Pipeline.open(store, settings, for_command), time.time()
    pipeline.writer.takes_over, live = False, pipeline.live
    pipeline.watcher.reconcile(now, force=True)
    live.catalogue.set_many_swaps({source: {} for source in live.catalogue.all_swaps()})
    live.catalogue.put_back()
    live.record(now, "an operator detached the graph")
    pipeline.cycle(Batch(), now)
    return pipeline.writer.committed

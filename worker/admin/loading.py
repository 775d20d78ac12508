"""A graph from files into a store."""

import time
from collections.abc import Callable
from dataclasses import asdict

from offramp.connector.graph import Graph
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import Lease, read_checked_status
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.store.contract import Stored, Update
from offramp.connector.store.state import Position, State
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.results import json_ready
from offramp.worker.config.pins import check_pin
from offramp.worker.config.settings import GraphSettings
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.monitoring.doubts import update_doubts

_KEPT = (
    *("plans", "paused", "alerts", "mode", "budget"),
    *("pin", "acknowledged", "rejections", "settings_change"),
)
"""The fields of the state that outlast a load."""


def check_loadable(database: Database, *, replace: bool) -> None:
    """Refuse to overwrite, unasked, what the files cannot give back."""
    found, names = read_checked_status(database), database.names
    if found.writer:
        raise OfframpError(
            f"{found.writer} is writing the graph {names.graph}. Stop that worker first. "
            "One that was killed counts as gone after 15 seconds."
        )
    if (state := found.state) is not None:
        in_use = state.phase != "loading" and not state.as_loaded
    else:
        in_use = database.rows("store/has_edges")[0][0]
    if in_use and not replace:
        raise InputError(
            f"Neo4j already holds {names.relationship} edges between {names.item_label} nodes. "
            "Add --replace to overwrite them, or use them as they are with `offramp run`."
        )


def load(
    database: Database,
    settings: GraphSettings,
    graph: Graph,
    progress: Callable[[float], None] | None = None,
    position: Position | None = None,
) -> Workspace:
    """Replace lists, labels, rewirings and offsets. History, alerts and a pause stay.

    With no position, the worker begins at the oldest event of its topic.
    """
    with Lease(database) as lease:
        store = Neo4jStore(database, lease)
        old = store.state() or State()
        kept = {name: getattr(old, name) for name in _KEPT}
        check_pin(old, settings.graph, model := json_ready(asdict(graph.catalogue.model)))
        state = State(
            sequence=old.sequence + 1, phase="loading", as_loaded=True, position=position, **kept
        )
        store.commit(Update(state=state))
        database.script("store/clear_items")
        store.read(graph.catalogue.model)  # Nodes of others remain, and show how ids are stored.
        workspace = Workspace(store, settings, state, Stored.blank(graph))
        workspace.pending.titled = True
        workspace.pending.rewrite_all()
        workspace.audit.record(
            now := time.time(), "load", f"Loaded {len(graph.catalogue):,} items."
        )
        if old.mode:
            workspace.audit.record_settings(now, json_ready(old.model), model)
        update_doubts(workspace, ())
        workspace.commit(now, progress)
        return workspace

"""A graph from files into a store."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace

from offramp.connector.graph import Graph
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import Lease, read_checked_status, taken_by
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.store.contract import Stored, Update
from offramp.connector.store.state import Position, State
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.results import json_ready
from offramp.worker.admin.live import lag_of
from offramp.worker.config.pins import check_pin
from offramp.worker.config.settings import GraphSettings, Settings
from offramp.worker.cycle.assessing import Assessor
from offramp.worker.cycle.workspace import Workspace
from offramp.worker.monitoring.doubts import update_doubts
from offramp.worker.runtime.outbox_relay import uses_kafka

_KEPT = (
    *("plans", "paused", "alerts", "mode", "budget", "exposure_budget", "model", "served_topic"),
    *("pin", "acknowledged", "rejections", "settings_change"),
)
"""The fields of the state that outlast a load. The model is replaced with the first lists."""


def check_loadable(database: Database, *, replace: bool) -> State | None:
    """Refuse to overwrite, unasked, what the files cannot give back. Returns the stored state."""
    found, names = read_checked_status(database), database.names
    if found.writer:
        raise taken_by(found.writer, names.graph)
    if (state := found.state) is not None:
        in_use = state.phase != "loading" and not state.as_loaded
    else:
        in_use = database.rows("store/has_edges")[0][0]
    if in_use and not replace:
        raise InputError(
            f"Neo4j already holds {names.relationship} edges between {names.item_label} nodes. "
            "Add --replace to overwrite them, bring in what differs with `offramp sync`, or use "
            "them as they are with `offramp run`."
        )
    return state


def earlier_events(settings: Settings, old: State | None) -> int:
    """How many events a worker would play over a load: by Kafka's count, or else the graph's."""
    old = old or State()
    if uses_kafka(settings, old):
        unread = [replace(p, offsets={}) for p in (old.position, *old.label_positions) if p]
        with suppress(OfframpError):
            return (
                lag_of(
                    settings, State(position=next(iter(unread), None), label_positions=unread[1:])
                )
                or 0
            )
    return old.events


def load(
    database: Database,
    settings: GraphSettings,
    graph: Graph,
    progress: Callable[[float], None] | None = None,
    position: Position | None = None,
    as_of: float | None = None,
) -> Workspace:
    """Replace lists, labels, rewirings and offsets. History, alerts, pins and a pause stay.

    Each list is replaced in one step, so an item has its old list or its new one at any moment.
    With no position, the worker begins at the oldest event of its topic, or at the time `as_of`.
    """
    model = json_ready(asdict(graph.catalogue.model))
    check_pin(read_checked_status(database).state, settings.graph, model)
    with Lease(database) as lease:
        store = Neo4jStore(database, lease)
        old = store.state() or State(attached=database.rows("store/has_edges")[0][0])
        state = State(
            sequence=old.sequence + 1,
            phase="loading",
            as_loaded=True,
            attached=old.attached,
            position=position,
            as_of=as_of,
            **{name: getattr(old, name) for name in _KEPT},
        )
        store.commit(Update(state=state))
        database.rows("store/clear_rewirings")
        size, graph = len(graph.catalogue), _with_dropped(graph, store.read_ids())
        workspace = Workspace(store, settings, state, Stored.blank(graph))
        workspace.pending.rewrite_all()
        workspace.pending.retitled = {
            item for item in range(len(graph.titles)) if graph.title(item)
        }
        workspace.pending.forgotten = list(range(size, len(graph.catalogue)))
        workspace.audit.record(now := time.time(), "load", f"Loaded {size:,} items.")
        if old.mode:
            workspace.audit.record_settings(now, json_ready(old.model), model)
        Assessor(workspace, in_background=False).finish(now)
        update_doubts(workspace, ())
        workspace.commit(now, progress)
        return workspace


def _with_dropped(graph: Graph, stored_ids: set[str]) -> Graph:
    """The graph, followed by the stored items that it lacks, as deleted ones."""
    if not (dropped := stored_ids.difference(graph.catalogue.ids)):
        return graph
    catalogue = graph.catalogue.upstream_copy()
    with catalogue.batch():
        for name in sorted(dropped):
            catalogue.delete(catalogue.item(name))
    return replace(graph, catalogue=catalogue)

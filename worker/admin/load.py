"""A graph from files into a store."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from offramp.connector.graph import Graph
from offramp.connector.ingest.events.batch import Batch, Position
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.lease import Lease, read_checked_status, taken_by
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.store.contract import Stored, Update
from offramp.connector.store.state import Control, Inputs, Scores, State
from offramp.engine.errors import InputError, OfframpError
from offramp.worker.config.settings import GraphSettings, Settings
from offramp.worker.config.stored_policy import check_pin, for_load
from offramp.worker.monitoring.lag import lag_of, uses_kafka
from offramp.worker.pipeline.cycle import Pipeline

_OPERATORS = "plans", "paused", "rejections", "barred"
"""The fields of `Control` that outlast a load."""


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
    inputs = (old := old or State()).inputs
    if uses_kafka(settings, old):
        unread = [replace(p, offsets={}) for p in (inputs.position, *inputs.label_positions) if p]
        with suppress(OfframpError):
            start = Inputs(position=next(iter(unread), None), label_positions=unread[1:])
            return lag_of(settings, start) or 0
    return inputs.events


def load(
    database: Database,
    settings: GraphSettings,
    graph: Graph,
    progress: Callable[[float], None] | None = None,
    position: Position | None = None,
    as_of: float | None = None,
) -> Pipeline:
    """Replace lists, labels, rewirings and offsets. History, alerts, pins and a pause stay.

    Each list is replaced in one step, so an item has its old list or its new one at any moment.
    With no position, the worker begins at the oldest event of its topic, or at the time `as_of`.
    """
    stored = read_checked_status(database).governance
    policy = for_load(settings, stored, graph.catalogue.model)
    check_pin(
        stored, settings.graph, {k: v for k, v in policy.items() if v != stored.policy.get(k)}
    )
    with Lease(database) as lease:
        store = Neo4jStore(database, lease)
        old = store.state() or State(attached=database.rows("store/has_edges")[0][0])
        state = _emptied(old, Inputs(position=position, as_of=as_of))
        store.commit(Update(state=state))
        database.rows("store/clear_rewirings")
        state.governance.file_labels = sorted(graph.rules.harmful_labels)
        size, graph = len(graph.catalogue), _with_dropped(graph, store.read_ids())
        pipeline = Pipeline(store, settings, state, Stored.blank(graph), policy)
        pending, now = pipeline.writer.pending, time.time()
        pending.rewrite_all()
        pending.retitled = {item for item in range(len(graph.titles)) if graph.title(item)}
        pending.forgotten = list(range(size, len(graph.catalogue)))
        if old.scores.price is not None:
            pending.stored.penalties[:] = np.inf  # Unknown, so that each is withdrawn.
        pipeline.audit.record(now, "load", f"Loaded {size:,} items.", policy=policy)
        pipeline.assessor.finish(now)
        pipeline.cycle(Batch(), now, progress=progress)
        return pipeline


def _emptied(old: State, inputs: Inputs) -> State:
    """The state with which a load begins."""
    control = Control(**{name: getattr(old.control, name) for name in _OPERATORS})
    return State(
        sequence=old.sequence + 1,
        phase="loading",
        as_loaded=True,
        attached=old.attached,
        governance=old.governance,
        inputs=inputs,
        scores=Scores(price=old.scores.price),
        control=control,
        feeds=replace(old.feeds, served_filled=False),
        notices=replace(old.notices, doubts=[]),
    )


def _with_dropped(graph: Graph, stored_ids: set[str]) -> Graph:
    """The graph, followed by the stored items that it lacks, as deleted ones."""
    if not (dropped := stored_ids.difference(graph.catalogue.ids)):
        return graph
    catalogue = graph.catalogue.upstream_copy()
    with catalogue.batch():
        for name in sorted(dropped):
            catalogue.delete(catalogue.item(name))
    return replace(graph, catalogue=catalogue)

"""After a sync, the graph is what a load of the same tables would give."""

import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from offramp.connector.graph import Graph
from offramp.connector.ingest.events.batch import Batch
from offramp.connector.ingest.snapshots import Difference, Snapshot
from offramp.connector.store.memory import MemoryStore
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.policy.model import Model
from offramp.worker.commands.types import SyncPart
from tests.worker.harness import Harness

NAMES = st.sampled_from("abcdefg")
ITEMS = st.dictionaries(
    NAMES, st.tuples(st.sampled_from([None, 0.0, 0.7, 1.0]), st.sampled_from("XY"))
)
EDGES = st.dictionaries(
    NAMES, st.dictionaries(NAMES, st.sampled_from([0.5, 1.0]), min_size=1, max_size=4)
)


def graph_of(items, edges):
    catalogue = Catalogue(Model(slots=3))
    for name, (harm, _) in items.items():
        catalogue.set_label(catalogue.item(name), harm)
    for name, ranking in edges.items():
        catalogue.set_ranking(
            catalogue.item(name), list(map(catalogue.item, ranking)), list(ranking.values())
        )
    return Graph(catalogue, [title for _, title in items.values()])


def contents(graph):
    """The labels and the lists of the items that are not deleted."""
    catalogue, labels, lists = graph.catalogue, {}, {}
    for item in np.flatnonzero(~catalogue.deleted).tolist():
        name, (targets, scores) = catalogue.ids[item], catalogue.rankings.get(item)
        if not math.isnan(catalogue.labels[item]):
            labels[name] = catalogue.labels[item]
        if len(targets):
            assert not catalogue.deleted[targets].any()
            lists[name] = catalogue.ids.names(targets), scores.tolist()
    return labels, lists


@settings(max_examples=80)
@given(ITEMS, EDGES, st.none() | ITEMS, st.none() | EDGES, st.integers(1, 5))
def test_any_snapshot_gives_what_a_load_would_and_a_second_sync_finds_nothing(
    items, edges, new_items, new_edges, size
):
    harness = Harness(MemoryStore(graph_of(items, edges)), mode="observe")
    live = harness.live.graph
    snapshot = Snapshot(
        graph=graph_of(new_items or {}, new_edges or {}),
        has_items=new_items is not None,
        has_edges=new_edges is not None,
        listed=len(new_items or {}),
    )
    for edits in Difference(live, snapshot).edits(size):
        assert 0 < len({edit.item for edit in edits}) <= size
        part = SyncPart(edits=edits, harmful_labels=[], summary="all", first=True, last=True)
        harness.pipeline.cycle(Batch(), harness.now, part)

    tables = items if new_items is None else new_items, edges if new_edges is None else new_edges
    assert contents(live) == contents(graph_of(*tables))
    for name, (_, title) in (new_items or {}).items():
        assert live.title(live.catalogue.item(name)) == title
    assert len(Difference(live, snapshot)) == 0

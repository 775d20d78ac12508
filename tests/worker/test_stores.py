"""One contract for both stores: what is committed is what a restart reads."""

import contextlib
import itertools
import math
from dataclasses import replace

import pytest

from offramp.connector.graph import Graph
from offramp.connector.memory import MemoryStore
from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.store import Fenced, Update
from offramp.engine.generator import generate
from offramp.engine.model import Model
from offramp.worker import workspace
from offramp.worker.churn import churn
from offramp.worker.live import database_of
from tests.live import label, ranking
from tests.worker.rig import Rig, clique, cliques


@pytest.fixture(params=["memory", pytest.param("neo4j", marks=pytest.mark.servers)])
def store_of(request):
    """Gives a store that holds a graph."""
    if request.param == "memory":
        yield MemoryStore
        return
    site = request.getfixturevalue("site")
    with contextlib.ExitStack() as stack:

        def filled(graph):
            site.load(graph)
            database = stack.enter_context(database_of(site.settings()))
            return Neo4jStore(database, stack.enter_context(Lease(database)))

        yield filled


def contents(rig):
    catalogue = rig.catalogue
    return {
        name: (
            repr(float(catalogue.labels[item])),
            bool(catalogue.deleted[item]),
            catalogue.ids.names(catalogue.rankings.get(item)[0]),
            catalogue.rankings.get(item)[1].tolist(),
            rig.served(name),
        )
        for item, name in enumerate(catalogue.ids)
    }


def restart(rig, **settings):
    return Rig(rig.store, now=rig.now, **rig.settings.model_dump(exclude_unset=True) | settings)


def test_a_restart_finds_lists_labels_rewirings_and_offsets(store_of):
    rig = Rig(store_of(cliques("h", "g")))
    odd = 'Ro`bert\'); "MATCH" \\u0060 $x \0 é😀'
    rig.send(
        *clique("h"),
        ranking(odd, "007", 42, "g0", "n1"),
        {"type": "label", "item": odd, "harm": 0.75},
        {"type": "delete", "item": "g3"},
        b"not an event",
    )
    again = restart(rig)

    assert rig.rewirings() and again.rewirings() == rig.rewirings()
    assert contents(again) == contents(rig)
    assert again.served(odd) == ["007", "42", "g0"]
    assert again.state == rig.state
    assert (again.state.position.offsets, again.state.rejected) == ({0: 8}, 1)
    assert again.send().changes == []


def test_versions_and_deletes_outlast_a_restart(store_of):
    rig = Rig(store_of(cliques("h")))
    rig.send(
        ranking("h0", "n1", version=5),
        label("h1", False, version=9),
        {"type": "delete", "item": "unseen", "version": 2},
    )
    again = restart(rig)
    again.send(
        ranking("h0", "n2", version=4),
        label("h1", True, version=8),
        ranking("unseen", "h0", version=1),
        ranking("h1", "unseen", "h2", version=1),
    )

    assert (again.served("h0"), again.served("h1")) == (["n1"], ["h2"])
    assert again.state.harmful_items == 3


def test_stored_scores_stay_within_a_hundredth_by_writing_few(store_of, monkeypatch):
    graph = Graph(generate("news", 600, model=Model(slots=3)))
    events = churn(graph.catalogue)
    rig, written = Rig(store_of(graph), mode="observe"), []
    rig.send()
    commit = rig.store.commit
    monkeypatch.setattr(rig.store, "commit", lambda u: written.extend(u.segregation) or commit(u))
    for _ in range(15):
        rig.send(*itertools.islice(events, 10))

    stored, truth = rig.store.read(rig.catalogue.model), rig.workspace.segregation.values()
    scores = dict(zip(stored.graph.catalogue.ids, stored.segregation, strict=True))
    assert [scores[name] for name in rig.catalogue.ids] == pytest.approx(truth, rel=0.01)
    assert max(scores.values()) == rig.store.state().max_segregation == truth.max()
    assert 0 < len(written) < 15 * rig.state.harmful_items / 3


def test_a_commit_that_is_repeated_counts_once_and_one_out_of_turn_is_refused(store_of):
    rig = Rig(store_of(cliques("h")))
    reading = rig.send(*clique("h"))
    before = rig.store.history()

    assert rig.store.commit(Update(state=rig.state, changes=reading.changes))
    with pytest.raises(Fenced):
        rig.store.commit(Update(state=replace(rig.state, sequence=rig.state.sequence + 2)))
    assert rig.store.history() == before


def test_history_says_when_and_why_and_is_forgotten_in_time(store_of):
    rig = Rig(store_of(cliques("h")), history_days=1)
    reading = rig.send(*clique("h"))
    points, changes = rig.store.history()

    assert sorted(changes, key=repr) == sorted(reading.changes, key=repr)
    assert {(c.at, c.plan, c.reason, c.z_before, c.z_after) for c in changes} == {
        (rig.now, "plan-1", "Z was over the budget of 8", math.inf, reading.max_segregation)
    }
    assert [(p.peak, p.rewired) for p in points] == [(math.inf, len(changes))]
    rig.send(after=86_401)
    points, changes = rig.store.history()
    assert ([p.at for p in points], changes) == ([rig.now], [])


def test_an_update_too_large_for_one_transaction_survives_a_crash_in_any(store_of, monkeypatch):
    monkeypatch.setattr(workspace, "_ROWS", 3)
    monkeypatch.setattr(workspace, "_SCORES", 3)
    events = [*clique("h"), *clique("new"), {"type": "delete", "item": "n1"}, label("new0", True)]
    unbroken = Rig(MemoryStore(cliques("h", "g")))
    unbroken.send(*events)
    store = store_of(cliques("h", "g"))
    commit = store.commit

    for survived in itertools.count(1):
        left = iter(range(survived))
        monkeypatch.setattr(store, "commit", lambda u, left=left: [next(left)] and commit(u))
        with contextlib.suppress(StopIteration):
            Rig(store).send(*events)
            break
        assert (store.state().phase, store.state().events) == ("rewriting", 0)

    assert survived > 3
    assert contents(Rig(store)) == contents(unbroken)


def test_an_idle_loop_writes_nothing(store_of):
    rig = Rig(store_of(cliques("h")))
    rig.send(*clique("h"))
    for _ in range(3):
        rig.send()
    before = rig.store.state()
    rig.send()
    assert rig.store.state() == before

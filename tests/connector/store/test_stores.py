"""One contract for both stores: what is committed is what a restart reads."""

import contextlib
import itertools
import math
from dataclasses import replace

import pytest

from offramp.connector.graph import Graph
from offramp.connector.ingest.edits import Deletion, ItemEdit, RankingEdit, VerdictEdit
from offramp.connector.neo4j.audit import read_days
from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.store import Neo4jStore
from offramp.connector.store.contract import Fenced, Update
from offramp.connector.store.memory import MemoryStore
from offramp.engine.datasets.generator import generate
from offramp.engine.policy.model import Model
from offramp.worker.runtime.connection import database_of
from offramp.worker.simulation.churn import churn
from offramp.worker.storage import retention, transactions
from tests.live import label, ranking
from tests.worker.harness import Harness, clique, cliques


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


def contents(harness):
    catalogue = harness.catalogue
    return {
        name: (
            repr(float(catalogue.labels[item])),
            bool(catalogue.deleted[item]),
            catalogue.ids.names(catalogue.rankings.get(item)[0]),
            catalogue.rankings.get(item)[1].tolist(),
            harness.served(name),
        )
        for item, name in enumerate(catalogue.ids)
    }


def restart(harness, **settings):
    return Harness(
        harness.store, now=harness.now, **harness.settings.model_dump(exclude_unset=True) | settings
    )


def test_a_restart_finds_lists_labels_rewirings_and_offsets(store_of):
    harness = Harness(store_of(cliques("h", "g")))
    odd = 'Ro`bert\'); "MATCH" \\u0060 $x \0 é😀'
    harness.send(
        *clique("h"),
        ranking(odd, "007", 42, "g0", "n1"),
        {"type": "label", "item": odd, "harm": 0.75},
        {"type": "delete", "item": "g3"},
        b"not an event",
    )
    again = restart(harness)

    assert harness.rewirings() and again.rewirings() == harness.rewirings()
    assert contents(again) == contents(harness)
    assert again.served(odd) == ["007", "42", "g0"]
    assert again.state == harness.state
    assert (again.state.inputs.position.offsets, again.state.inputs.rejected) == ({0: 8}, 1)
    assert again.send().changes == []


def test_versions_and_deletes_outlast_a_restart(store_of):
    harness = Harness(store_of(cliques("h")))
    harness.send(
        ranking("h0", "n1", version=5),
        label("h1", False, version=9),
        {"type": "delete", "item": "unseen", "version": 2},
    )
    again = restart(harness)
    again.send(
        ranking("h0", "n2", version=4),
        label("h1", True, version=8),
        ranking("unseen", "h0", version=1),
        ranking("h1", "unseen", "h2", version=1),
    )

    assert (again.served("h0"), again.served("h1")) == (["n1"], ["h2"])
    assert again.state.scores.harmful_items == 3


def test_stored_scores_stay_within_a_hundredth_by_writing_few(store_of, monkeypatch):
    graph = Graph(generate("news", 600, model=Model(slots=3)))
    events = churn(graph.catalogue)
    harness, written = Harness(store_of(graph), mode="observe"), []
    harness.send()
    commit = harness.store.commit
    monkeypatch.setattr(
        harness.store, "commit", lambda u: written.extend(u.segregation) or commit(u)
    )
    for _ in range(15):
        harness.send(*itertools.islice(events, 10))

    stored, truth = (
        harness.store.read(harness.catalogue.model),
        harness.live.segregation.values(),
    )
    scores = dict(zip(stored.graph.catalogue.ids, stored.segregation, strict=True))
    assert [scores[name] for name in harness.catalogue.ids] == pytest.approx(truth, rel=0.01)
    assert max(scores.values()) == harness.store.state().scores.max_segregation == truth.max()
    assert 0 < len(written) < 15 * harness.state.scores.harmful_items / 3


def test_a_commit_that_is_repeated_counts_once_and_one_out_of_turn_is_refused(store_of):
    harness = Harness(store_of(cliques("h")))
    reading = harness.send(*clique("h"))
    before = harness.store.history()

    assert harness.store.commit(Update(state=harness.state, changes=reading.changes))
    with pytest.raises(Fenced):
        harness.store.commit(
            Update(state=replace(harness.state, sequence=harness.state.sequence + 2))
        )
    assert harness.store.history() == before


def test_history_says_when_and_why_and_is_forgotten_in_time(store_of):
    harness = Harness(store_of(cliques("h")), history_days=1)
    reading = harness.send(*clique("h"))
    points, changes = harness.store.history()

    assert sorted(changes, key=repr) == sorted(reading.changes, key=repr)
    assert {(c.at, c.plan, c.reason, c.z_before, c.z_after) for c in changes} == {
        (harness.now, "plan-1", "Z was over the budget of 8", math.inf, reading.max_segregation)
    }
    assert [(p.peak, p.rewired) for p in points] == [(math.inf, len(changes))]
    harness.send(after=86_401)
    points, changes = harness.store.history()
    assert ([p.at for p in points], changes) == ([harness.now], [])


def test_an_update_too_large_for_one_transaction_survives_a_crash_in_any(store_of, monkeypatch):
    monkeypatch.setattr(transactions, "MOST_WEIGHT", 45)
    # Neo4j reuses the ids of deleted nodes, so it may return the items in any order. That order
    # decides between equal plans. With one spare left in each of two lists, one plan is best.
    trap = [*list(clique("h", spares=("n1", "n2")))[:2], *list(clique("h", spares=()))[2:]]
    events = [*trap, *clique("new"), {"type": "delete", "item": "n1"}, label("new0", True)]
    unbroken = Harness(MemoryStore(cliques("h", "g")))
    unbroken.send(*events)
    store = store_of(cliques("h", "g"))
    commit = store.commit

    for survived in itertools.count(1):
        left = iter(range(survived))
        monkeypatch.setattr(store, "commit", lambda u, left=left: [next(left)] and commit(u))
        with contextlib.suppress(StopIteration):
            Harness(store).send(*events)
            break
        assert store.state().phase != "whole" and store.state().inputs.events == 0

    assert survived > 3 and len(unbroken.rewirings()) == 2
    assert contents(Harness(store)) == contents(unbroken)


def test_an_idle_loop_writes_nothing(store_of):
    harness = Harness(store_of(cliques("h")))
    harness.send(*clique("h"))
    for _ in range(3):
        harness.send()
    before = harness.store.state()
    harness.send()
    assert harness.store.state() == before


def test_verdicts_attributes_marks_orders_and_penalties_outlast_a_restart(store_of):
    def overlay(harness):
        graph, catalogue = harness.live.graph, harness.catalogue
        return {
            name: (
                graph.verdicts_of(item),
                catalogue.categories.get(item),
                catalogue.attributes.get(item),
                catalogue.rankings.marks_of(item),
                harness.served(name),
                None if catalogue.deleted[item] else catalogue.penalties[item],
            )
            for item, name in enumerate(catalogue.ids)
        }

    catalogue = generate("news", 120, model=Model(reorder=True, rewire_from="any"))
    settings = {"slots": 10, "budget": 1e6, "reorder": True, "rewire_from": "any"}
    settings["max_relevance_loss"] = 0.01
    store, names = store_of(Graph(catalogue)), list(catalogue.ids)
    harness = Harness(store, **settings)
    harness.send()
    edits = [
        VerdictEdit(item=names[1], grade=0.8, labeller="m", category="hoax", version=3, reason="'"),
        VerdictEdit(item=names[1], grade=None, labeller="other", version=2),
        ItemEdit(item=names[2], attributes={"language": "de"}),
        RankingEdit(
            item=names[3], targets=names[4:16], marks={"paid": [True, None] + [False] * 10}
        ),
        Deletion(item=names[5]),
    ]
    harness.live.edit(edits, harness.now)
    harness.send()
    assert store.state().scores.reordered_lists == harness.catalogue.reordered_count() > 20
    restarted = Harness(store, **settings)
    assert overlay(restarted) == overlay(harness) and not restarted.live.unwritten.lists

    stricter = Harness(store, tau=1, **settings)
    stricter.send()
    assert stricter.catalogue.reordered_count() < harness.catalogue.reordered_count()
    assert overlay(Harness(store, **settings | {"tau": 0.5})) == overlay(stricter)
    stricter.ask("rollback")
    emptied = Harness(store, **settings).catalogue
    assert (emptied.penalties, emptied.reordered_count()) == (None, 0)


def test_the_history_is_bounded_and_each_days_figures_stay(store_of, monkeypatch):
    monkeypatch.setattr(retention, "MOST_CHANGES", 3)
    harness = Harness(store := store_of(cliques("h", "g", "f")), now=1_800_000_000.0)
    harness.send(*clique("h"), *clique("g"), *clique("f"))
    made = len(store.history()[1])
    harness.ask("rollback")
    harness.send(after=100)
    harness.send(after=86_400)
    assert made > 3 and len(store.history()[1]) == 3
    in_memory = isinstance(store, MemoryStore)
    first, second = store.days.values() if in_memory else read_days(store._database)
    assert (first.date, second.date) == ("2027-01-15", "2027-01-16")
    assert (first.rewired, first.undone, first.highest_segregation) == (made, made, math.inf)
    assert (first.watched_seconds, first.over_budget_seconds) == (101, 100)
    assert (second.watched_seconds, second.policy["budget"]) == (0, 8)

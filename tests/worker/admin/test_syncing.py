"""`offramp sync`, and `load --replace`, beside a reader and a worker."""

import contextlib
import functools
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from offramp.connector.graph import Graph
from offramp.connector.kafka import clients
from offramp.connector.neo4j.store import Neo4jStore
from offramp.engine.datasets.generator import generate
from offramp.worker.runtime.runner import RunOptions
from offramp.worker.runtime.service import Service
from offramp.worker.storage import transactions
from tests.commands import offramp
from tests.faults.truth import Replay
from tests.live import eventually, label, ranking
from tests.toys import write_graph
from tests.worker.harness import cliques


def write_files(folder, graph):
    write_graph(graph, *(paths := (folder / "items.csv", folder / "edges.csv")))
    return paths


@pytest.fixture
def files(tmp_path):
    return functools.partial(write_files, tmp_path)


def with_lists_changed(catalogue, share):
    """A copy in which some items have the ranking of another with the same label, and their ids."""
    rng, changed = random.Random(0), catalogue.upstream_copy()
    items = rng.sample(range(len(catalogue)), round(share * len(catalogue)))
    for item in items:
        alike = (v for v in range(item + 1, item + len(catalogue)))
        other = next(
            v % len(catalogue)
            for v in alike
            if catalogue.harm[v % len(catalogue)] == catalogue.harm[item]
        )
        targets, scores = catalogue.rankings.get(other)
        changed.set_ranking(
            item, targets[targets != item].tolist(), scores[targets != item].tolist()
        )
    return changed, set(catalogue.ids.names(items))


@contextlib.contextmanager
def reader(site):
    """Polls every list throughout the block. Counts the reads, and the lists found empty."""
    counts, over = Counter(), threading.Event()
    served = f"coalesce(i.offramp_served{site.suffix}, [])"
    empty = f"MATCH (i:Item) WHERE {served} = [] RETURN count(*) AS n"

    def poll():
        while not over.wait(0.01):
            counts.update(reads=1, empty=site.cypher(empty)[0]["n"])

    with ThreadPoolExecutor() as pool:
        polling = pool.submit(poll)
        try:
            yield counts
        finally:
            over.set()
        polling.result()


@contextlib.contextmanager
def commits(monkeypatch, interrupt_after=None):
    """Collects the updates that are committed, and raises KeyboardInterrupt after so many."""
    commit, updates = Neo4jStore.commit, []

    def watched(store, update):
        if len(updates) == interrupt_after:
            raise KeyboardInterrupt
        updates.append(update)
        return commit(store, update)

    with monkeypatch.context() as patch:
        patch.setattr(Neo4jStore, "commit", watched)
        yield updates


def sync_a_twentieth(site, monkeypatch, files, catalogue, budget):
    """Also run on the headlines, by tests/worker/headlines_live.py."""
    site.load(Graph(catalogue))
    site.run("--budget", budget)
    before = {u for u, edges in site.lists().items() if any(e["rewired"] for e in edges)}
    changed, names = with_lists_changed(catalogue, 0.05)
    paths = files(Graph(changed))
    assert offramp("sync", *paths, "--dry-run", "--json").json["changes"]["lists"] == len(names)

    monkeypatch.setattr("offramp.worker.admin.sync.ITEMS_A_CHUNK", len(names) // 4)
    with reader(site) as counts:
        with commits(monkeypatch, interrupt_after=3) as first:
            offramp("sync", *paths, status=130)
        with commits(monkeypatch) as second:
            rest = offramp("sync", *paths, "--json").json["changes"]["lists"]
    updates = first + second
    planned = {change.source for update in updates for change in update.changes}
    assert {row["id"] for update in updates for row in update.lists} == names | planned
    assert 0 < rest < len(names) and counts["reads"] > 1 and not counts["empty"]
    assert max(update.state.scores.max_segregation for update in updates) <= budget
    after = {u for u, edges in site.lists().items() if any(e["rewired"] for e in edges)}
    assert before - names - planned <= after and before & after
    assert Replay(changed).check(site) <= budget
    assert not any(offramp("sync", *paths, "--json").json["changes"].values())

    old, paths = site.served(), files(Graph(catalogue))
    monkeypatch.setattr(transactions, "MOST_WEIGHT", 6 * len(catalogue))
    with reader(site) as counts:
        with commits(monkeypatch, interrupt_after=5):
            offramp("load", *paths, "--replace", status=130)
        halfway = site.served()
        offramp("load", *paths)
    new = site.served()
    assert all(halfway[name] in (old[name], new[name]) for name in old) and old != halfway != new
    assert counts["reads"] > 1 and not counts["empty"]
    Replay(catalogue).check(site)


def test_a_sync_or_a_load_writes_only_whole_lists_and_can_be_interrupted(site, monkeypatch, files):
    sync_a_twentieth(site, monkeypatch, files, generate("news", 600, seed=3), 12)


def test_a_large_sync_is_in_the_audit_before_it_writes_a_list(site, monkeypatch, files):
    monkeypatch.setattr("offramp.worker.admin.sync._ANNOUNCED_ITEMS", 3)
    with commits(monkeypatch, interrupt_after=2):
        offramp("sync", *files(cliques("h")), "--slots", 3, "--budget", 8, status=130)
    assert not site.served() and not offramp("status", "--json").json["all_clear"]
    assert offramp("audit", "--json").json["actions"][-1]["detail"].startswith("Began to sync")


def test_a_site_with_only_snapshots_needs_no_kafka(site, monkeypatch, files):
    monkeypatch.delenv("OFFRAMP_KAFKA_BOOTSTRAP")
    monkeypatch.setattr(clients, "_client", lambda *_, **__: pytest.fail("Kafka was asked."))
    graph = cliques("h", "g")
    items, edges = files(graph)
    offramp("sync", items, edges, "--slots", 3, "--budget", 3, "--by", "cron")
    assert site.verify() <= 3 and "within the budget of 3" in offramp("status").out
    assert "only `offramp sync` feeds" in offramp("doctor").out

    before = site.lists()
    files(cliques("h"))
    assert "delete 4 of 12 items" in offramp("sync", items, edges, status=2).err
    assert "empty 4 of 8 lists" in offramp("sync", edges, status=2).err
    assert "withdraw 4 of 12 labels" in offramp("sync", "--items", items, status=2).err
    assert site.lists() == before
    offramp("sync", edges, "--yes")
    assert site.served().keys() == {"h0", "h1", "h2", "h3"} and site.state()["harmful_items"] == 8
    offramp("sync", items, "--max-loss", 0.5)
    assert site.state()["items"] == 8 and site.verify() <= 3
    actions = offramp("audit", "--json").json["actions"]
    assert [action["action"] for action in actions] == ["start", "sync", "sync", "sync"]
    assert actions[1]["by"] == "cron"


def test_a_running_worker_applies_the_sync_and_newer_events_stand(site, files):
    site.load(cliques("h", "g"))
    taken = datetime.fromtimestamp(time.time() - 1, UTC).isoformat()
    service = Service([site.settings(budget=8)], RunOptions())
    with ThreadPoolExecutor() as pool, contextlib.ExitStack() as afterwards:
        afterwards.callback(service.stop.set)
        pool.submit(service.run)
        site.publish(ranking("g0", "n3"), label("g1", False))
        eventually(lambda: site.state()["events"] == 2)
        graph = cliques("h", "g")
        for name in "h0", "h1", "h2", "h3":
            targets, scores = graph.catalogue.rankings.get(item := graph.catalogue.item(name))
            others = [graph.catalogue.item(f"h{n}") for n in range(4) if f"h{n}" != name]
            graph.catalogue.set_ranking(item, [*others, *targets[3:]], scores.tolist())
        result = offramp("sync", *files(graph), "--as-of", taken, "--json").json
        assert (result["changes"]["lists"], result["changes"]["labels"]) == (4, 0)
        assert result["all_clear"] and result["active_rewirings"] and site.verify() <= 8
        assert site.served()["g0"] == ["n3"] and site.state()["epoch"] == 2

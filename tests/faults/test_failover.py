"""Several workers, and several graphs."""

import contextlib
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from offramp.connector.graph import Graph
from offramp.connector.neo4j.lease import Lease
from offramp.connector.store.contract import Fenced
from offramp.worker.runtime.connection import database_of
from offramp.worker.simulation.churn import churn
from tests.faults.truth import Replay, admin, group_offsets, published
from tests.live import Site, eventually, ranking

BUDGETS = 25, 30, 40


def forced(database):
    return Lease(database, may_displace=lambda found: True)


@pytest.fixture
def sites(site, catalogue, tmp_path):
    """Three graphs, and the variables that give them all to a worker."""
    with contextlib.ExitStack() as stack:
        sites, tables = [], []
        for number, budget in enumerate(BUDGETS):
            one = Site(site.neo4j_server, site.kafka_server, f"{site.graph}_{number}", number + 1)
            sites.append(stack.enter_context(contextlib.closing(one)))
            one.load(Graph(catalogue))
            one.env["OFFRAMP_KAFKA_GROUP"] = site.env["OFFRAMP_KAFKA_GROUP"]
            tables += [f"[graphs.{one.graph}]", f"budget = {budget}"]
            tables += [f'topic = "{one.topic}"', f'item_label = "{one.label}"']
        (tmp_path / "offramp.toml").write_text("\n".join(tables))
        yield sites, {"OFFRAMP_CONFIG": str(tmp_path / "offramp.toml"), "OFFRAMP_GRAPH": ""}


def test_two_workers_share_three_graphs_through_a_freeze_and_a_kill(sites, catalogue, proxy, spawn):
    (sites, env), events = sites, churn(catalogue)
    first, second = (spawn(**env, OFFRAMP_KAFKA_SESSION_SECONDS="4") for _ in range(2))

    def graphs_of(worker):
        return [site for site in sites if worker.writes(site.state())]

    def shared():
        return sorted(len(graphs_of(worker)) for worker in (first, second)) == [1, 2]

    def publish_and_see_applied(worker):
        for site in sites:
            site.publish(*itertools.islice(events, 30))
        for site in sites:
            count = len(published(site))
            worker.until(lambda site=site, count=count: site.state()["events"] >= count)

    first.until(shared)
    publish_and_see_applied(first)

    # Frozen with the lock in hand, and with its COMMIT still on the way.
    contested, hold = graphs_of(first)[0], proxy.hold("unsent", b"stale-target")
    contested.publish(ranking("a", "stale-target"))
    hold.wait()
    first.freeze()
    contested.publish(ranking("a", "new-target"))
    second.until(lambda: contested.served().get("a") == ["new-target"])
    second.until(lambda: len(graphs_of(second)) == 3)
    hold.release()
    first.thaw()
    first.until(shared)
    assert contested.served()["a"] == ["new-target"]

    second.kill()
    publish_and_see_applied(first)
    assert graphs_of(first) == sites
    for site, budget in zip(sites, BUDGETS, strict=True):
        replay = Replay(catalogue).take(published(site))
        first.until(lambda site=site, replay=replay: group_offsets(site) == replay.events)
        first.until(lambda site=site, budget=budget: site.state()["max_segregation"] <= budget)
    first.terminate()
    for site, budget in zip(sites, BUDGETS, strict=True):
        Replay(catalogue).take(published(site)).check(site)
        assert site.state()["budget"] == budget


def test_one_graph_that_fails_leaves_the_others_served(sites, spawn):
    (broken, *sound), env = sites
    broken.cypher("MATCH (s:OfframpState {graph: $graph}) SET s.phase = 'loading'")
    worker = spawn(**env, OFFRAMP_HTTP="127.0.0.1:0")
    worker.said(f"[{broken.graph}] Stopped")
    for site in sound:
        site.publish(ranking("a", "1"))
        worker.until(lambda site=site: "a" in site.served())
    assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
    worker.process.terminate()
    assert "offramp load" in worker.ends(1)


def test_a_rebalance_during_a_long_start_costs_neither_the_membership_nor_the_load(
    site, replay, proxy, start
):
    def members():
        name = site.env["OFFRAMP_KAFKA_GROUP"]
        with admin(site) as client:
            group = client.describe_groups([name])[name]
        return {m["member_id"] for m in group["members"] if group["group_state"] == "Stable"}

    site.publish(ranking("a", "1"))
    hold = proxy.hold("open")
    busy = start(OFFRAMP_HTTP="127.0.0.1:0")
    hold.wait()
    epoch, alone = site.state()["epoch"], busy.until(members)
    spare = start(OFFRAMP_HTTP="127.0.0.1:0")
    spare.until(lambda: members() > alone)
    spare.until(lambda: spare.get("/readyz")[0] == 200)
    assert spare.get("/")[0] == 200 and busy.writes(site.state())
    assert (busy.get("/healthz")[0], busy.get("/readyz")[0]) == (200, 503)

    hold.release()
    busy.applied(1)
    assert site.state()["epoch"] == epoch
    busy.terminate()
    site.publish(ranking("a", "2"))
    spare.applied(2)


def test_a_worker_that_is_fenced_stands_by_and_loads_afresh(site, start):
    worker = start()
    site.publish(ranking("a", "1"))
    worker.applied(1)
    with database_of(site.settings()) as database, forced(database) as other:
        site.publish(ranking("a", "2"))
        worker.said("Another writer has the graph")
        assert site.served() == {"a": ["1"]} and site.state()["epoch"] == other.epoch
    worker.applied(2)
    assert site.served() == {"a": ["2"]}


def test_a_write_that_is_frozen_halfway_is_evicted_and_refused(site):
    halfway, thawed = threading.Event(), threading.Event()

    def write(run, sequence):
        run("store/write_state", state={"stale": True}).consume()
        halfway.set()
        thawed.wait(120)

    with database_of(site.settings()) as database, Lease(database) as stale:
        with ThreadPoolExecutor() as pool:
            writing = pool.submit(stale.write, write)
            assert halfway.wait(120)
            with forced(database):
                thawed.set()
        with pytest.raises(Fenced):
            writing.result()
    assert "stale" not in site.state()


def test_a_displaced_writer_does_not_wait_for_the_lock_of_a_frozen_successor(site, monkeypatch):
    """Or it could never take the graph back, which is what ends that transaction."""
    locked, thawed, beating = threading.Event(), threading.Event(), threading.Event()
    beat = Lease._beat
    monkeypatch.setattr(Lease, "_beat", lambda lease: beating.wait(120) and beat(lease))
    blocked = "SHOW TRANSACTIONS YIELD status WHERE status STARTS WITH 'Blocked' RETURN status"
    with (
        database_of(site.settings()) as database,
        ThreadPoolExecutor() as pool,
        Lease(database) as stale,
        forced(database) as successor,
    ):
        frozen = pool.submit(successor.write, lambda *_: locked.set() or thawed.wait(120))
        assert locked.wait(120)
        writing = pool.submit(stale.write, lambda *_: None)
        eventually(lambda: site.cypher(blocked))
        beating.set()
        with pytest.raises(Fenced):
            writing.result(60)
        assert not frozen.done()
        thawed.set()
        frozen.result()

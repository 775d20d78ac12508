"""Measured clicks and traffic reach the scores by every way in, and stay the user's."""

import math
import os

import numpy as np
import pytest

from offramp.api import Producer
from tests.commands import offramp
from tests.live import label, ranking
from tests.own_site import own_site
from tests.worker.admin.test_detaching import contents, loop
from tests.worker.harness import Harness

MODEL = "--slots", 2, "--clicks", "measured"
EDGES = "source,target,score,probability\na,b,1,{}\na,x,0.99,0.1\na,y,0.98,\n"
EDGES += "b,a,1,0.8\nb,x,0.99,0.2\nx,a,1,\nx,y,0.9,\ny,x,1,0.5\n"


def probabilities(site):
    return {
        u: {e["target"]: e.get("probability") for e in edges} for u, edges in site.lists().items()
    }


def check(site, status, traffic):
    """Z and exposure by dense solves over the stored edges. Returns Z."""
    harmful = {
        r["id"]: r["h"] for r in site.cypher("MATCH (i:Item) RETURN i.id AS id, i.harmful AS h")
    }
    names, lists = list(harmful), probabilities(site)
    harm = np.array([bool(harmful[name]) for name in names])
    clicks = np.array([[lists.get(u, {}).get(v, 0.0) for v in names] for u in names])
    clicks /= np.maximum(clicks.sum(axis=1, keepdims=True), 1e-300)
    z = np.linalg.inv(np.eye(harm.sum()) - clicks[harm][:, harm]).sum(axis=1).max()
    values = np.linalg.solve(np.eye(len(names)) - 0.95 * clicks, 1.0 * harm)
    starts = [traffic.get(name, min(traffic.values())) for name in names]
    assert status["max_segregation"] == pytest.approx(z, rel=1e-5)
    assert status["exposure"] == pytest.approx(np.average(values, weights=starts), rel=1e-5)
    return z


def test_from_a_load_events_and_syncs_through_restarts_and_a_detach(site, tmp_path):
    def snapshot(chance, visits):
        items.write_text(f"id,harmful,traffic\na,1,{visits}\nb,1,2\nx,0,50\ny,0,\n")
        edges.write_text(EDGES.format(chance))
        return items, edges, "--traffic-column", "traffic"

    def checked(**traffic):
        return check(site, offramp("status", "--json").json, {"b": 2, "x": 50} | traffic)

    items, edges = tmp_path / "items.csv", tmp_path / "edges.csv"
    offramp("load", *snapshot(0.9, 7), *MODEL)
    site.run("--mode", "observe")
    assert checked(a=7) == pytest.approx(1.9 / (1 - 0.9 * 0.8))
    assert offramp("status", "--json").json["unmeasured_lists"] == 1

    changes = offramp("sync", *snapshot(0.4, 900), "--json").json["changes"]
    assert (changes["lists"], changes["traffic"]) == (1, 1)
    assert checked(a=900) == pytest.approx(1.8 / (1 - 0.8 * 0.8))
    assert not any(offramp("sync", *snapshot(0.4, 900), "--json").json["changes"].values())

    with Producer() as producer:
        producer.send_list("a", {"b": 1, "x": 0.99, "y": 0.98}, clicks=[99, 1, None], traffic=3)
        producer.send_list("b", {"a": 1, "x": 0.99}, clicks=np.array([0.49, 0.01]))
        producer.send_list("y", ["a"], clicks=[6])
        producer.send_label("y", False, traffic=400)
    site.run("--mode", "observe")
    assert checked(a=3, y=400) == pytest.approx(1.99 / (1 - 0.99 * 0.98))
    upstream = probabilities(site)
    site.run("--budget", 5)
    assert checked(a=3, y=400) < 5
    assert probabilities(site) == upstream | {"a": {"y": 99, "x": 1}}
    assert offramp("reconcile", "--json").json["lists"] == 0
    offramp("detach", "--yes")
    assert probabilities(site) == upstream


@pytest.fixture
def theirs(neo4j_server, kafka_server):
    """Counts of clicks as integers. x has none, and y lacks one."""
    with own_site(neo4j_server, kafka_server, f"clicks{os.getpid()}") as site:
        site.cypher(
            "UNWIND [['a', true, 7], ['b', true, 2], ['x', false, 50], ['y', false, 'many']] AS n "
            "CREATE (:Item {id: n[0], key: n[0], harmful: n[1], views: n[2]})"
        )
        edges = [("a", "b", 90), ("a", "x", 10), ("a", "y", 1), ("b", "a", 8), ("b", "x", 2)]
        edges += [("x", "a", None), ("x", "y", None), ("y", "x", 5), ("y", "b", None)]
        site.cypher(
            "UNWIND range(0, size($edges) - 1) AS n WITH n, $edges[n] AS e "
            "MATCH (u:Item {id: e[0]}), (v:Item {id: e[1]}) "
            "CREATE (u)-[:RECOMMENDS {rank: n, relevance: 1 - n / 100.0, probability: e[2]}]->(v)",
            edges=edges,
        )
        yield site


def test_an_attached_graph_keeps_its_probabilities_and_gives_its_traffic(theirs):
    def run(*flags, **settings):
        theirs.offramp("run", "--until-idle", *flags, **settings)
        return theirs.offramp("status", "--json").json

    before = contents(theirs)
    run("--slots", 2, "--budget", 100)  # By rank, which overwrites the counts.
    status = run("--clicks", "measured", "--budget", 100, traffic_property="views")
    assert status["max_segregation"] == pytest.approx(1.9 / (1 - 0.9 * 0.8))
    assert status["unmeasured_lists"] == 2 and probabilities(theirs)["y"] == {"x": 5, "b": None}
    theirs.offramp("detach", "--yes")
    assert contents(theirs) == before

    run(*MODEL, "--budget", 100, traffic_property="views")
    assert repr(probabilities(theirs)["b"]) == "{'a': 8, 'x': 2}"
    theirs.cypher("MATCH (:Item {id: 'b'})-[r:RECOMMENDS {rank: 1}]->() SET r.probability = 998")
    theirs.cypher("MATCH (:Item {id: 'y'})-[r:RECOMMENDS {rank: 2}]->() SET r.probability = 1")
    theirs.cypher("MATCH (:Item {id: 'x'})-[r:RECOMMENDS {rank: 2}]->() SET r.relevance = 0.1")
    theirs.cypher("MATCH (i:Item {id: 'a'}) SET i.views = 5000")
    assert theirs.offramp("reconcile", "--json").json["lists"] == 3
    theirs.publish(ranking("b", "x", "a"))
    status = run("--budget", 5)
    assert check(theirs, status, {"a": 5000, "b": 2, "x": 50}) < 5
    assert status["unmeasured_lists"] == 1 and not status["doubts"]
    served = probabilities(theirs)
    assert (served["a"], served["b"]) == ({"y": 90, "x": 10}, {"x": 2, "a": 998})
    theirs.offramp("detach", "--yes")
    restored = probabilities(theirs)
    assert (restored["a"], restored["b"]) == ({"b": 90, "x": 10, "y": 1}, served["b"])


def test_a_running_worker_takes_in_traffic_without_doubting_its_scores(theirs):
    theirs.env["OFFRAMP_TRAFFIC_PROPERTY"] = "views"
    with loop(theirs, slots=2, mode="observe", reconcile_seconds=60) as harness:
        theirs.cypher("MATCH (i:Item {id: 'y'}) SET i.views = 11")
        harness.send(after=61)
        catalogue = harness.store.read(harness.catalogue.model).graph.catalogue
        assert catalogue.traffic[catalogue.ids.find("y")] == 11
        assert not harness.state.inputs.external_writes


def test_the_store_in_memory_keeps_them_too():
    event = ranking("h0", "h1", "n0", traffic=4)
    event["recommendations"][0]["probability"] = 0.7
    harness = Harness(clicks="measured")
    harness.send(event, label("n0", False, traffic=9))
    catalogue = Harness(harness.store).catalogue
    h0, n0 = map(catalogue.ids.find, ("h0", "n0"))
    assert catalogue.traffic[[h0, n0]].tolist() == [4, 9]
    assert catalogue.rankings.clicks_of(h0) == pytest.approx([0.7, math.nan], nan_ok=True)

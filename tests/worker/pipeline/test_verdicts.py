"""Verdicts from several labellers, on a live graph."""

import math
from datetime import UTC, datetime

import pytest

from offramp.connector.store.memory import MemoryStore
from tests.commands import offramp
from tests.faults.workers import Worker
from tests.live import eventually, label
from tests.toys import write_graph
from tests.worker.harness import Harness, clique, cliques


def verdict(item, labeller, harm, **more):
    return {"type": "label", "item": item, "labeller": labeller, "harm": harm, **more}


def harm(harness, name):
    return harness.catalogue.harm[harness.catalogue.ids.find(name)]


def test_a_verdict_expires_with_no_event_also_while_no_worker_runs():
    harness = Harness()
    ends = [datetime.fromtimestamp(harness.now + s, UTC).isoformat() for s in (50, 500)]
    harness.send(*(verdict(f"n{n}", "model", 0.9, expires=end) for n, end in enumerate(ends)))
    assert (harm(harness, "n0"), harm(harness, "n1")) == (0.9, 0.9)
    harness.send(after=100)
    assert (harm(harness, "n0"), harm(harness, "n1")) == (0, 0.9)
    restarted = Harness(harness.store, now=harness.now + 1000)
    restarted.send()
    assert harm(restarted, "n1") == 0 and harness.store.state().scores.harmful_items == 4
    changes = [(a.item, a.by, a.reason) for a in harness.store.actions if a.action == "harm"]
    assert changes == [
        *((name, "model", None) for name in ("n0", "n1")),
        *((name, "Offramp", "A verdict expired.") for name in ("n0", "n1")),
    ]


def test_an_operators_verdict_outranks_the_labellers_until_it_is_taken_back():
    harness = Harness(MemoryStore(cliques("h")))
    harness.send(*clique("h"))
    assert harness.rewirings()
    for name in {removed for _, removed in harness.rewirings()}:
        assert harness.ask("review", item=name, grade=0, by="ana", reason="satire")["label"] == 0
    harness.send(verdict(name, "model", 1))
    assert not harness.rewirings() and harm(Harness(harness.store), name) == 0
    assert (harness.store.actions[-1].reason, harness.store.actions[-1].item) == (
        "ana: satire",
        name,
    )
    assert harness.ask("review", item=name, grade=None)["label"] == 1
    assert "No operator's verdict" in harness.ask("review", item=name, grade=None)["refused"]


def test_an_upheld_appeal_outlasts_a_classifier_a_sync_a_restart_and_a_takeover(site, tmp_path):
    def appealed():
        row = site.cypher("MATCH (i:Item {id: 'h1'}) RETURN i.harmful AS harmful")[0]
        return row["harmful"] is False and not site.state()["active_rewirings"]

    def send(worker, *events):
        count = site.state()["events"] + len(events)
        site.publish(*events)
        worker.applied(count)

    graph, files = cliques("h"), (tmp_path / "items.csv", tmp_path / "edges.csv")
    write_graph(graph, *files)
    site.load(graph)
    site.publish(*clique("h"))
    site.run("--budget", 8, "--reviewers", "appeals")
    assert site.state()["active_rewirings"] and site.verify() <= 8
    site.publish(verdict("h1", "appeals", 0, reason="satire"), verdict("h1", "model", 0.99))
    site.run("--budget", 8)
    assert appealed()
    offramp("sync", "--items", files[0])
    assert appealed()

    env = {"OFFRAMP_KAFKA_SESSION_SECONDS": "4"}
    workers = [Worker(site, tmp_path, "--budget", 8, "--warm-standby", **env) for _ in range(2)]
    eventually(lambda: any("Standing by with" in worker.log for worker in workers), 240)
    standby, writer = sorted(workers, key=lambda worker: "Standing by with" not in worker.log)
    send(writer, label("h1", True))
    writer.terminate()
    standby.said("from the copy in memory")
    send(standby, verdict("h1", "model", 1))
    assert appealed()
    send(standby, verdict("h1", "appeals", None, withdrawn=True))
    eventually(lambda: site.state()["max_segregation"] <= 8 and site.state()["active_rewirings"])
    assert site.verify() <= 8

    audit = offramp("audit", "--json").json
    upheld = next(action for action in audit["actions"] if action["action"] == "harm")
    assert (upheld["item"], upheld["by"], upheld["reason"]) == ("h1", "appeals", "satire")
    shown = offramp("explain", "h1", "--json").json["verdicts"]
    assert {"model", "appeals"} <= {each["labeller"] for each in shown}


def test_two_label_topics_do_not_erase_each_other_across_restarts(site, monkeypatch):
    site.load(cliques("h"))
    topics = [f"{site.topic}-{name}" for name in "ab"]
    monkeypatch.setenv("OFFRAMP_LABEL_TOPICS", ",".join(topics))
    for topic, grade in zip(topics, (0.95, 0.05), strict=True):
        site.kafka_server.create_topic(topic, 1)
        site.publish({"type": "label", "item": "n3", "harm": grade}, topic=topic)
    site.run("--mode", "observe")
    site.publish((b"n3", None), topic=topics[1])
    site.run("--mode", "observe")
    assert site.cypher("MATCH (i:Item {id: 'n3'}) RETURN i.harm AS harm") == [{"harm": 0.95}]
    (change,) = offramp("audit", "--json").json["harm_changes"]
    assert (change["item"], change["by"]) == ("n3", topics[0])


def test_the_categories_that_files_were_read_with_stay_with_the_graph(site, tmp_path):
    items, edges = tmp_path / "items.csv", tmp_path / "edges.csv"
    items.write_text("id,label\na,hoax\nb,hoax\nc,news\n")
    edges.write_text("source,target,rank\na,b,1\nb,c,1\nc,a,1\n")
    offramp("load", items, edges, "--harmful-labels", "hoax")
    assert site.run("--mode", "observe").json["graphs"][0]["harmful_items"] == 2
    assert offramp("sync", items, edges, "--json").json["harmful_items"] == 2
    (plain := tmp_path / "plain.csv").write_text("id,label\na,harmful\nb,true\nc,neutral\n")
    assert offramp("sync", plain, edges, "--json").json["harmful_items"] == 2
    both = offramp("sync", items, edges, "--harmful-labels", "hoax,news", "--json").json
    assert (
        both["harmful_items"] == 3 and site.run("--mode", "observe") and site.verify() == math.inf
    )


@pytest.mark.parametrize("rule", [("--never-add", "adult"), ("--spare-matches", "language")])
def test_a_rule_reads_the_properties_of_an_attached_graph(site, rule):
    names = ["h0", "h1", "h2", "h3", "n1", "n2", "n3"]
    site.cypher(
        "UNWIND $names AS id "
        "CREATE (:Item {id: id, harmful: id STARTS WITH 'h', adult: false, language: 'en'})",
        names=names,
    )
    site.cypher(
        "UNWIND $lists AS list UNWIND range(0, 5) AS n WITH list, n, list.recommendations[n] AS to "
        "MATCH (s:Item {id: list.item}), (t:Item {id: to.item}) "
        "CREATE (s)-[:RECOMMENDS {rank: n + 1, relevance: to.score}]->(t)",
        lists=list(clique("h")),
    )

    def added():
        return {e["target"] for edges in site.lists().values() for e in edges if e["rewired"]}

    site.run("--budget", 8, "--slots", 3, *rule)
    assert added() == {"n1"}
    site.cypher("MATCH (i:Item {id: 'n1'}) SET i.adult = true, i.language = 'de'")
    site.cypher("MATCH (i:Item {id: 'n2'}) REMOVE i.adult, i.language")
    offramp("reconcile")
    assert added() == {"n3"} and site.verify() <= 8

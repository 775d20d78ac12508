"""An operator's or a producer's slip is refused or reported, and can be put right."""

import threading

import pytest

from offramp.connector.neo4j import lease
from offramp.worker.runtime.runner import RunOptions
from offramp.worker.runtime.service import Service
from tests.commands import offramp
from tests.live import eventually, label, ranking
from tests.toys import write_graph
from tests.worker.harness import clique, cliques


def status():
    return offramp("status", "--json").json


def alerts():
    return {alert["kind"]: alert["message"] for alert in status()["alerts"]}


def doubts():
    return [doubt["code"] for doubt in status()["doubts"]]


@pytest.fixture
def serve(site, pool):
    """Starts a worker in a thread, which is quicker than a process, and returns its future."""
    stop = threading.Event()
    yield lambda **settings: pool.submit(
        Service([site.settings(**settings)], RunOptions(), stop).run
    )
    stop.set()


def test_a_pin_refuses_other_settings_and_each_change_is_recorded(site, tmp_path, monkeypatch):
    site.load(cliques("h"))
    site.publish(*clique())
    site.run("--budget", 8, "--mode", "propose", status=3)
    offramp("pin", "--reason", "going live")
    before = site.lists(), site.state()["epoch"]

    assert "pinned to mode propose, not enforce" in site.run("--budget", 8, status=2).err
    assert (
        "slots 3, not 1" in site.run("--budget", 8, "--mode", "propose", "--slots", 1, status=2).err
    )
    assert "budget 8, not none" in site.run("--mode", "observe", status=2).err
    assert (site.lists(), site.state()["epoch"]) == before
    write_graph(cliques("h"), *(files := (tmp_path / "items.csv", tmp_path / "edges.csv")))
    assert "slots 3, not 2" in offramp("load", *files, "--replace", "--slots", 2, status=2).err
    with monkeypatch.context() as shell:
        shell.setenv("OFFRAMP_SLOTS", "1")
        offramp("resume")
    assert site.lists() == before[0] and "settings_changed" not in alerts()

    assert "Restart every worker" in offramp("pin", "--mode", "enforce", "--by", "ana").err
    site.run("--budget", 8)
    assert site.verify() <= 8 and status()["pin"]["mode"] == "enforce"
    said = alerts()["settings_changed"]
    assert "ana changed the pin" in said and "mode from propose to enforce" in said
    offramp("unpin")
    site.run("--budget", 9)
    recorded = [
        a["detail"] for a in offramp("audit", "--json").json["actions"] if a["action"] == "settings"
    ]
    assert recorded == ["Changed mode from propose to enforce.", "Changed budget from 8 to 9."]


def test_a_live_worker_of_another_group_is_displaced_only_when_asked(site, serve, monkeypatch):
    site.load(cliques("h"))
    enforcer = serve(budget=8)
    eventually(lambda: site.state().get("budget") == 8)
    epoch = site.state()["epoch"]
    monkeypatch.setenv("OFFRAMP_KAFKA_GROUP", f"{site.topic}-staging")
    assert "--take-over" in site.run("--mode", "observe", status=1).err
    assert (site.state()["epoch"], site.state()["budget"]) == (epoch, 8)

    settings = site.settings(mode="observe", kafka_group=f"{site.topic}-staging")
    other = Service([settings], RunOptions(take_over=True))
    thread = threading.Thread(target=other.run)
    thread.start()
    try:
        assert "staging" in str(enforcer.exception(120))
    finally:
        other.stop.set()
        thread.join()
    assert "budget from 8 to none" in alerts()["settings_changed"]


def test_a_long_commit_does_not_pass_for_a_dead_worker(
    site, proxy, serve, pool, tmp_path, monkeypatch
):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.1)
    site.load(cliques("h"))
    site.publish(ranking("a", "b"))
    hold = proxy.hold("unsent")
    serve(budget=8, neo4j_uri=proxy.uri)
    hold.wait()
    epoch = site.state()["epoch"]
    # What would be left of the heartbeat after a long commit that silenced it.
    silenced = "MATCH (b:OfframpHeartbeat {graph: $graph}) SET b.at = datetime() - duration('PT1M')"
    site.cypher(silenced)
    eventually(
        lambda: offramp("query", "current", "--json").json["rows"][0]["heartbeat_seconds"] < 15
    )
    assert status()["worker"]
    write_graph(cliques("h"), *(files := (tmp_path / "items.csv", tmp_path / "edges.csv")))
    assert "is writing the graph" in offramp("load", *files, "--replace", status=1).err

    paused = pool.submit(offramp, "pause")
    eventually(lambda: site.cypher("MATCH (r:OfframpRequest {graph: $graph}) RETURN r.id"))
    hold.release()
    paused.result(120)
    assert (site.state()["paused"], site.state()["epoch"]) == (True, epoch)


def test_no_all_clear_after_a_classifier_outage_a_frozen_item_or_dead_letters(
    site, serve, tmp_path
):
    site.load(cliques("h", "g"))
    serve(budget=8)
    sent = 0

    def apply(*events):
        nonlocal sent
        sent += len(site.publish(*events))
        eventually(lambda: site.state().get("events") == sent)

    apply(*clique("h"))
    assert status()["all_clear"] and "within the budget" in offramp("status").out
    harmful = [f"{prefix}{n}" for prefix in "hg" for n in range(4)]
    apply(*(label(name, False) for name in harmful))
    assert "of 12 items are harmful, down from 8" in alerts()["labels_collapsed"]
    assert doubts() == ["no_harmful_items", "labels_collapsed"] and not status()["all_clear"]
    (row,) = offramp("query", "current", "--json").json["rows"]
    assert (row["doubts"], row["all_clear"]) == (status()["doubts"], False)
    offramp("report", "--out", tmp_path / "page.html")
    for shown in offramp("status").out, (tmp_path / "page.html").read_text():
        assert "labels_collapsed" in shown and "in doubt" in shown.lower()
        assert "within the budget of" not in shown and "Within budget" not in shown
    apply(*(label(name, True) for name in harmful))
    assert status()["all_clear"]

    apply(ranking("g0", "n1", version=2**62), *(ranking("g0", "n2", version=n) for n in (1, 2, 3)))
    assert f"'g0', has version 3, and {2**62} is stored" in alerts()["ignored_events"]
    assert (status()["ignored"], doubts()) == (3, ["ignored_events"])
    assert "no item 'g9'" in offramp("reset-version", "g9", status=1).err
    offramp("reset-version", "g0")
    assert site.cypher(
        f"MATCH (i:Item {{id: 'g0'}}) RETURN i.offramp_version{site.suffix} AS v"
    ) == [{"v": None}]
    apply(ranking("g0", "n2", version=4))
    assert site.served()["g0"] == ["n2"] and status()["all_clear"]

    apply(*[(None, b"<xml/>")] * 100)
    assert doubts() == ["dead_letters"]
    apply(*[ranking("g0", "n2")] * 100)
    assert status()["all_clear"]

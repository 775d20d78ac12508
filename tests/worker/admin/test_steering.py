"""Modes, approval, rollback and loading, through the command line on real servers."""

import csv
import math
import signal

import pytest

from tests.commands import offramp
from tests.live import eventually, label
from tests.toys import write_graph
from tests.worker.harness import clique, cliques


@pytest.fixture
def trapped(site):
    """A site whose topic holds the events that close a trap."""
    site.load(cliques("h", "g"))
    site.publish(*clique("h"))
    return site


def status():
    return offramp("status", "--json").json


def test_observe_writes_no_rewiring(trapped):
    trapped.run("--budget", 8, "--mode", "observe", status=3)
    assert trapped.verify() == math.inf and trapped.messages("rewirings") == []
    assert (status()["max_segregation"], status()["active_rewirings"]) == (None, 0)
    assert "closed_trap" in {alert["kind"] for alert in trapped.messages("alerts")}
    assert "Z is ∞, OVER the budget of 8" in offramp("status").out


def test_approve_reject_and_roll_back_beside_a_running_worker_and_audit_it(trapped, tmp_path):
    trapped.cypher("MATCH (i:Item) SET i.title = 'About ' + i.id")
    worker = trapped.worker("--budget", 8, "--mode", "propose")
    eventually(lambda: status()["events"] == 4 and status()["proposal"])
    proposal, upstream = status()["proposal"], trapped.lists()
    plan, (first, _) = proposal["plan"], proposal["rewirings"]
    assert trapped.verify() == math.inf and first["added_title"] == f"About {first['added']}"
    offramp("report", "--out", tmp_path / "page.html")
    for shown in offramp("status").out, (tmp_path / "page.html").read_text():
        assert f"offramp approve {plan}" in shown and f"About {first['source']}" in shown

    who = "--by", "ana", "--reason", "=looked at it"
    assert "stays open" in offramp("approve", plan, "--only", 1, *who, status=3).out
    offramp("reject", plan, "--only", 2, "--by", "bo")
    second = eventually(lambda: status()["proposal"])["plan"]
    assert offramp("approve", second, "--json").json["z_after"] == pytest.approx(trapped.verify())
    assert trapped.verify() <= 8
    assert offramp("rollback", "--all", "--json", "--reason", "a drill").json["undone"] == 2
    assert trapped.lists() == upstream and status()["paused"]

    offramp("resume")
    assert eventually(lambda: status()["proposal"])["plan"] not in (plan, second)
    assert "stale" in offramp("approve", plan, status=1).err
    assert trapped.state()["epoch"] == 2, "the commands went through the worker"
    worker.send_signal(signal.SIGTERM)
    assert worker.wait(60) == 0 and status()["worker"] is None

    offramp("audit", "--out", tmp_path / "audit.csv")
    with (tmp_path / "audit.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["action"] for row in rows] == [
        *("load", "start", "approve", "rewire", "reject", "approve", "rewire"),
        *("rollback", "undo", "undo", "resume", "approve"),
    ]
    assert [row["by"] for row in rows[2:5]] == ["ana", "ana", "bo"]
    assert rows[3]["source"] == first["source"] and rows[3]["reason"].endswith("=looked at it")
    assert rows[8]["reason"] == "a drill" and rows[-1]["detail"].startswith("Refused")
    assert "ana  approve plan-1" in offramp("audit").out


def test_with_no_worker_a_stale_proposal_is_refused_and_a_rollback_is_not_redone(trapped):
    trapped.run("--budget", 8, "--mode", "propose", status=3)
    upstream = trapped.lists()
    trapped.cypher("MATCH (i:Item {id: 'n1'}) SET i.harmful = true")
    assert "is stale" in offramp("approve", status=1).err
    assert trapped.lists() == upstream

    trapped.publish(label("n1", False))
    trapped.run("--budget", 8)
    assert trapped.lists() != upstream
    offramp("rollback", "--all")
    trapped.run("--budget", 8, status=3)
    assert trapped.lists() == upstream
    assert trapped.messages("rewirings")[-1]["reason"] == "an operator rolled it back"


def test_the_stored_model_holds_until_another_is_given(trapped):
    trapped.run("--budget", 8)
    assert {len(targets) for targets in trapped.served().values()} == {3}
    trapped.run("--budget", 8, "--slots", 4)
    assert {len(targets) for targets in trapped.served().values()} == {4}
    assert trapped.verify() <= 8


def test_load_overwrites_a_graph_in_use_only_when_told_to(site, tmp_path):
    files = tmp_path / "items.csv", tmp_path / "edges.csv"
    write_graph(cliques("h", "g"), *files)
    assert "offramp load" in offramp("status", status=1).err
    site.cypher("CREATE (:Item {id: 'h0', likes: 7}), (:Item {id: 'other', likes: 1})")
    for _ in range(2):
        offramp("load", *files, "--slots", 3)
    site.publish(*clique("h"))
    site.run("--budget", 8)

    write_graph(cliques("k"), *files)
    assert "--replace" in offramp("load", *files, "--slots", 3, status=2).err
    offramp("load", *files, "--slots", 3, "--replace")
    assert sorted(site.served()) == ["k0", "k1", "k2", "k3"] and site.verify() < 8
    kept = site.cypher("MATCH (i:Item) WHERE i.id < 'k' OR i.id > 'o' RETURN i {.id, .likes} AS i")
    assert {row["i"]["id"]: row["i"]["likes"] for row in kept} == {"h0": 7, "other": 1}
    assert (status()["active_rewirings"], status()["lag"]) == (0, 4)

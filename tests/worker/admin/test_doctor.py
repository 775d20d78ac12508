"""`offramp doctor` on the real servers: each fault is made, found, and given its remedy."""

import contextlib
import os
import socket
import time
from types import SimpleNamespace

import kafka
import pytest

from offramp.connector.graph import Graph
from offramp.connector.kafka.topics import Cluster
from offramp.connector.neo4j.lease import Lease
from offramp.connector.neo4j.outbox import empty_outbox
from offramp.engine import generate
from offramp.worker.admin.doctor import storage
from offramp.worker.runtime.connection import database_of
from tests.commands import offramp
from tests.live import label
from tests.own_site import own_site
from tests.toys import toy

CHECKS = [
    *("settings", "neo4j", "kafka", "schema", "worker", "outbox", "topics", "offsets"),
    *("items", "labels", "spares", "budget"),
]


class Report:
    def __init__(self, result):
        self.checks = result.json["checks"]
        assert result.json["ok"] == (result.status == 0) == (not self.having("failed"))
        assert not result.err

    def having(self, status):
        return {check["check"] for check in self.checks if check["status"] == status}

    def said(self, name, status):
        found = [c["message"] for c in self.checks if (c["check"], c["status"]) == (name, status)]
        assert found, self.checks
        return " ".join(found)


def doctor(site, *arguments, status=0, **settings):
    return Report(site.offramp("doctor", "--json", *arguments, status=status, **settings))


def pair(spare=0.95):
    """Two items that hold a viewer for ever, unless a spare takes a slot."""
    rankings = {"a": {"b": 1, "a": 1, "n": spare}, "b": {"a": 1, "b": 1, "n": spare}}
    return Graph(toy("a b", rankings, slots=2))


def set_state(site, assignments, **parameters):
    site.cypher(f"MATCH (s:OfframpState {{graph: $graph}}) SET {assignments}", **parameters)


@pytest.fixture
def site(neo4j_server, kafka_server):
    """The tests share a label, since each new index makes Neo4j plan every query again."""
    with own_site(neo4j_server, kafka_server, f"doctor{os.getpid()}") as site:
        yield site


def test_before_the_first_load_it_passes_and_creates_nothing(site):
    site.drop_indexes()
    missing = f"{site.topic}-typo"
    report = doctor(site, topic=missing)
    assert list(dict.fromkeys(check["check"] for check in report.checks)) == CHECKS
    assert "OFFRAMP_TOPIC" in report.said("topics", "warning")
    assert "offramp load" in report.said("items", "warning")
    assert not site.state()
    assert not site.cypher(
        "SHOW INDEXES YIELD labelsOrTypes WHERE labelsOrTypes = [$label] RETURN labelsOrTypes",
        label=site.env["OFFRAMP_ITEM_LABEL"],
    )
    with contextlib.closing(Cluster(site.settings())) as cluster:
        assert not cluster.describe(missing) and not cluster.describe(f"{missing}.dead")


def test_before_attaching_to_another_programs_graph(site):
    site.drop_indexes()
    site.cypher(
        "CREATE (a:Item {id: 1, bad: true}), (b:Item {id: 2, bad: true}), (c:Item {id: 3}), "
        "(a)-[:NEXT]->(b), (b)-[:NEXT]->(a), (b)-[:NEXT]->(c)"
    )
    report = doctor(site)
    assert "OFFRAMP_RELATIONSHIP: Neo4j has NEXT" in report.said("items", "warning")
    assert "3 of 3 items have no label" in report.said("labels", "warning")

    names = {"relationship": "NEXT", "harmful_property": "bad"}
    report = doctor(site, **names)
    assert "another program" in (said := report.said("items", "ok"))
    assert (
        "In observe or propose mode" in said
        and "writes 2 lists" in said
        and "rank on 3 edges" in said
    )
    assert "1 of 3 items have no label" in report.said("labels", "warning")
    assert "0 have a spare" in report.said("spares", "warning")

    site.cypher("CREATE INDEX FOR (item:Item) ON (item.id)")
    site.cypher("CALL db.awaitIndexes()")
    site.cypher("CREATE (:Item {id: 3})")
    report = doctor(site, status=1, **names)
    assert "have the id '3'" in report.said("schema", "failed")
    assert "Drop it" in report.said("schema", "warning")

    site.cypher("MATCH (item:Item) WHERE NOT (item)--() SET item.id = 4, item.bad = 'perhaps'")
    assert "cannot be read" in doctor(site, status=1, **names).said("items", "failed")
    assert not site.state()
    site.drop_indexes()


def test_a_healthy_graph_and_then_each_way_to_lose_its_offsets(site):
    site.load(pair())
    site.publish(label("n", False), label("m", False))
    site.offramp("run", "--until-idle", "--budget", 50)
    with database_of(site.settings()) as database, Lease(database):
        assert doctor(site).having("ok") == set(CHECKS)
        shown = site.offramp("doctor").out
    assert "within the budget of 50" in shown and "Failures: 0. Warnings: 0." in shown

    other = f"{site.topic}-other"
    assert "OFFRAMP_TOPIC" in doctor(site, status=1, topic=other).said("topics", "failed")
    site.kafka_server.create_topic(other, 1)
    report = doctor(site, status=1, topic=other)
    assert "OFFRAMP_TOPIC back" in report.said("offsets", "failed")
    assert f"{other}.alerts" in report.said("topics", "warning")

    position = site.state()["position"]
    set_state(site, "s.position = replace(s.position, '\"0\": ', '\"0\": 9')")
    assert "--skip-gap" in doctor(site, status=1).said("offsets", "failed")
    set_state(site, "s.position = $position", position=position)

    (sent,) = site.publish(label("m", False))
    admin = kafka.KafkaAdminClient(bootstrap_servers=site.kafka_server.bootstrap)
    with contextlib.closing(admin):
        admin.delete_records({kafka.TopicPartition(site.topic, sent.partition): sent.offset + 1})
    assert "expired before they were read" in doctor(site, status=1).said("offsets", "failed")


def test_it_tries_a_plan_and_the_next_events_and_changes_nothing(site):
    site.load(pair())
    site.publish(label("a", True), (b"a", b"{not json"))
    before = site.state(), site.lists()
    report = doctor(site, "--budget", 50)
    assert "Z is infinite" in (said := report.said("budget", "warning"))
    assert "in reach with 1 more" in said
    assert "2 events wait" in report.said("offsets", "ok")
    assert "1 of the next 2 events will be refused" in report.said("offsets", "warning")
    assert "2 have a spare, and 2 have one" in report.said("spares", "ok")
    assert (site.state(), site.lists()) == before


def test_a_budget_out_of_reach_names_what_would_help(site):
    site.load(pair(spare=0.5))
    report = doctor(site, "--budget", 50, status=1, protected_items="nobody")
    assert report.having("failed") == {"budget"}
    assert "lower τ to 0.781" in report.said("budget", "failed")
    assert "2 have a spare, and 0 have one" in report.said("spares", "warning")
    assert "'nobody'" in report.said("items", "warning")
    report = doctor(site, "--budget", 3, "--tau", 0.7, status=1, max_active=1)
    assert "max_active is 1" in report.said("budget", "failed")


def test_an_exposure_budget_is_tried_too(site):
    site.load(Graph(generate("news", 200)))
    exposure = site.state()["exposure"]
    assert "Exposure is" in doctor(site, exposure_budget=exposure + 1).said("budget", "ok")
    assert "in reach" in doctor(site, exposure_budget=exposure - 1).said("budget", "warning")
    assert "Exposure is" in doctor(site, status=1, exposure_budget=0.1).said("budget", "failed")


def test_an_exposure_that_is_low_because_visits_end_early_is_in_doubt(site):
    rankings = {"a": {"n": 1, "m": 1}, "n": {"a": 1, "end": 1}, "m": {"a": 1, "end": 1}}
    site.load(Graph(toy("a", rankings, slots=2)))
    assert "visits end early" in doctor(site, exposure_budget=10).said("budget", "warning")


def test_a_tried_budget_that_only_revolving_exits_meet_is_in_doubt(site):
    site.load(Graph(toy("a", {"a": {"n": 1}, "n": {"a": 1}}, slots=1)))
    assert "soon come back" in doctor(site, "--budget", 5).said("budget", "warning")


def test_an_outbox_fails_only_if_a_worker_is_not_emptying_it(site, monkeypatch):
    site.load(pair())
    with database_of(site.settings()) as database:
        database.rows("store/write_outbox", sequence=1, messages=['["dead", "a", {}]'] * 3)
        assert "3 messages wait" in doctor(site).said("outbox", "warning")
        with Lease(database):
            with monkeypatch.context() as patch:
                patch.setattr(storage, "OUTBOX_SECONDS", 0.3)
                assert "output topics" in doctor(site, status=1).said("outbox", "failed")
            # The worker empties the outbox while the doctor pauses between two looks at it.
            clock = SimpleNamespace(
                monotonic=time.monotonic, sleep=lambda _: empty_outbox(database, lambda sent: None)
            )
            monkeypatch.setattr(storage, "time", clock)
            (outcome,) = storage.check_outbox(database)
            assert outcome.status == "ok" and "is sending" in outcome.message


def test_damage_to_a_loaded_graph_is_all_found_in_one_go(site):
    site.load(pair())
    site.drop_indexes()
    site.cypher("MATCH (:Item {id: 'a'})-[edge {rank: 2}]->() DELETE edge")
    set_state(site, "s.heartbeat_at = datetime() - duration('PT1H'), s.paused = true")
    report = doctor(site, status=1)
    assert report.having("failed") == {"schema", "worker"}
    name = site.env["OFFRAMP_ITEM_LABEL"]
    lacking = f"lacks the constraint on {name}(id), the index on {name}(segregation), "
    assert lacking in report.said("schema", "failed")
    assert "silent for 3,6" in report.said("worker", "failed")
    assert "offramp resume" in report.said("worker", "warning")
    assert "offramp reconcile" in report.said("items", "warning")

    assert "item_label" in doctor(site, status=1, item_label="Other").said("schema", "failed")
    set_state(site, "s.phase = 'loading'")
    assert "offramp load" in doctor(site, status=1).said("items", "failed")
    set_state(site, "s.schema_version = 99")
    assert "Upgrade Offramp" in doctor(site, status=1).said("schema", "failed")


def test_it_goes_on_after_a_server_fails_and_shows_no_secret(site):
    secrets = {"neo4j_password": "s3cret", "webhook_url": "ftp://127.0.0.1/s3cret"}
    report = doctor(site, status=1, budgett=5, **secrets)
    assert "OFFRAMP_NEO4J_PASSWORD" in report.said("neo4j", "failed")
    assert "webhook_url" in report.said("settings", "failed")
    assert "Did you mean OFFRAMP_BUDGET?" in report.said("settings", "warning")
    assert report.having("ok") == {"kafka", "topics"}
    assert "s3cret" not in str(report.checks)

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        report = doctor(site, status=1, kafka_bootstrap=f"127.0.0.1:{closed.getsockname()[1]}")
    assert "OFFRAMP_KAFKA_BOOTSTRAP" in report.said("kafka", "failed")
    assert {"neo4j", "schema", "outbox"} <= report.having("ok")


def test_every_graph_of_the_settings_is_checked(site, tmp_path):
    names, config = [f"{site.graph}a", f"{site.graph}b"], tmp_path / "offramp.toml"
    config.write_text("".join(f'[graphs.{n}]\ntopic = "{n}"\nitem_label = "{n}"\n' for n in names))
    del site.env["OFFRAMP_GRAPH"]
    report = doctor(site, "--config", config)
    assert [c["graph"] for c in report.checks if c["check"] in ("neo4j", "items")] == [None, *names]


def test_settings_that_cannot_be_read_are_a_finding(tmp_path):
    (config := tmp_path / "offramp.toml").write_text("bugdet = 5\n")
    report = Report(offramp("doctor", "--json", "--config", config, status=1))
    assert "Did you mean budget?" in report.said("settings", "failed")
    assert report.having("skipped") == {"neo4j", "kafka"}

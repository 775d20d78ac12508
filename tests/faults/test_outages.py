"""Servers that go away, on a pair that is this file's own."""

import contextlib
import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import pytest

import stack
from offramp.connector.graph import Graph
from offramp.connector.kafka.topics import Cluster
from offramp.connector.retry import Unavailable
from offramp.engine.datasets.generator import generate
from offramp.worker.simulation.churn import churn
from tests.chaos.faults import MIX
from tests.chaos.trial import trial
from tests.faults.truth import Replay, group_offsets, published
from tests.faults.workers import revive
from tests.live import Site, ranking

pytestmark = [pytest.mark.servers, pytest.mark.long]
WATCHED = {"OFFRAMP_HTTP": "127.0.0.1:0", "OFFRAMP_ALERT_STALE_SECONDS": "0.5"}


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    """Neo4j has little memory for a transaction here, so that large ones must be split."""
    folder, settings = tmp_path_factory.mktemp("outages"), stack.Neo4jServer._settings
    small = {"db.memory.transaction.max": "8m"}
    with (
        patch.object(stack.Neo4jServer, "_settings", lambda *given: settings(*given) | small),
        stack.neo4j_server(folder / "neo4j") as neo4j,
        stack.kafka_server(folder / "kafka") as kafka,
    ):
        yield neo4j, kafka


@pytest.fixture
def site(servers, monkeypatch):
    servers[1].start()
    with contextlib.closing(Site(*servers)) as site:
        for name, value in site.env.items():
            monkeypatch.setenv(name, value)
        yield site
        servers[0].start()  # Kafka is left down, which spares the last test its start.


@pytest.mark.timeout(900)
def test_one_fault_of_each_kind_under_load(site, tmp_path):
    figures = trial(site, tmp_path, faults=len(MIX), items=500, seed=0, escape=3)
    assert len(figures["faults"]) == len(MIX) and figures["epochs"] > 4


def test_a_transaction_too_large_for_neo4j_is_split(site, caplog):
    catalogue = generate("video", 1000)
    site.load(Graph(catalogue))
    assert "short of memory for a transaction" in caplog.text
    events = list(itertools.islice(churn(catalogue), 600))
    site.publish(*events, *(ranking(name, "1", "2") for name in catalogue.ids))
    assert "Writing at most" in site.run("--mode", "observe").err
    Replay(catalogue).take(published(site)).check(site)


def test_a_log_that_was_truncated_and_written_again_is_noticed_by_its_leader_epoch(site):
    (first,) = site.publish(ranking("a", "kept"))
    (segment,) = (site.kafka_server.folder / "data").glob(f"{site.topic}-{first.partition}/*.log")
    size = segment.stat().st_size
    site.publish(ranking("a", "lost"))
    site.run("--mode", "observe")
    site.kafka_server.kill()
    os.truncate(segment, size)  # As after a crash with unflushed writes, or an unclean election.
    revive(site)
    site.publish(ranking("a", "first new"), ranking("a", "second new"))

    said = " ".join(site.run("--mode", "observe", status=1).err.split())
    assert "read up to offset 2, and has been truncated at 1" in said and "--skip-gap" in said
    assert site.served() == {"a": ["lost"]}
    site.run("--mode", "observe", "--skip-gap")
    assert site.served() == {"a": ["second new"]} and site.state()["events"] == 4


@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", ["neo4j_server", "kafka_server"])
def test_an_outage_is_told_and_outlasted_and_does_not_hold_up_sigterm(site, replay, start, name):
    worker = start(**WATCHED)
    apart = (f"OFFRAMP_{setting}" for setting in ("GRAPH", "ITEM_LABEL", "TOPIC", "KAFKA_GROUP"))
    leaver = start(**dict.fromkeys(apart, name))
    site.publish(ranking("a", "1"))
    worker.applied(1)
    worker.until(lambda: worker.get("/readyz")[0] == 200)
    status, page = worker.get("/")
    assert status == 200 and "<svg" in page
    worker.until(lambda: 'offramp_events_total{graph="default"} 1.0' in worker.get("/metrics")[1])
    leaver.said("Serving")
    epoch = site.state()["epoch"]

    getattr(site, name).kill()
    late = start()
    worker.said("Alert stale firing")
    assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
    worker.until(lambda: 'kind="stale"} 1.0' in worker.get("/metrics")[1])
    assert worker.get("/")[0] == (503 if name == "neo4j_server" else 200)
    leaver.terminate()
    late.said("is not available")
    late.terminate()

    revive(site)
    site.publish(ranking("a", "2"), (None, b"bad"))
    worker.applied(3)
    worker.until(lambda: worker.get("/readyz")[0] == 200 and group_offsets(site) == 3)
    worker.said("Alert stale resolved")
    replay.take(published(site)).check(site)
    replay.check_messages(site)
    told = {alert["status"] for alert in site.messages("alerts") if alert["kind"] == "stale"}
    assert told == {"firing", "resolved"} and site.state()["epoch"] == epoch


def test_a_broker_that_shuts_down_in_good_order_is_only_away(site):
    """For a moment it still answers, and says that the partitions have no leader."""
    with contextlib.closing(Cluster(site.settings())) as cluster, ThreadPoolExecutor() as pool:
        assert cluster.describe(site.topic)
        stopped = pool.submit(site.kafka_server.stop)
        with pytest.raises(Unavailable):
            while cluster.describe(site.topic):
                pass
        stopped.result()

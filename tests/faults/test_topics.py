"""Topics as people really run them: compacted, apart for labels, and feeding a serving store."""

import contextlib
import json
import time
from datetime import UTC, datetime

import pytest

from offramp.api import Producer
from offramp.connector.kafka.routes import Route
from offramp.connector.kafka.sink import Sink
from offramp.engine.errors import OfframpError
from offramp.worker.storage import feeds as served_feed
from tests.commands import offramp
from tests.faults.truth import admin, check_served_topic, group_offsets
from tests.live import eventually, label, ranking, records
from tests.own_site import own_site
from tests.toys import write_graph
from tests.worker.harness import clique, cliques

EAGER_COMPACTION = {
    "cleanup.policy": "compact",
    "segment.ms": "100",
    "min.cleanable.dirty.ratio": "0",
    "max.compaction.lag.ms": "100",
}
HARMFUL = [f"h{n}" for n in range(4)]


def create_compacted(site, name):
    with admin(site) as client:
        options = {"num_partitions": 1, "configs": EAGER_COMPACTION}
        client.create_topics({name: options}, wait_for_metadata=True)
    return name


def await_compaction(site, topic, filler):
    """The broker cleans only closed segments, and closes one when a later record comes."""

    def compacted():
        keys = [r.key for r in records(site.kafka_server, topic) if r.key != b"filler"]
        site.publish(filler, topic=topic)
        return len(keys) == len(set(keys))

    eventually(compacted, 240)


def rebuilt(site, **settings):
    return own_site(site.neo4j_server, site.kafka_server, f"{site.graph}_again", **settings)


def contents(site):
    labels = site.cypher("MATCH (i:Item) WHERE i.harmful IS NOT NULL RETURN i.id, i.harmful")
    return site.lists(), {row["i.id"]: row["i.harmful"] for row in labels}, site.verify()


def test_a_graph_rebuilt_from_compacted_topics_equals_the_one_built_live(
    site, tmp_path, monkeypatch
):
    lists, labels = (create_compacted(site, f"{site.topic}-{n}") for n in ("lists", "labels"))
    monkeypatch.setenv("OFFRAMP_TOPIC", lists)
    monkeypatch.setenv("OFFRAMP_LABEL_TOPICS", labels)
    log = tmp_path / "events.jsonl"
    events = [*(label(name, True) for name in [*HARMFUL, "n0", "n1"]), *clique(exits=4)]
    log.write_text("\n".join(map(json.dumps, events)))
    offramp("publish", log)
    site.run("--mode", "observe", "--slots", 3)

    with Producer() as producer:
        producer.send_label("n0", False)
        producer.send_delete("n2")
    site.publish(*clique(exits=1), topic=lists)
    site.publish((b"n1", None), ranking("h0", "n1"), topic=labels)
    assert offramp("status", "--json").json["lag"] == 8
    site.run("--mode", "observe")
    assert (
        group_offsets(site, labels) == 9
        and "on a label topic" in site.messages("dead", lists)[0]["reason"]
    )
    site.publish(label("h0", True), ranking("filler", "n0"), topic=labels)
    await_compaction(site, lists, ranking("filler", "n0"))
    await_compaction(site, labels, label("filler", False))
    site.run("--mode", "observe")
    live = contents(site)
    assert "n1" not in live[1] and live[2] > 10, "a tombstone withdraws the label, and no more"

    with rebuilt(site, topic=lists, label_topics=labels) as again:
        (end,) = again.offramp(
            "run", "--until-idle", "--json", "--mode", "observe", "--slots", 3
        ).json["graphs"]
        assert contents(again) == live and end["events"] < site.state()["events"]
        assert "compacted_labels" not in str(end["doubts"])


def test_on_one_compacted_topic_the_danger_is_named_and_offramps_producers_avoid_it(site):
    topic = create_compacted(site, f"{site.topic}-all")
    with Producer(topic=topic) as producer:
        producer.send_label("h0", True)
    site.publish(
        label("h1", True), label("h2", True), *clique(exits=1), label("h3", True), topic=topic
    )
    await_compaction(site, topic, ranking("filler", "n0"))
    with rebuilt(site, topic=topic) as again:
        assert "label_topics" in again.offramp("doctor").out
        run = again.offramp("run", "--until-idle", "--budget", 8, "--slots", 3)
        assert "is compacted" in run.err and "IN DOUBT" in run.out and "compacted_labels" in run.out
        assert contents(again)[1] == {"h0": True, "h3": True}


def test_as_of_passes_over_the_events_that_the_files_already_hold(site, tmp_path):
    files = tmp_path / "items.csv", tmp_path / "edges.csv"
    write_graph(cliques("h"), *files)
    now = time.time()

    def publish_at(seconds_ago, event):
        site.publish(event, timestamp_ms=int(1000 * (now - seconds_ago)))

    publish_at(7200, ranking("h0", "old"))
    publish_at(60, ranking("h1", "new"))
    publish_at(7200, ranking("h1", "old and late"))
    assert "play 3 earlier events" in offramp("load", *files, "--slots", 3).err

    an_hour_ago = datetime.fromtimestamp(now - 3600, UTC).isoformat()
    assert "earlier events" not in offramp("load", *files, "--slots", 3, "--as-of", an_hour_ago).err
    site.run("--mode", "observe")
    assert (site.served()["h0"], site.served()["h1"]) == (["h1", "h2", "n0"], ["new"])

    offramp("load", *files, "--slots", 3, "--replace", "--as-of", "now")
    assert offramp("status", "--json").json["lag"] == 0
    assert "still to come" in offramp("load", *files, "--as-of", "2999-01-01", status=2).err


def test_the_served_topic_is_filled_and_follows_events_rollbacks_and_loads(
    site, tmp_path, monkeypatch
):
    monkeypatch.setattr(served_feed, "LISTS_A_CYCLE", 5)
    site.load(cliques("h", "g"))
    site.run("--budget", 8)
    monkeypatch.setenv("OFFRAMP_SERVED_TOPIC", served := f"{site.topic}-served")
    site.publish(*clique("h"), (b"g3", None))
    site.run("--budget", 8)
    last = check_served_topic(site, served)
    assert last["g3"] is None and "replaces" in json.dumps(last)
    assert "does not seem to be compacted" not in offramp("doctor").out

    monkeypatch.delenv("OFFRAMP_SERVED_TOPIC")
    offramp("rollback", "--all")
    assert "replaces" not in json.dumps(check_served_topic(site, served))

    monkeypatch.setenv("OFFRAMP_SERVED_TOPIC", served)
    write_graph(cliques("k"), *(files := (tmp_path / "items.csv", tmp_path / "edges.csv")))
    offramp("load", *files, "--slots", 3, "--replace", "--as-of", "now")
    site.run("--budget", 8)
    assert check_served_topic(site, served)["h0"] is None

    with admin(site) as client:
        client.delete_topics([served])
        eventually(lambda: served not in client.list_topics())
    offramp("republish")
    site.run("--budget", 8)
    assert check_served_topic(site, served).keys() > site.served().keys()


def test_a_relay_that_wakes_up_late_cannot_leave_an_older_list_as_the_last(site):
    def sink():
        return contextlib.closing(Sink(site.settings(), transactional_id=site.topic))

    route = Route(site.topic, b"a")
    with sink() as frozen:
        frozen.send([(route, b"1")])
        with sink() as successor:
            successor.send([(route, b"2"), (route, b"3")])
        with pytest.raises(OfframpError):
            frozen.send([(route, b"2")])
    assert [record.value for record in records(site.kafka_server, site.topic)] == [b"1", b"2", b"3"]

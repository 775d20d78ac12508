"""What waiting cannot mend ends the worker, with the remedy and nothing applied."""

import contextlib

import kafka
import pytest

from tests.faults.truth import admin
from tests.live import eventually, ranking

OBSERVE = "--mode", "observe"


def stop(site, status=1):
    said = site.run(*OBSERVE, status=status).err
    assert "Traceback" not in said
    return " ".join(said.split())


def test_expired_offsets_name_the_gap_and_can_be_skipped(site):
    site.publish(ranking("a", "first"))
    site.run(*OBSERVE)
    _, lost = site.publish(ranking("a", "lost"), ranking("a", "lost too"))
    site.publish(ranking("a", "kept"))
    with admin(site) as client:
        client.delete_records({kafka.TopicPartition(site.topic, lost.partition): 3})
    said = stop(site)
    assert f"offsets 1 to 2 of partition {lost.partition}" in said and "--skip-gap" in said
    assert site.served() == {"a": ["first"]}

    assert "offsets 1 to 2" in site.run(*OBSERVE, "--skip-gap").err
    site.run(*OBSERVE)
    assert site.served() == {"a": ["kept"]} and site.state()["events"] == 2


def test_a_recreated_topic_is_noticed_even_when_it_is_longer(site):
    site.publish(ranking("a", "old"))
    site.run(*OBSERVE)
    with admin(site) as client:
        client.delete_topics([site.topic])
        eventually(lambda: site.topic not in client.list_topics())
    site.kafka_server.create_topic(site.topic, 2)
    site.publish(ranking("a", "new"), ranking("a", "newer"))
    said = stop(site)
    assert "deleted and created again" in said and "--skip-gap" in said
    assert site.served() == {"a": ["old"]}

    site.run(*OBSERVE, "--skip-gap")
    assert site.served() == {"a": ["newer"]} and site.state()["events"] == 3


def test_another_topic_is_taken_only_when_asked(site, monkeypatch):
    site.publish(ranking("a", "old"))
    site.run(*OBSERVE)
    site.topic += "-next"
    site.kafka_server.create_topic(site.topic)
    site.publish(ranking("a", "new"))
    monkeypatch.setenv("OFFRAMP_TOPIC", site.topic)
    assert "Set OFFRAMP_TOPIC back" in stop(site)
    site.run(*OBSERVE, "--skip-gap")
    assert site.served() == {"a": ["new"]}


@pytest.mark.parametrize(
    ("damage", "remedy"),
    [("schema_version = 99", "Upgrade Offramp"), ("phase = 'loading'", "offramp load")],
)
def test_nothing_is_consumed_without_a_state_that_loads(site, replay, damage, remedy):
    site.publish(ranking("a", "b"))
    site.cypher(f"MATCH (s:OfframpState {{graph: $graph}}) SET s.{damage}")
    assert remedy in stop(site)
    assert site.state()["events"] == 0 and "a" not in site.lists()


def test_an_unknown_database(site, monkeypatch):
    monkeypatch.setenv("OFFRAMP_NEO4J_DATABASE", "nowhere")
    assert "Check OFFRAMP_NEO4J_DATABASE" in stop(site)


def test_a_group_that_another_program_uses(site):
    other = kafka.KafkaConsumer(
        site.topic,
        bootstrap_servers=site.kafka_server.bootstrap,
        group_id=site.env["OFFRAMP_KAFKA_GROUP"],
    )
    with contextlib.closing(other):
        # kafka-python joins anew after a join that outlasts a poll, so short polls may never do.
        eventually(lambda: other.poll(10_000) or other.assignment())
        assert "Set OFFRAMP_KAFKA_GROUP" in stop(site)

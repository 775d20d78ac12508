"""What producers and brokers really send."""

import contextlib
import json

import kafka

from tests.faults.truth import admin, group_offsets, outbox
from tests.live import eventually, label, ranking

OBSERVE = "--mode", "observe"


def raw(event):
    return json.dumps(event).encode()


def test_only_the_bad_records_of_a_batch_are_refused_and_none_silently(site):
    bad = [b"\xff\x00 not text", b'{"type": "list"', b"\0\0\0\0\x07\x02a", raw({"type": "label"})]
    sent = site.publish(
        ranking("a", "b", "c", "gone"),
        *((b"a", value) for value in bad),
        (b"b", b"\0\0\0\0\x07" + raw(ranking("b", "a"))),
        (b"c", raw({"schema": {"type": "struct"}, "payload": ranking("c", "b")})),
        (b"gone", None),
        ranking("d", "a", version=9),
        ranking("d", "b", version=8),
    )
    site.run(*OBSERVE)
    assert site.served() == {"a": ["b", "c"], "b": ["a"], "c": ["b"], "d": ["a"]}
    dead = site.messages("dead")
    assert [m["id"] for m in dead] == [f"{site.topic}:{r.partition}:{r.offset}" for r in sent[1:5]]
    assert all(message["reason"] for message in dead)

    site.run(*OBSERVE)
    assert (site.state()["events"], site.state()["rejected"]) == (10, 4)
    assert site.messages("dead") == dead


def test_all_four_codecs(site):
    codecs = "gzip", "snappy", "lz4", "zstd"
    for codec in codecs:
        # The producer leaves a batch as it is unless compressing shrinks it.
        site.publish(ranking(codec, "a", padding="x" * 2000), compression_type=codec)
    site.run(*OBSERVE)
    assert site.served() == {codec: ["a"] for codec in codecs}


def test_aborted_and_open_transactions_are_not_read_and_their_gaps_are_passed(site):
    producer = kafka.KafkaProducer(
        bootstrap_servers=site.kafka_server.bootstrap, transactional_id=site.topic
    )

    def begin(item):
        producer.begin_transaction()
        producer.send(site.topic, raw(ranking(item, "a")), partition=0).get(60)

    def settled(end):
        part, level = kafka.TopicPartition(site.topic, 0), kafka.IsolationLevel.READ_COMMITTED
        with admin(site) as client:
            ends = client.list_partition_offsets({part: kafka.OffsetSpec.LATEST}, level)
        return ends[part].offset == end

    with contextlib.closing(producer):
        producer.init_transactions()
        begin("committed")
        producer.commit_transaction()
        begin("aborted")
        producer.abort_transaction()
        begin("late")
        eventually(lambda: settled(4))
        site.run(*OBSERVE)
        assert site.served().keys() == {"committed"} and group_offsets(site) == 4
        producer.commit_transaction()
    eventually(lambda: settled(6))
    site.run(*OBSERVE)
    assert site.served().keys() == {"committed", "late"}
    assert site.state()["events"] == 2 and group_offsets(site) == 6


def test_a_running_worker_picks_up_partitions_and_stops_for_a_deleted_topic(site, start):
    worker = start(OFFRAMP_KAFKA_CLIENT="topic.metadata.propagation.max.ms=500")
    site.publish(label("a", False))
    worker.applied(1)
    with admin(site) as client:
        client.create_partitions({site.topic: 4})
        eventually(lambda: len(client.describe_topics([site.topic])[0]["partitions"]) == 4)
        sent = site.publish(*(ranking(f"item-{number}", "a") for number in range(30)))
        assert {record.partition for record in sent} == {0, 1, 2, 3}
        worker.applied(31)
        worker.until(lambda: group_offsets(site) == 31)
        client.delete_topics([site.topic])
    assert f"The topic {site.topic} was deleted" in worker.ends(1)


def test_a_flood_of_large_bad_records_reaches_the_dead_letters(site):
    site.publish(*[(b"big", b"\x01" * 900_000)] * 20, ranking("a", "b"))
    site.run(*OBSERVE)
    assert site.served() == {"a": ["b"]}
    assert [message["truncated"] for message in site.messages("dead")] == [True] * 20


def test_messages_that_their_topic_refuses_wait_while_events_go_on(site):
    dead = f"{site.topic}.dead"
    with admin(site) as client:
        narrow = {"num_partitions": 1, "configs": {"max.message.bytes": "2000"}}
        client.create_topics({dead: narrow}, wait_for_metadata=True)
        site.publish((None, b"?" * 5000), ranking("a", "b"))
        assert "max.message.bytes" in site.run(*OBSERVE).err
        assert site.served() == {"a": ["b"]} and outbox(site)
        client.delete_topics([dead])
        eventually(lambda: dead not in client.list_topics())
    site.run(*OBSERVE)
    assert len({message["id"] for message in site.messages("dead")}) == 1 and not outbox(site)

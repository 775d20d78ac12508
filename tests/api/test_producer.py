import json
import uuid
from contextlib import closing

import numpy as np
import pytest
from kafka import KafkaAdminClient

from offramp.api import InputError, OfframpError, Producer
from tests.live import records


@pytest.fixture
def topic(kafka_server):
    kafka_server.create_topic(name := f"api-{uuid.uuid4().hex}")
    return name


def received(server, topic):
    return [(record.key, json.loads(record.value)) for record in records(server, topic)]


def test_events_arrive_in_order_keyed_by_their_item(kafka_server, topic, monkeypatch):
    monkeypatch.setenv("OFFRAMP_KAFKA_BOOTSTRAP", kafka_server.bootstrap)
    monkeypatch.setenv("OFFRAMP_TOPIC", topic)
    with Producer() as producer:
        producer.send_list("é", [("b", 0.75), (np.int64(7), np.float32(0.5))], version=17)
        producer.send_list(42, np.array(["b"]))
        producer.send_list("a", {"b": 1})
        producer.send_label("b", np.True_)
        producer.send_label("b", 0.25)
        producer.send_delete("007")
    scored = [{"item": "b", "score": 0.75}, {"item": "7", "score": 0.5}]
    assert received(kafka_server, topic) == [
        ("é".encode(), {"type": "list", "item": "é", "version": 17, "recommendations": scored}),
        (b"42", {"type": "list", "item": "42", "recommendations": [{"item": "b"}]}),
        (b"a", {"type": "list", "item": "a", "recommendations": [{"item": "b", "score": 1}]}),
        (b"b", {"type": "label", "item": "b", "harmful": True}),
        (b"b", {"type": "label", "item": "b", "harm": 0.25}),
        (b"007", {"type": "delete", "item": "007"}),
    ]


def test_an_event_that_the_worker_would_refuse_is_not_sent(kafka_server, topic):
    with Producer(kafka_server.bootstrap, topic) as producer:
        for more in {"clicks": [1, 2]}, {"clicks": [-1]}, {"traffic": float("nan")}:
            with pytest.raises(InputError):
                producer.send_list("a", ["b"], **more)
        for send, *arguments in [
            (producer.send_list, "a", [("b", float("nan"))]),
            (producer.send_list, "a", [("b", 1e200)]),
            (producer.send_list, "a", "bcd"),
            (producer.send_label, "a", "no"),
            (producer.send_label, "a", float("nan")),
            (producer.send_label, "a", 2),
            (producer.send_delete, ""),
            (producer.send_delete, object()),
        ]:
            with pytest.raises(InputError):
                send(*arguments)
    assert received(kafka_server, topic) == []


def test_an_event_that_the_broker_refuses_is_reported(kafka_server):
    topic = f"api-{uuid.uuid4().hex}"
    with closing(KafkaAdminClient(bootstrap_servers=kafka_server.bootstrap)) as admin:
        small = {"num_partitions": 1, "configs": {"max.message.bytes": "200"}}
        admin.create_topics({topic: small}, wait_for_metadata=True)
    # A new topic may take an event or two before its limit holds.
    taken = 0
    with pytest.raises(OfframpError, match="1 event did not reach"):
        while taken < 20:
            with Producer(kafka_server.bootstrap, topic) as producer:
                producer.send_delete("x" * 500)
            taken += 1
    assert len(received(kafka_server, topic)) == taken


def test_a_topic_that_does_not_exist_is_not_created(kafka_server):
    with pytest.raises(OfframpError, match="no topic 'misspelt'"):
        Producer(kafka_server.bootstrap, "misspelt")

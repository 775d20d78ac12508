"""Keys under which compaction keeps every event that counts."""

from kafka.partitioner.default import murmur2

from offramp.connector.ingest.events.types import LabelEvent, ListEvent
from offramp.connector.kafka.routes import route
from offramp.connector.kafka.topics import Topic
from offramp.connector.settings import Topics


def compacted(partitions):
    return Topic(id=None, spans=dict.fromkeys(range(partitions), (0, 0)), compacted=True)


def test_no_verdict_erases_another_and_all_share_their_item_s_partition():
    whose = [("model", "hoax"), ("model", "spam"), ("desk", "hoax"), ("desk", None), (None, "hoax")]
    verdicts = [LabelEvent(item="a", harmful=True, labeller=w, category=c) for w, c in whose]
    for topics, count in (Topics(), 7), (Topics(label_topics="labels"), 11):
        routes = [route(each, topics, compacted(7), compacted(11)) for each in verdicts]
        ranking = route(ListEvent(item="a", recommendations=[]), topics, compacted(7))
        assert len({each.key for each in (*routes, ranking)}) == len(whose) + 1
        assert {each.partition for each in routes} == {(murmur2(b"a") & 0x7FFFFFFF) % count}

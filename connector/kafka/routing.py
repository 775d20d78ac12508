"""Where an event is sent, so that compaction never lets a list and a label erase each other."""

from typing import NamedTuple

from kafka.partitioner.default import murmur2

from offramp.connector.ingest.events.types import Event, LabelEvent
from offramp.connector.kafka.topics import Topic
from offramp.connector.settings import Topics

_LABEL_PREFIX = b"label:"


class Route(NamedTuple):
    topic: str
    key: bytes | None
    partition: int | None = None


def route(event: Event, topics: Topics, described: Topic | None) -> Route:
    """Key an event by its item. A label goes to the first label topic, if there is one.

    Otherwise, on a compacted topic, a label gets a key of its own. It stays in its item's
    partition, behind any labels that were sent under the item's key.
    """
    key = str(event.item).encode()
    if isinstance(event, LabelEvent) and topics.label_topics:
        return Route(topics.label_topics[0], key)
    if isinstance(event, LabelEvent) and described and described.compacted:
        partition = (murmur2(key) & 0x7FFFFFFF) % len(described.spans)
        return Route(topics.topic, _LABEL_PREFIX + key, partition)
    return Route(topics.topic, key)


def compaction_warning(topics: Topics, described: Topic | None) -> str | None:
    if not described or not described.compacted or topics.label_topics:
        return None
    return (
        f"The topic {topics.topic} is compacted, so a list erases a label with the same key, and a "
        "graph that is rebuilt from it would lack labels. Send labels to a topic of their own, and "
        "name it in label_topics."
    )

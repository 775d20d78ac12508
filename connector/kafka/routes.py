"""Where an event is sent, so that compaction never lets a list and a label erase each other."""

import json
from typing import NamedTuple

from kafka.partitioner.default import murmur2

from offramp.connector.ingest.events.types import DeleteEvent, Event, LabelEvent, ListEvent
from offramp.connector.kafka.topics import Topic
from offramp.connector.settings import Topics


class Route(NamedTuple):
    topic: str
    key: bytes | None
    partition: int | None = None


def route(
    event: Event, topics: Topics, described: Topic | None, label_topic: Topic | None = None
) -> Route:
    """Key an event by its item. A label goes to the first label topic, if there is one.

    On a compacted topic, whatever must survive beside an item's other events gets a key of its
    own: a label, each labeller's verdict in each category, and the attributes. It stays in its
    item's partition, behind any that were sent under the item's key. `described` is the input
    topic, and `label_topic` the first label topic.
    """
    item, apart = str(event.item), isinstance(event, LabelEvent) and bool(topics.label_topics)
    name, topic = (topics.label_topics[0], label_topic) if apart else (topics.topic, described)
    whose = [event.labeller, event.category] if isinstance(event, LabelEvent) else []
    if isinstance(event, ListEvent | DeleteEvent) or (apart and not any(whose)):
        return Route(name, item.encode())
    if not (apart or (topic and topic.compacted)):
        return Route(name, item.encode())
    kind = "label" if isinstance(event, LabelEvent) else "item"
    key = json.dumps([item, *whose]) if any(whose) else f"{kind}:{item}"
    partition = (murmur2(item.encode()) & 0x7FFFFFFF) % len(topic.spans) if topic else None
    return Route(name, key.encode(), partition)


def compaction_warning(topics: Topics, described: Topic | None) -> str | None:
    if not described or not described.compacted or topics.label_topics:
        return None
    return (
        f"The topic {topics.topic} is compacted, so a list erases a label with the same key, and a "
        "graph that is rebuilt from it would lack labels. Send labels to a topic of their own, and "
        "name it in label_topics."
    )

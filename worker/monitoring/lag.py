"""Counting the events that wait for a graph, from outside its worker."""

from contextlib import closing

from offramp.connector.ingest.events.batch import Position
from offramp.connector.kafka.topics import Cluster
from offramp.connector.store.state import Inputs, State
from offramp.worker.config.settings import Settings


def uses_kafka(settings: Settings, state: State) -> bool:
    """False for a site that has only snapshots, whose commands must not wait for brokers."""
    given = "kafka_bootstrap" in settings.model_fields_set
    return bool(given or state.inputs.position or state.feeds.any)


def lag_of(settings: Settings, inputs: Inputs) -> int | None:
    """Events not yet applied, by Kafka's own count. None if the topic is not there."""
    stored = [inputs.position or Position(topic=settings.topic), *inputs.label_positions]
    positions = {name: Position(topic=name) for name in settings.label_topics}
    lag = 0
    with closing(Cluster(settings)) as cluster:
        for name, position in (positions | {p.topic: p for p in stored}).items():
            if (topic := cluster.describe(name)) is None:
                return None
            start = cluster.offsets_at(name, topic, inputs.as_of) if inputs.as_of else {}
            lag += topic.lag(start | (position.offsets if position.topic_id == topic.id else {}))
    return lag

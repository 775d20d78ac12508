"""An event log into a topic."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from offramp.connector.ingest.events.decoder import BadEvent, Decoder
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.kafka.routes import Route, route
from offramp.connector.kafka.sink import Sink
from offramp.connector.kafka.topics import Cluster
from offramp.connector.settings import KafkaSettings, Topics


def publish(
    settings: KafkaSettings,
    topics: Topics,
    events: Iterable[tuple[int, bytes]],
    refused: Callable[[int, str], None] = lambda line, reason: None,
    decoder: Decoder | None = None,
) -> None:
    """Send (line, JSON) pairs as they are, keyed by item. Missing topics are created.

    An event that the worker will refuse is reported and sent too, so that it becomes a dead letter.
    """
    decode = (decoder or Decoder(EventSettings())).events
    with closing(Cluster(settings)) as cluster:
        cluster.create_missing(topics.inputs()[:2], compacted=topics.label_topics)
        described = [cluster.describe(name) for name in topics.inputs()[:2]]

    def records() -> Iterator[tuple[Route, bytes]]:
        for line, value in events:
            decoded = []
            try:
                decoded = decode(None, value)
            except BadEvent as refusal:
                refused(line, str(refusal))
            # A record that holds both a list and a label goes where the list does.
            routes = [route(event, topics, *described) for event in decoded]
            plain = (r for r in routes if r.topic == topics.topic and r.partition is None)
            yield next(plain, routes[0] if routes else Route(topics.topic, None)), value

    with closing(Sink(settings)) as sink:
        sink.send(records())

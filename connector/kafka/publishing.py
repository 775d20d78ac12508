"""An event log into a topic."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from offramp.connector.events.decoder import BadEvent, Decoder
from offramp.connector.events.settings import EventSettings
from offramp.connector.kafka.sink import Sink
from offramp.connector.kafka.topics import Cluster
from offramp.connector.settings import KafkaSettings


def publish(
    settings: KafkaSettings,
    topic: str,
    events: Iterable[tuple[int, bytes]],
    refused: Callable[[int, str], None] = lambda line, reason: None,
    decoder: Decoder | None = None,
) -> None:
    """Send (line, JSON) pairs as they are, keyed by item. The topic is created if it is missing.

    An event that the worker will refuse is reported and sent too, so that it becomes a dead letter.
    """
    decode = (decoder or Decoder(EventSettings())).events

    def records() -> Iterator[tuple[str, bytes | None, bytes]]:
        for line, value in events:
            try:
                decoded = decode(None, value)
                yield topic, str(decoded[0].item).encode() if decoded else None, value
            except BadEvent as refusal:
                refused(line, str(refusal))
                yield topic, None, value

    with closing(Cluster(settings)) as cluster:
        cluster.create_missing([topic])
    with closing(Sink(settings)) as sink:
        sink.send(records())

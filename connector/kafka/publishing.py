"""An event log into a topic."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from offramp.connector.events.decoder import BadEvent, decode
from offramp.connector.kafka.sink import Sink
from offramp.connector.kafka.topics import Cluster
from offramp.connector.settings import KafkaSettings


def publish(
    settings: KafkaSettings,
    topic: str,
    events: Iterable[tuple[int, bytes]],
    refused: Callable[[int, str], None] = lambda line, reason: None,
) -> None:
    """Send (line, JSON) pairs as they are, keyed by item. The topic is created if it is missing.

    An event that the worker will refuse is reported and sent too, so that it becomes a dead letter.
    """

    def records() -> Iterator[tuple[str, bytes | None, bytes]]:
        for line, value in events:
            try:
                yield topic, str(decode(None, value).item).encode(), value
            except BadEvent as refusal:
                refused(line, str(refusal))
                yield topic, None, value

    with closing(Cluster(settings)) as cluster:
        cluster.create_missing([topic])
    with closing(Sink(settings)) as sink:
        sink.send(records())

"""One graph's events, from the offsets that its store holds."""

import logging
import time
from dataclasses import replace

from kafka import KafkaConsumer, TopicPartition, errors

from offramp.connector.events.batch import Batch, Record
from offramp.connector.kafka import clients
from offramp.connector.kafka.topics import Cluster, Topic
from offramp.connector.retry import Unavailable
from offramp.connector.settings import KafkaSettings
from offramp.connector.store.state import Position
from offramp.engine.errors import OfframpError

log = logging.getLogger(__name__)

BATCH_EVENTS = 5_000
_BATCH_BYTES = 16_000_000
_POLL_EVENTS = 250
_CHECK_SECONDS = 1.0
_REMEDY = (
    "Load a fresh export with `offramp load --replace`, or accept the loss and go on from the "
    "oldest event with `offramp run --skip-gap`."
)


class Source:
    """Reads all partitions of a topic. While Kafka is away, batches are empty and say so."""

    def __init__(
        self, settings: KafkaSettings, topic: str, stored: Position | None, *, skip_gap: bool
    ) -> None:
        self._settings, self._name = settings, topic
        self._position = stored or Position(topic=topic)
        self._skip_gap = skip_gap
        self._cluster: Cluster | None = None
        self._consumer: KafkaConsumer | None = None
        self._topic = Topic(id=None, spans={})
        self._checked_at = 0.0
        self._away_since: float | None = None

    def take(self, seconds: float) -> Batch:
        """The next records, after waiting at most about this long for the first."""
        began = time.monotonic()
        try:
            with clients.explained(self._settings):
                records = self._fetch(seconds)
            self._away_since = None
        except Unavailable as away:
            if self._away_since is None:
                log.warning("%s Trying again.", away)
                self._away_since = began
            self.close()
            time.sleep(seconds)
            records = []
        return Batch(
            records=records,
            position=self._position,
            lag=self._topic.lag(self._position.offsets),
            away_seconds=time.monotonic() - self._away_since if self._away_since else 0.0,
        )

    def close(self) -> None:
        if self._consumer:
            self._consumer.close(timeout_ms=1000)
        if self._cluster:
            self._cluster.close()
        self._consumer = self._cluster = None

    def _fetch(self, seconds: float) -> list[Record]:
        if not self._consumer:
            self._cluster = Cluster(self._settings)
            self._consumer = clients.consumer(
                self._settings, fetch_max_bytes=_BATCH_BYTES, max_partition_fetch_bytes=4_000_000
            )
            self._checked_at = 0.0
        if time.monotonic() - self._checked_at > min(_CHECK_SECONDS, seconds):
            self._check_topic(self._consumer)
        try:
            return self._poll(self._consumer, seconds)
        except (errors.OffsetOutOfRangeError, errors.LogTruncationError):
            self._check_topic(self._consumer)
            raise OfframpError(
                f"The topic {self._name} has lost events that were already applied. {_REMEDY}"
            ) from None

    def _poll(self, consumer: KafkaConsumer, seconds: float) -> list[Record]:
        records: list[Record] = []
        size = 0
        while len(records) < BATCH_EVENTS and size < _BATCH_BYTES:
            polled = consumer.poll(10 if records else seconds * 1000, _POLL_EVENTS)
            for part in polled.values():
                records += (Record(r.partition, r.offset, r.key, r.value) for r in part)
                size += sum(r.serialized_value_size for r in part)
            # A trickle would otherwise hold the batch open until it is full.
            if not polled or not self._behind(consumer):
                break
        # The consumer's position also passes the gaps that compaction and transactions leave.
        offsets = {p.partition: consumer.position(p, 1000) for p in consumer.assignment()}
        if None in offsets.values():
            raise errors.KafkaTimeoutError
        self._position = replace(self._position, offsets=offsets)
        return records

    def _behind(self, consumer: KafkaConsumer) -> bool:
        return any(
            (consumer.highwater(p) or 0) > (consumer.position(p, 1000) or 0)
            for p in consumer.assignment()
        )

    def _check_topic(self, consumer: KafkaConsumer) -> None:
        """Check that the offsets still mean what they meant, and pick up new partitions."""
        assert self._cluster
        topic = self._cluster.describe(self._name)
        if topic is None:
            raise OfframpError(f"The topic {self._name} was deleted. Create it again. {_REMEDY}")
        offsets = self._resume(topic)
        if offsets != self._position.offsets or not consumer.assignment():
            partitions = [TopicPartition(self._name, number) for number in offsets]
            consumer.assign(partitions)
            for partition in partitions:
                consumer.seek(partition, offsets[partition.partition])
        self._position = Position(topic=self._name, topic_id=topic.id, offsets=offsets)
        self._topic, self._checked_at, self._skip_gap = topic, time.monotonic(), False

    def _resume(self, topic: Topic) -> dict[int, int]:
        known, gaps = dict(self._position.offsets), []
        if known and self._position.topic != self._name:
            stored = self._position.topic
            if not self._skip_gap:
                raise OfframpError(
                    f"The graph was fed from the topic {stored}, not {self._name}. Set "
                    "OFFRAMP_TOPIC back, or go on from the new topic's oldest event with "
                    "`offramp run --skip-gap`."
                )
            gaps.append(f"The stored offsets are of the topic {stored}")
            known = {}
        elif known and self._position.topic_id not in (None, topic.id):
            gaps.append(f"The topic {self._name} was deleted and created again")
            known = {}
        for number, (first, end) in topic.spans.items():
            offset = known.get(number, first)
            if offset < first:
                lost = f"offsets {offset} to {first - 1} of partition {number}"
                gaps.append(f"In the topic {self._name}, {lost} expired before they were read")
            if offset < first or (self._skip_gap and offset > end):
                del known[number]
        if gaps and not self._skip_gap:
            raise OfframpError(f"{gaps[0]}. {_REMEDY}")
        for gap in gaps:
            log.warning("%s. Going on from the oldest event.", gap)
        return {number: known.get(number, first) for number, (first, _) in topic.spans.items()}

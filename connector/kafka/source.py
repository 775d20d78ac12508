"""One graph's events, from the offsets that its store holds."""

import logging
import time
from collections import Counter
from dataclasses import replace
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.structs import OffsetAndMetadata

from offramp.connector.ingest.events.batch import Batch, Record
from offramp.connector.kafka import clients
from offramp.connector.kafka.cursor import REMEDY, Cursor, MissingTopic
from offramp.connector.kafka.options import UNKNOWN_TOPIC_MS, client_options
from offramp.connector.kafka.topics import Cluster
from offramp.connector.retry import Unavailable
from offramp.connector.settings import KafkaSettings, Topics
from offramp.connector.store.state import Inputs
from offramp.engine.errors import OfframpError

log = logging.getLogger(__name__)

BATCH_EVENTS = 5_000
_BATCH_BYTES = 16_000_000
_POLL_EVENTS = 250
_CHECK_SECONDS = 1.0


class Source:
    """Reads all partitions of the input topic and the label topics.

    While Kafka is away, batches are empty and say for how long.
    """

    def __init__(
        self, settings: KafkaSettings, topics: Topics, inputs: Inputs, *, skip_gap: bool = False
    ) -> None:
        self._settings = settings
        stored = {**{p.topic: p for p in inputs.label_positions}, topics.topic: inputs.position}
        self._cursors = {
            name: Cursor(name, stored.get(name), skip_gap=skip_gap, as_of=inputs.as_of)
            for name in topics.inputs()
        }
        self._input = topics.topic
        self._cluster: Cluster | None = None
        self._consumer: KafkaConsumer | None = None
        self._checked_at = 0.0
        self._away_since: float | None = None
        self._missing_since: float | None = None

    def take(self, seconds: float) -> Batch:
        """The next records, after waiting at most about this long for the first."""
        began = time.monotonic()
        try:
            records = self._fetch_or_wait(seconds)
            self._away_since = None
        except Unavailable as away:
            if self._away_since is None:
                log.warning("%s Trying again.", away)
                self._away_since = began
            self.close()
            time.sleep(seconds)
            records = []
        position, *label_positions = (cursor.position for cursor in self._cursors.values())
        return Batch(
            records=records,
            position=position,
            label_positions=label_positions,
            lag=sum(cursor.lag for cursor in self._cursors.values()),
            away_seconds=time.monotonic() - self._away_since if self._away_since else 0.0,
        )

    def close(self) -> None:
        if self._consumer:
            self._consumer.close(timeout_ms=1000)
        if self._cluster:
            self._cluster.close()
        self._consumer = self._cluster = None

    def _fetch_or_wait(self, seconds: float) -> list[Record]:
        """A topic counts as deleted only once the brokers have denied it for a while on end."""
        since, self._missing_since = self._missing_since, None
        try:
            with clients.explained(self._settings):
                return self._fetch(seconds)
        except MissingTopic as missing:
            since = since or time.monotonic()
            if (
                1000 * (time.monotonic() - since)
                >= client_options(self._settings)[UNKNOWN_TOPIC_MS]
            ):
                raise
            self._missing_since = since
            raise Unavailable(f"Kafka does not know the topic {missing.topic} now.") from None

    def _fetch(self, seconds: float) -> list[Record]:
        if not self._consumer:
            self._cluster = Cluster(self._settings)
            self._consumer = clients.consumer(self._settings)
            self._checked_at = 0.0
        if time.monotonic() - self._checked_at > min(_CHECK_SECONDS, seconds):
            self._check_topics(self._consumer)
        try:
            return self._poll(self._consumer, seconds)
        except errors.LogTruncationError as error:
            self._check_topics(self._consumer)
            for partition, cut in error.divergent_offsets.items():
                self._cursors[partition.topic].rewind(partition.partition, cut and cut.offset)
            self.close()  # What it has fetched is dropped, and the next one starts at the cursors.
            return self._fetch(seconds)
        except errors.OffsetOutOfRangeError:
            self._check_topics(self._consumer)
            names = " or ".join(self._cursors)
            raise OfframpError(
                f"The topic {names} has lost events that were already applied. {REMEDY}"
            ) from None

    def _poll(self, consumer: KafkaConsumer, seconds: float) -> list[Record]:
        records: list[Record] = []
        size, counts = 0, Counter[str]()
        while len(records) < BATCH_EVENTS and size < _BATCH_BYTES:
            polled = consumer.poll(10 if records else seconds * 1000, _POLL_EVENTS)
            for partition, part in polled.items():
                cursor = self._cursors[partition.topic]
                label_topic = None if partition.topic == self._input else partition.topic
                records += (
                    Record(r.partition, r.offset, r.key, r.value, label_topic, r.headers or ())
                    for r in part
                    if not cursor.predates(r.partition, r.offset, r.timestamp)
                )
                size += sum(r.serialized_value_size for r in part)
                counts[partition.topic] += len(part)
            # A trickle would otherwise hold the batch open until it is full.
            if not polled or not self._behind(consumer):
                break
        self._advance(consumer, counts)
        return records

    def _advance(self, consumer: KafkaConsumer, counts: Counter[str]) -> None:
        """Go by the consumer's position, which passes the gaps of compaction and transactions."""
        if any(consumer.position(partition, 1000) is None for partition in consumer.assignment()):
            raise errors.KafkaTimeoutError
        consumer._fetcher.maybe_validate_positions()  # Raises a truncation that those calls found.
        for name, cursor in self._cursors.items():
            old = cursor.position
            found = {n: _tracked(consumer, name, n).position for n in old.offsets}
            offsets = {number: position.offset for number, position in found.items()}
            epochs = {n: p.leader_epoch for n, p in found.items() if p.leader_epoch >= 0}
            gaps = sum(offsets.values()) - sum(old.offsets.values()) > counts[name]
            compacted = old.compacted or (gaps and cursor.topic.compacted)
            cursor.position = replace(old, offsets=offsets, epochs=epochs, compacted=compacted)

    def _behind(self, consumer: KafkaConsumer) -> bool:
        return any(
            (consumer.highwater(p) or 0) > _tracked(consumer, *p).position.offset
            for p in consumer.assignment()
        )

    def _check_topics(self, consumer: KafkaConsumer) -> None:
        assert self._cluster
        moved = [cursor.refresh(self._cluster) for cursor in self._cursors.values()]
        if any(moved) or not consumer.assignment():
            positions = [cursor.position for cursor in self._cursors.values()]
            consumer.assign([TopicPartition(p.topic, n) for p in positions for n in p.offsets])
            for position in positions:
                for number, offset in position.offsets.items():
                    at = OffsetAndMetadata(offset, "", position.epochs.get(number, -1))
                    _tracked(consumer, position.topic, number).seek(at)
        self._checked_at = time.monotonic()


def _tracked(consumer: KafkaConsumer, topic: str, partition: int) -> Any:
    """The library's state of a partition. Its public `seek` and `position` omit the leader epoch.

    Given the epoch, the library asks the brokers whether the log was truncated before it reads on.
    """
    return consumer._subscription.assignment[TopicPartition(topic, partition)]

"""Following the compacted penalties topic, with no consumer group and no stored offsets."""

import logging
import time
from contextlib import suppress
from typing import Any

import msgspec
from kafka import KafkaConsumer, TopicPartition, errors

from offramp.connector.kafka import clients
from offramp.connector.kafka.topics import Cluster, Topic
from offramp.connector.penalties.feed import Feed
from offramp.connector.settings import KafkaSettings
from offramp.engine.errors import InputError, OfframpError
from offramp.engine.serving.records import ITEM_PREFIX, RULE_KEY, Constants, ItemPenalty, Packed
from offramp.engine.serving.reranker import PenaltyRanker

log = logging.getLogger(__name__)

_CHECK_SECONDS = 1.0
_POLL_MS = 200
_RESUME_SECONDS = 3600
"""After a longer absence the topic is read again whole, since tombstones may have expired."""
_decode = msgspec.json.Decoder(dict[str, Any]).decode


class TopicFeed(Feed):
    """Reads the topic whole and hands it over in one step, and then passes on each message.

    It reads it whole again if the topic was made anew or cut short. The old penalties stay in use
    until that is done.
    """

    def __init__(self, ranker: PenaltyRanker, settings: KafkaSettings, topic: str) -> None:
        super().__init__(ranker)
        self._settings, self._name = settings, topic
        self._cluster: Cluster | None = None
        self._consumer: KafkaConsumer | None = None
        self._topic: Topic | None = None
        self._checked_at = self._heard_at = 0.0
        self._behind = True
        self._start_over()

    def _start_over(self) -> None:
        self._offsets: dict[int, int] = {}
        self._draft: Packed | None = {}
        """The records so far, while the topic is being read whole."""
        self._constants: Constants | None = None
        self._newest = 0.0
        self._refused: dict[str, str] = {}
        """The keys whose last message could not be read, and why."""

    def _step(self) -> None:
        with clients.explained(self._settings):
            if not self._consumer:
                self._cluster = Cluster(self._settings)
                self._consumer = clients.consumer(self._settings, fetch_max_wait_ms=_POLL_MS)
                self._topic = None if self._is_long_away() else self._topic
                self._checked_at = 0.0
            if fresh := time.monotonic() - self._checked_at > _CHECK_SECONDS:
                self._check(self._consumer)
            try:
                self._poll(self._consumer)
            except (errors.OffsetOutOfRangeError, errors.LogTruncationError):
                self._topic = None
                self._release()
                return
        assert self._topic
        if not self._topic.lag(self._offsets) and (fresh or self._behind):
            self._caught_up()
        self._behind = bool(self._topic.lag(self._offsets))

    def _is_long_away(self) -> bool:
        return time.monotonic() - self._heard_at > _RESUME_SECONDS

    def _check(self, consumer: KafkaConsumer) -> None:
        """Ask where the topic ends. An empty poll alone is no sign that Kafka is there."""
        assert self._cluster
        before, topic = self._topic, self._cluster.describe(self._name)
        if topic is None:
            raise OfframpError(
                f"Kafka has no topic {self._name}. Give the worker the same penalties_topic, and "
                "it creates and fills it."
            )
        cut = any(offset > topic.spans.get(n, (0, 0))[1] for n, offset in self._offsets.items())
        if anew := before is None or before.id != topic.id or cut:
            self._start_over()
        if anew or not consumer.assignment() or topic.spans.keys() != self._offsets.keys():
            self._offsets = {n: self._offsets.get(n, span[0]) for n, span in topic.spans.items()}
            consumer.assign([TopicPartition(self._name, number) for number in self._offsets])
            for number, offset in self._offsets.items():
                consumer.seek(TopicPartition(self._name, number), offset)
        self._topic = topic
        self._checked_at = self._heard_at = time.monotonic()

    def _poll(self, consumer: KafkaConsumer) -> None:
        for messages in consumer.poll(_POLL_MS, 1000).values():
            for message in messages:
                self._take((message.key or b"").decode(errors="replace"), message.value)
                self._newest = max(self._newest, message.timestamp / 1000)
        if self._draft is None:
            self.written_at = self._newest
        # The position also passes the gaps that compaction and transactions leave.
        for number in self._offsets:
            if (offset := consumer.position(TopicPartition(self._name, number), 1000)) is None:
                raise errors.KafkaTimeoutError
            self._offsets[number] = offset

    def _take(self, key: str, value: bytes | None) -> None:
        try:
            if key == RULE_KEY:
                waiting = Constants(mode="waiting")
                self._constants = Constants.from_json(_decode(value)) if value else waiting
                if self._draft is None:
                    self.ranker.replace(self._constants)
            elif key.startswith(ITEM_PREFIX):
                self._put(key[len(ITEM_PREFIX) :], value)
            self._refused.pop(key, None)
        except (InputError, msgspec.MsgspecError, UnicodeError, RecursionError) as error:
            self._refused[key] = str(error)

    def _put(self, item: str, value: bytes | None) -> None:
        record = ItemPenalty.from_json(_decode(value)) if value else None
        if self._draft is None:
            self.ranker.put(item, record)
        elif record:
            self._draft[item] = record.packed()
        else:
            self._draft.pop(item, None)

    def _caught_up(self) -> None:
        if self._draft is not None and self._constants:
            self.ranker.replace(self._constants, self._draft)
            self._draft, self.written_at = None, self._newest
            self.loaded.set()
            log.info("Loaded the penalties of %d items from %s.", len(self.ranker), self._name)
        if self._refused:
            key, cause = next(iter(self._refused.items()))
            self._complain(
                f"The message {key!r:.80} in {self._name} cannot be read: {cause:.200}. Upgrade "
                "this process if the worker is newer, or else run `offramp republish`."
            )
        elif self._draft is not None:
            self._complain(
                f"The topic {self._name} holds no rule. Start a worker with this penalties_topic, "
                "or run `offramp republish`."
            )
        else:
            self._is_current()

    def _release(self) -> None:
        consumer, cluster, self._consumer, self._cluster = self._consumer, self._cluster, None, None
        with suppress(errors.KafkaError):
            if consumer:
                consumer.close(timeout_ms=1000)
        with suppress(errors.KafkaError):
            if cluster:
                cluster.close()

"""Sharing graphs among workers through a consumer group.

The group's consumer reads nothing. It only holds the membership and commits offsets for lag tools,
so a long load or plan cannot get a worker evicted from the group.
"""

import logging
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from kafka import TopicPartition, errors
from kafka.structs import OffsetAndMetadata

from offramp.connector.ingest.events.batch import Position
from offramp.connector.kafka import clients
from offramp.connector.kafka.assignor import WholeTopics
from offramp.connector.settings import KafkaSettings
from offramp.engine.errors import OfframpError

log = logging.getLogger(__name__)

_JOIN_MS = 2_000
_COMMIT_SECONDS = 5.0
_WARN_SECONDS = 60.0


class Group:
    def __init__(self, settings: KafkaSettings, topics: Sequence[str]) -> None:
        self._settings = settings
        self._assignor = WholeTopics()
        self._committed: dict[Any, Any] = {}
        self._committed_at = 0.0
        self._failing_since: float | None = None
        session_ms = round(1000 * settings.kafka_session_seconds)
        self._consumer = clients.consumer(
            settings,
            group_id=settings.kafka_group,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=1000,
            max_poll_interval_ms=max(60_000, 2 * session_ms),
            metadata_max_age_ms=10_000,
        )
        self._consumer.subscribe(topics)
        # The consumer's own poll also fetches, and spins for as long as a heartbeat is overdue.
        self._coordinator = self._consumer._coordinator

    def poll(self, seconds: float) -> Sequence[str] | None:
        """The topics this worker was last given, or None before the first time.

        They stay its own during a rebalance or an outage. The epoch in Neo4j makes that safe.
        """
        # kafka-python forgets a join that new partitions began, if the join outlasts a poll. The
        # member would then send no heartbeat and no offset, for good.
        if self._coordinator.rejoining:
            self._coordinator.request_rejoin()
        with clients.explained(self._settings):
            try:
                # A join that ends between two polls has to be made again, so no pause falls in one.
                if self._coordinator.poll(_JOIN_MS):
                    time.sleep(seconds)
            except errors.InconsistentGroupProtocolError:
                raise OfframpError(
                    f"Another program uses the consumer group {self._settings.kafka_group!r}. "
                    "Set OFFRAMP_KAFKA_GROUP to a name of Offramp's own."
                ) from None
            except errors.InvalidSessionTimeoutError:
                raise OfframpError(
                    "Kafka refuses kafka_session_seconds. Set it between the broker's "
                    "group.min.session.timeout.ms and group.max.session.timeout.ms."
                ) from None
            except (*clients.TRANSIENT, errors.CommitFailedError):
                time.sleep(seconds)
        return self._assignor.held

    def commit_offsets(self, positions: Iterable[Position]) -> None:
        """Copy Neo4j's offsets to the group for lag tools, on a change and every few seconds."""
        offsets = {
            TopicPartition(position.topic, partition): OffsetAndMetadata(offset, "", -1)
            for position in positions
            for partition, offset in position.offsets.items()
        }
        now = time.monotonic()
        if not offsets or (
            offsets == self._committed and now < self._committed_at + _COMMIT_SECONDS
        ):
            return
        try:
            self._consumer.commit(offsets, timeout_ms=1000)
            self._committed, self._committed_at, self._failing_since = offsets, now, None
        except errors.KafkaError as error:  # Only lag tools read them.
            self._failing_since = self._failing_since or now
            if now > self._failing_since + _WARN_SECONDS:
                log.warning("Lag tools see old offsets: the group refuses them with %r.", error)
                self._failing_since = now

    def commit_final_offsets(self, positions: Sequence[Position]) -> None:
        """Commit before leaving, trying for a few seconds to outlast a rebalance."""
        deadline = time.monotonic() + _COMMIT_SECONDS
        self.commit_offsets(positions)
        while positions and self._failing_since and time.monotonic() < deadline:
            self.poll(0.2)
            self.commit_offsets(positions)

    def close(self) -> None:
        with suppress(errors.KafkaError):
            self._consumer.close(timeout_ms=2000)

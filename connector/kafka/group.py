"""Sharing graphs among workers through a consumer group.

The group's consumer reads nothing. It only holds the membership and shows the offsets, so no load
or plan, however long, can cost a worker its place.
"""

import json
import logging
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, TopicPartition, errors
from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)
from kafka.structs import OffsetAndMetadata

from offramp.connector.kafka import clients
from offramp.connector.settings import KafkaSettings
from offramp.connector.state import Position
from offramp.engine.errors import OfframpError

log = logging.getLogger(__name__)

_SESSION_MS = 10_000
_JOIN_SECONDS = 3.0
_MIRROR_SECONDS = 5.0
_COMPLAIN_SECONDS = 60.0


class Member(NamedTuple):
    wanted: Sequence[str]
    held: Sequence[str] = ()
    generation: int = -1


def share(members: Mapping[str, Member]) -> dict[str, str]:
    """The owner of each topic. Moving a graph means loading it, so few are moved."""
    owners = {
        topic: name
        for name, member in sorted(members.items(), key=lambda pair: pair[1].generation)
        for topic in member.held
        if topic in member.wanted
    }
    load = Counter(owners.values())
    topics = {topic for member in members.values() for topic in member.wanted}
    for topic in sorted(topics, key=lambda topic: (topic in owners, topic)):
        able = (name for name in sorted(members) if topic in members[name].wanted)
        idlest = min(able, key=load.__getitem__)
        if topic not in owners or load[owners[topic]] > load[idlest] + 1:
            load.subtract([owners[topic]] if topic in owners else [])
            load[idlest] += 1
            owners[topic] = idlest
    return owners


class _WholeTopics(AbstractPartitionAssignor):  # type: ignore[misc]
    """Gives all partitions of a topic to one member."""

    name = "offramp"
    held: Sequence[str] | None = None
    joining = True
    _generation = -1

    def metadata(self, topics: Iterable[str]) -> Any:
        self.joining = True
        claim = json.dumps([self.held or [], self._generation])
        return ConsumerProtocolSubscription(0, sorted(topics), claim.encode())

    def assign(self, cluster: Any, members: Any) -> dict[str, Any]:
        claims = {
            m.member_id: Member(m.metadata.topics, *json.loads(bytes(m.metadata.user_data)))
            for m in members
        }
        owners, assignments = share(claims), {}
        for name in claims:
            held = [topic for topic, owner in owners.items() if owner == name]
            parts = [(topic, sorted(cluster.partitions_for_topic(topic) or ())) for topic in held]
            assignments[name] = ConsumerProtocolAssignment(0, parts, json.dumps(held).encode())
        return assignments

    def on_assignment(self, assignment: Any, generation: int) -> None:
        self.held, self._generation = json.loads(bytes(assignment.user_data)), generation
        self.joining = False


class Group(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, settings: KafkaSettings, topics: Sequence[str]) -> None:
        self._settings = settings
        self._assignor = _WholeTopics()
        self._mirrored: dict[Any, Any] = {}
        self._mirrored_at = 0.0
        self._failing_since: float | None = None
        self._consumer = clients.consumer(
            settings,
            group_id=settings.kafka_group,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=_SESSION_MS,
            heartbeat_interval_ms=1000,
            max_poll_interval_ms=6 * _SESSION_MS,
            metadata_max_age_ms=_SESSION_MS,
            auto_offset_reset="latest",
        )
        self._consumer.subscribe(topics, listener=self)

    def poll(self, seconds: float) -> Sequence[str] | None:
        """The topics this worker was last given, or None before the first time.

        They stay its own during a rebalance or an outage. The epoch in Neo4j makes that safe.
        """
        began = time.thread_time()
        with clients.explained(self._settings):
            try:
                deadline = time.monotonic() + _JOIN_SECONDS
                self._consumer.poll(seconds * 1000)
                # The library throws away a join that ends between two polls, so leave no gap.
                while self._assignor.joining and time.monotonic() < deadline:
                    self._consumer.poll(seconds * 1000)
            except errors.InconsistentGroupProtocolError:
                raise OfframpError(
                    f"Another program uses the consumer group {self._settings.kafka_group!r}. "
                    "Set OFFRAMP_KAFKA_GROUP to a name of Offramp's own."
                ) from None
            except (errors.RetriableError, errors.CommitFailedError):
                time.sleep(seconds)
        # In some outages the library's poll spins instead of waiting, which would take a core.
        time.sleep(min(20 * (time.thread_time() - began), 2))
        return self._assignor.held

    def mirror(self, positions: Iterable[Position]) -> None:
        """Show offsets to the usual lag tools: when they change, and again every few seconds."""
        offsets = {
            TopicPartition(position.topic, partition): OffsetAndMetadata(offset, "", -1)
            for position in positions
            for partition, offset in position.offsets.items()
        }
        now = time.monotonic()
        if not offsets or (offsets == self._mirrored and now < self._mirrored_at + _MIRROR_SECONDS):
            return
        try:
            self._consumer.commit(offsets, timeout_ms=1000)
            self._mirrored, self._mirrored_at, self._failing_since = offsets, now, None
        except errors.KafkaError as error:  # Nothing rests on them, and a rebalance soon passes.
            self._failing_since = self._failing_since or now
            if now > self._failing_since + _COMPLAIN_SECONDS:
                log.warning("Lag tools see old offsets: the group refuses them with %r.", error)
                self._failing_since = now

    def mirror_last(self, positions: Sequence[Position]) -> None:
        """No later try will follow, so wait out a rebalance or a slow broker for a little."""
        deadline = time.monotonic() + _MIRROR_SECONDS
        self.mirror(positions)
        while positions and self._failing_since and time.monotonic() < deadline:
            self.poll(0.2)
            self.mirror(positions)

    def close(self) -> None:
        with suppress(errors.KafkaError):
            self._consumer.close(timeout_ms=2000)

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        self._consumer.pause(*assigned)

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        """Only the next assignment says whether a graph has really moved."""

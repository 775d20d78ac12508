"""The partition assignor, by which the group's leader gives each graph to one worker."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from kafka.coordinator.assignors.abstract import AbstractPartitionAssignor
from kafka.protocol.consumer.metadata import (
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)


class Member(NamedTuple):
    wanted: Sequence[str]
    held: Sequence[str] = ()
    generation: int = -1


def assign_topics(members: Mapping[str, Member]) -> dict[str, str]:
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


class WholeTopics(AbstractPartitionAssignor):  # type: ignore[misc]
    """Gives all partitions of a topic to one member."""

    name = "offramp"
    held: Sequence[str] | None = None
    _generation = -1

    def metadata(self, topics: Iterable[str]) -> Any:
        claim = json.dumps([self.held or [], self._generation])
        return ConsumerProtocolSubscription(0, sorted(topics), claim.encode())

    def assign(self, cluster: Any, members: Any) -> dict[str, Any]:
        claims = {
            m.member_id: Member(m.metadata.topics, *json.loads(bytes(m.metadata.user_data)))
            for m in members
        }
        owners, assignments = assign_topics(claims), {}
        for name in claims:
            held = [topic for topic, owner in owners.items() if owner == name]
            parts = [(topic, sorted(cluster.partitions_for_topic(topic) or ())) for topic in held]
            assignments[name] = ConsumerProtocolAssignment(0, parts, json.dumps(held).encode())
        return assignments

    def on_assignment(self, assignment: Any, generation: int) -> None:
        self.held, self._generation = json.loads(bytes(assignment.user_data)), generation

"""A worker's place in the consumer group."""

import contextlib
import time

from offramp.connector.ingest.events.batch import Position
from offramp.connector.kafka import assignor, group
from tests.faults.truth import admin, group_offsets
from tests.live import eventually


def test_a_join_for_new_partitions_that_outlasts_a_poll_is_finished(site, monkeypatch):
    assign, slowed = assignor.assign_topics, []

    def slow_once(members):
        """The poll runs out after the partitions are dealt, and before the brokers confirm it."""
        if not slowed:
            slowed.append(True)
            time.sleep(group._JOIN_MS / 1000 + 0.5)
        return assign(members)

    with contextlib.closing(group.Group(site.settings(), [site.topic])) as member:

        def commits(offset):
            member.poll(0.05)
            member.commit_offsets([Position(topic=site.topic, offsets={0: offset})])
            return group_offsets(site) == offset

        eventually(lambda: commits(1))
        monkeypatch.setattr(assignor, "assign_topics", slow_once)
        with admin(site) as client:
            client.create_partitions({site.topic: 3})
        eventually(lambda: commits(1) and slowed)
        assert eventually(lambda: commits(2), 30)

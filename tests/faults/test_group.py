"""A worker's place in the consumer group."""

import contextlib
import time

from offramp.connector.kafka import assignor, group
from offramp.connector.store.state import Position
from tests.faults.truth import admin, mirrored
from tests.live import eventually


def test_a_join_for_new_partitions_that_outlasts_a_poll_is_finished(site, monkeypatch):
    share, slowed = assignor.share, []

    def slow_once(members):
        """The poll runs out after the partitions are dealt, and before the brokers confirm it."""
        if not slowed:
            slowed.append(True)
            time.sleep(group._JOIN_MS / 1000 + 0.5)
        return share(members)

    with contextlib.closing(group.Group(site.settings(), [site.topic])) as member:

        def mirrors(offset):
            member.poll(0.05)
            member.mirror([Position(topic=site.topic, offsets={0: offset})])
            return mirrored(site) == offset

        eventually(lambda: mirrors(1))
        monkeypatch.setattr(assignor, "share", slow_once)
        with admin(site) as client:
            client.create_partitions({site.topic: 3})
        eventually(lambda: mirrors(1) and slowed)
        assert eventually(lambda: mirrors(2), 30)

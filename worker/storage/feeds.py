"""Filling the compacted topics with every item, a part in each cycle.

Once a topic is set, each commit also sends the lists and penalties that it writes. The fill goes
through the same outbox, so its messages take their place in order among those.
"""

import hashlib
import json

from offramp.connector.store.contract import Message
from offramp.connector.store.state import Feeds
from offramp.engine.analysis.penalty_records import constants_of
from offramp.engine.serving.records import Constants, Mode, rule_message
from offramp.worker.graph.live import LiveGraph
from offramp.worker.storage.writer import Writer

LISTS_A_CYCLE = 2000
_BACKLOG = 10
"""The fill pauses while the outbox holds the messages of this many commits."""


class Feeder:
    def __init__(self, live: LiveGraph, writer: Writer, feeds: Feeds) -> None:
        self._live, self._writer, self._feeds = live, writer, feeds
        self._next = 0
        self._constants: Constants | None = None
        self.stuck = False
        """Whether messages are not leaving the outbox. Whoever runs the relay sets it."""

    @property
    def filling(self) -> bool:
        return self._feeds.any and not self._feeds.served_filled

    def choose(self, served_topic: str | None, penalties_topic: str | None) -> None:
        """A topic that is new, or was left out for a while, is filled."""
        feeds = self._feeds
        if (feeds.served_topic, feeds.penalties_topic) != (served_topic, penalties_topic):
            feeds.served_topic, feeds.penalties_topic = served_topic, penalties_topic
            self.refill()

    def refill(self) -> None:
        self._feeds.served_filled, self._next = False, 0
        self._feeds.rule_sent = self._constants = None

    def fill_some(self) -> None:
        """Add the next items to this cycle's commit. After a restart, the fill begins again."""
        if self.filling and self._writer.store.outbox_commits() < _BACKLOG:
            start, size = self._next, len(self._live.catalogue)
            self._next = min(start + LISTS_A_CYCLE, size)
            self._writer.pending.announced += range(start, self._next)
            self._feeds.served_filled = self._next == size

    def rule(self) -> list[Message]:
        """The constants for re-rankers, if they are new.

        Those that let a re-ranker change lists wait until it has every penalty. A pause does not.
        """
        live, policy = self._live, self._live.policy
        if not self._feeds.penalties_topic:
            return []
        mode: Mode = (
            "enforce" if live.acting else "observe" if policy.mode == "observe" else "paused"
        )
        constants = constants_of(
            live.catalogue, mode=mode, holdout=policy.holdout, holdout_salt=policy.holdout_salt
        )
        enforced = self._constants is not None and self._constants.mode == "enforce"
        # A first plan's penalties start to go out with this commit, and may need more.
        first = not enforced and (
            self._writer.committed.scores.price is None or self._writer.pending.penalties_waiting
        )
        unready = self.filling or (first and self._writer.penalties_a_commit)
        if constants == self._constants or (unready and constants.mode == "enforce"):
            return []
        self._constants, (key, body) = constants, rule_message(constants)
        digest = hashlib.sha256(json.dumps(body).encode()).hexdigest()[:16]
        before, self._feeds.rule_sent = self._feeds.rule_sent, digest
        return [] if digest == before else [Message("penalties", key, body)]

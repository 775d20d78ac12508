"""Carrying the outbox to Kafka, beside the loop so that an outage never stalls it.

On a compacted topic, the last message for an item must be its newest. So the relay then sends
in Kafka transactions, and reads the outbox only after it has registered as their one producer. A
relay that was frozen with older messages in hand is thereby fenced off.
"""

import json
import logging
import threading
import time
from contextlib import closing
from typing import Self

from offramp.connector.kafka.routes import Route
from offramp.connector.kafka.sink import Sink
from offramp.connector.kafka.topics import Cluster
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.outbox import empty_outbox
from offramp.connector.store.contract import Message
from offramp.connector.store.state import Feeds, State
from offramp.engine.errors import OfframpError
from offramp.worker.config.settings import Settings
from offramp.worker.monitoring.lag import uses_kafka

log = logging.getLogger(__name__)

STUCK_SECONDS = 30.0
_COMPACTED = "served_topic", "penalties_topic"
_RETRY_SECONDS = 3.0
_ROUND_SECONDS = 30.0
"""It also looks without being woken, as an alert raised in an outage is stored a cycle later."""
_LAST_ROUND_SECONDS = 30.0
"""On leaving, how long to wait for the next messages to go out."""


class OutboxRelay:
    """What it cannot deliver stays in Neo4j, for it or the next worker to try again."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._sink: Sink | None = None
        self._due = threading.Event()
        self._leaving = False
        self._failing_since: float | None = None
        self._rounds_sent = 0
        self._thread = threading.Thread(target=self._work, name="relay", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Wait for the outbox to empty, for as long as messages are leaving it."""
        self._leaving, sent = True, -1
        self._due.set()
        while self._thread.is_alive() and sent != self._rounds_sent:
            sent = self._rounds_sent
            self._thread.join(_RETRY_SECONDS if self._failing_since else _LAST_ROUND_SECONDS)

    @property
    def stuck(self) -> bool:
        """Whether it has been failing for a while."""
        since = self._failing_since
        return since is not None and time.monotonic() >= since + STUCK_SECONDS

    def wake(self) -> None:
        if not self._failing_since:
            self._due.set()

    def _work(self) -> None:
        last = False
        while not last:
            self._due.clear()
            last = self._leaving
            try:
                if self._settings.served_topic or self._settings.penalties_topic:
                    self._connect()
                empty_outbox(self._database, self._send)
                self._failing_since = None
            except Exception as error:  # If this thread died, the outbox would grow unseen.
                if not self._failing_since:
                    log.warning(
                        "Messages wait in Neo4j's outbox. %s",
                        error,
                        exc_info=not isinstance(error, OfframpError),
                        extra={"graph": self._settings.graph},
                    )
                    self._failing_since = time.monotonic()
            if self._sink and (self._failing_since or last):
                self._sink.close()
                self._sink = None
            if not last:
                self._due.wait(_RETRY_SECONDS if self._failing_since else _ROUND_SECONDS)

    def _connect(self) -> Sink:
        settings = self._settings
        served = settings.served_topic or settings.penalties_topic
        if not self._sink:
            with closing(Cluster(settings)) as cluster:
                cluster.create_missing(settings.outputs().values(), settings.compacted())
            self._sink = Sink(settings, transactional_id=served and f"offramp-{served}")
        return self._sink

    def _send(self, messages: list[Message]) -> None:
        """Lists and penalties are dropped if there is no longer a topic for them."""
        topics = self._settings.outputs()
        self._connect().send(
            (Route(topics[m.kind], m.key.encode()), _encoded(m))
            for m in messages
            if m.kind in topics
        )
        self._rounds_sent += 1


def _encoded(message: Message) -> bytes | None:
    return json.dumps(message.body, ensure_ascii=False).encode() if message.body else None


def with_stored_topics(settings: Settings, feeds: Feeds) -> Settings:
    """The settings, with the graph's compacted topics in place of those that are not given."""
    left_open = set(_COMPACTED) - settings.model_fields_set
    return settings.model_copy(update={name: getattr(feeds, name) for name in left_open})


def relay_once(database: Database, settings: Settings, state: State) -> None:
    """Send the outbox for a command that has no worker, to the topics that the graph has."""
    if uses_kafka(settings, state):
        known = {name: getattr(state.feeds, name) for name in _COMPACTED}
        if state.inputs.position and "topic" not in settings.model_fields_set:
            known["topic"] = state.inputs.position.topic
        with OutboxRelay(database, settings.model_copy(update=known)):
            pass

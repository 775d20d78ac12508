"""Carrying the outbox to Kafka, beside the loop so that an outage never stalls it."""

import json
import logging
import threading
from contextlib import closing
from typing import Self

from offramp.connector.kafka.sink import Sink
from offramp.connector.kafka.topics import Cluster
from offramp.connector.neo4j.database import Database
from offramp.connector.neo4j.outbox import empty_outbox
from offramp.connector.store.contract import Message
from offramp.connector.store.state import State
from offramp.engine.errors import OfframpError
from offramp.worker.config.settings import Settings

log = logging.getLogger(__name__)

_RETRY_SECONDS = 3.0
_ROUND_SECONDS = 30.0
"""It also looks unasked, as an alert raised during an outage is stored a cycle later."""
_LAST_ROUND_SECONDS = 10.0


class OutboxRelay:
    """What it cannot deliver stays in Neo4j, for it or the next worker to try again."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._sink: Sink | None = None
        self._due = threading.Event()
        self._leaving = self._failing = False
        self._thread = threading.Thread(target=self._work, name="relay", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving = True
        self._due.set()
        self._thread.join(_RETRY_SECONDS if self._failing else _LAST_ROUND_SECONDS)

    def wake(self) -> None:
        self._due.set()

    def _work(self) -> None:
        last = False
        while not last:
            self._due.clear()
            last = self._leaving
            try:
                empty_outbox(self._database, self._send)
                self._failing = False
            except Exception as error:  # If this thread died, the outbox would grow unseen.
                if not self._failing:
                    log.warning(
                        "Messages wait in Neo4j's outbox. %s",
                        error,
                        exc_info=not isinstance(error, OfframpError),
                        extra={"graph": self._settings.graph},
                    )
                self._failing = True
            if self._sink and (self._failing or last):
                self._sink.close()
                self._sink = None
            if not last:
                self._due.wait(_RETRY_SECONDS if self._failing else _ROUND_SECONDS)

    def _send(self, messages: list[Message]) -> None:
        topics = self._settings.outputs()
        if not self._sink:
            with closing(Cluster(self._settings)) as cluster:
                cluster.create_missing(topics.values())
            self._sink = Sink(self._settings)
        self._sink.send(
            (topics[m.kind], m.key.encode(), json.dumps(m.body, ensure_ascii=False).encode())
            for m in messages
        )


def relay_once(database: Database, settings: Settings, state: State) -> None:
    """Send the outbox for a command that has no worker, if the graph is known to use Kafka."""
    if state.position or state.served_topic or "kafka_bootstrap" in settings.model_fields_set:
        relay = OutboxRelay(database, settings)
        with relay:
            pass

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
from offramp.connector.store import Message
from offramp.engine.errors import OfframpError
from offramp.worker.settings import Settings

log = logging.getLogger(__name__)

_RETRY_SECONDS = 3.0
_LAST_ROUND_SECONDS = 10.0


class Courier:
    """What it cannot deliver stays in Neo4j, for it or the next worker to try again."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._settings = database, settings
        self._sink: Sink | None = None
        self._due, self._leaving = threading.Event(), False
        self._thread = threading.Thread(target=self._work, name="courier", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving = True
        self._due.set()
        self._thread.join(_LAST_ROUND_SECONDS)

    def wake(self) -> None:
        self._due.set()

    def _work(self) -> None:
        failing = last = False
        while not last:
            self._due.clear()
            last = self._leaving
            try:
                empty_outbox(self._database, self._send)
                failing = False
            except OfframpError as error:
                if not failing:
                    graph = {"graph": self._settings.graph}
                    log.warning("Messages wait in Neo4j's outbox. %s", error, extra=graph)
                failing = True
            if self._sink and (failing or last):
                self._sink.close()
                self._sink = None
            if not last:
                self._due.wait(_RETRY_SECONDS if failing else None)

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

"""Sending records to Kafka, and learning whether each arrived."""

from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

from kafka import errors

from offramp.connector.kafka import clients
from offramp.connector.kafka.routes import Route
from offramp.connector.settings import KafkaSettings
from offramp.connector.waiting import waiting_for
from offramp.engine.errors import OfframpError

_IN_FLIGHT = 20_000


class Sink:
    """A producer that bounds its unacknowledged records. Close it, also after it has raised."""

    def __init__(self, settings: KafkaSettings, transactional_id: str | None = None) -> None:
        """With a `transactional_id`, each `send` is a transaction, and earlier sinks are fenced."""
        self._settings, self._transactional = settings, bool(transactional_id)
        self._producer = clients.producer(settings, transactional_id=transactional_id)
        # For one acknowledgement: a little longer than the client takes to give a record up.
        self._seconds = self._producer.config["delivery_timeout_ms"] / 1000 + 5
        if transactional_id:
            with clients.explained(settings), ExitStack() as on_failure:
                on_failure.callback(self.close)
                self._producer.init_transactions()
                on_failure.pop_all()
        self._in_flight: deque[tuple[str, Any]] = deque()
        self._failures: list[tuple[str, Exception]] = []

    def close(self) -> None:
        self._producer.close(timeout=1)

    def put(self, route: Route, value: bytes | None) -> None:
        """Queue a record. This waits only when too many are unacknowledged."""
        topic, key, partition = route
        with clients.explained(self._settings):
            try:
                future = self._producer.send(topic, value=value, key=key, partition=partition)
                self._in_flight.append((topic, future))
            except errors.MessageSizeTooLargeError as error:
                self._failures.append((topic, error))
        self._await_all_but(_IN_FLIGHT)

    def flush(self) -> list[tuple[str, Exception]]:
        """Wait for every queued record. Returns the topic and the error of each that failed."""
        self._await_all_but(0)
        failures, self._failures = self._failures, []
        return failures

    def send(self, records: Iterable[tuple[Route, bytes | None]]) -> None:
        """Return once every record is acknowledged, and raise at the first failure."""
        if self._transactional:
            with clients.explained(self._settings):
                self._producer.begin_transaction()
        for record in records:
            self.put(*record)
            if self._failures:
                break
        for topic, error in self.flush():
            if isinstance(error, errors.MessageSizeTooLargeError):
                raise OfframpError(
                    f"A record is too large for the topic {topic}. Raise its max.message.bytes, "
                    "and max.request.size in OFFRAMP_KAFKA_CLIENT."
                )
            with clients.explained(self._settings):
                raise error
        if self._transactional:
            with clients.explained(self._settings):
                self._producer.commit_transaction()

    def _await_all_but(self, count: int) -> None:
        """Wait for each record's own outcome, since the client's `flush` can return before it."""
        while len(self._in_flight) > count:
            topic, future = self._in_flight.popleft()
            try:
                if future.is_done:
                    future.get(self._seconds)
                    continue
                with waiting_for(f"Kafka to take records for {topic}", self._seconds):
                    future.get(self._seconds)
            except errors.KafkaError as error:
                self._failures.append((topic, error))
                if not future.is_done:  # Then each of the rest would cost a full wait too.
                    self._failures += [(other, error) for other, _ in self._in_flight]
                    self._in_flight.clear()

"""Sending records to Kafka, and learning whether each arrived."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from kafka import errors

from offramp.connector.kafka import clients
from offramp.connector.settings import KafkaSettings
from offramp.connector.waiting import waiting_for
from offramp.engine.errors import OfframpError

_IN_FLIGHT = 20_000
_WAIT_SECONDS = 35
"""For one acknowledgement. The client itself gives a record up after 30."""


class Sink:
    """A producer that bounds its unacknowledged records. Close it, also after it has raised."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._producer = clients.producer(settings)
        self._in_flight: deque[tuple[str, Any]] = deque()
        self._failures: list[tuple[str, Exception]] = []

    def close(self) -> None:
        self._producer.close(timeout=1)

    def put(self, topic: str, key: bytes | None, value: bytes | None) -> None:
        """Queue a record. This waits only when too many are unacknowledged."""
        with clients.explained(self._settings):
            try:
                self._in_flight.append((topic, self._producer.send(topic, value=value, key=key)))
            except errors.MessageSizeTooLargeError as error:
                self._failures.append((topic, error))
        self._await_all_but(_IN_FLIGHT)

    def flush(self) -> list[tuple[str, Exception]]:
        """Wait for every queued record. Returns the topic and the error of each that failed."""
        self._await_all_but(0)
        failures, self._failures = self._failures, []
        return failures

    def send(self, records: Iterable[tuple[str, bytes | None, bytes | None]]) -> None:
        """Return once every (topic, key, value) is acknowledged, and raise at the first failure."""
        for record in records:
            self.put(*record)
            if self._failures:
                break
        for topic, error in self.flush():
            if isinstance(error, errors.MessageSizeTooLargeError):
                raise OfframpError(
                    f"A record is too large for the topic {topic}. Raise its max.message.bytes."
                )
            with clients.explained(self._settings):
                raise error

    def _await_all_but(self, count: int) -> None:
        """Wait for each record's own outcome, since the client's `flush` can return before it."""
        while len(self._in_flight) > count:
            topic, future = self._in_flight.popleft()
            try:
                if future.is_done:
                    future.get(_WAIT_SECONDS)
                    continue
                with waiting_for(f"Kafka to take records for {topic}", _WAIT_SECONDS):
                    future.get(_WAIT_SECONDS)
            except errors.KafkaError as error:
                self._failures.append((topic, error))
                if not future.is_done:  # Then each of the rest would cost a full wait too.
                    self._failures += [(other, error) for other, _ in self._in_flight]
                    self._in_flight.clear()

"""Sending records, and knowing that they arrived."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from kafka import errors

from offramp.connector.kafka import clients
from offramp.connector.settings import KafkaSettings
from offramp.engine.errors import OfframpError

_IN_FLIGHT = 20_000
_WAIT_SECONDS = 35


class Sink:
    """Close it after use, and after it has raised."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._producer = clients.producer(settings)

    def close(self) -> None:
        self._producer.close(timeout=1)

    def send(self, records: Iterable[tuple[str, bytes | None, bytes | None]]) -> None:
        """Return once every (topic, key, value) is acknowledged. Few are held in memory."""
        flying: deque[Any] = deque()
        with clients.explained(self._settings):
            try:
                for topic, key, value in records:
                    flying.append(self._producer.send(topic, value=value, key=key))
                    if len(flying) > _IN_FLIGHT:
                        flying.popleft().get(_WAIT_SECONDS)
                while flying:
                    flying.popleft().get(_WAIT_SECONDS)
            except errors.MessageSizeTooLargeError:
                raise OfframpError(
                    f"A record is too large for the topic {topic}. Raise its max.message.bytes."
                ) from None

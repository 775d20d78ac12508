"""How many events wait in the topics, for pages that must not wait for Kafka."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from offramp.connector.store.state import Inputs
from offramp.engine.errors import OfframpError

RENEW_SECONDS = 2.0
"""A count of this age is renewed in the background."""
TRUSTED_SECONDS = 10.0
"""An older one is not used. A page then waits for the next, at most for `WAIT_SECONDS`."""
WAIT_SECONDS = 5.0


class RecentLag:
    """Kafka is asked only while somebody looks, and by one thread at a time."""

    def __init__(self, count: Callable[[Inputs], int | None]) -> None:
        self._count, self._starting = count, threading.Lock()
        self._counting: threading.Thread | None = None
        self._began = -math.inf
        self._last: tuple[float, int | None] = -math.inf, None

    def __call__(self, inputs: Inputs) -> int | None:
        """None if the events cannot be counted."""
        with self._starting:
            if self._age() > RENEW_SECONDS and not (self._counting and self._counting.is_alive()):
                self._began = time.monotonic()
                self._counting = threading.Thread(target=self._renew, args=[inputs], daemon=True)
                self._counting.start()
        if self._counting and self._age() > TRUSTED_SECONDS:
            self._counting.join(self._began + WAIT_SECONDS - time.monotonic())
        return self._last[1] if self._age() <= TRUSTED_SECONDS else None

    def _age(self) -> float:
        return time.monotonic() - self._last[0]

    def _renew(self, inputs: Inputs) -> None:
        lag = None
        with suppress(OfframpError):  # The worker's own log says what is wrong with Kafka.
            lag = self._count(inputs)
        self._last = time.monotonic(), lag

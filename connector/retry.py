"""The one retry layer: back off while a server is away."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import tenacity

from offramp.engine.errors import OfframpError

log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


class Unavailable(OfframpError):
    """A server cannot do the work now, but may later."""


def server_words(text: object, *secrets: str | None) -> str:
    """Return what a server said, to follow a clause: short, on one line and without the secrets.

    >>> server_words("No such\\nuser: hunter2.", "hunter2"), server_words(None)
    (' (No such user: ***)', '')
    """
    words = str(text or "")
    for secret in filter(None, secrets):
        words = words.replace(secret, "***")
    words = " ".join("".join(c if c.isprintable() else " " for c in words[:2000]).split())
    return f" ({words[:300].rstrip('.')})" if words else ""


@dataclass(kw_only=True)
class RetryPolicy:
    seconds: float = 4.0
    """For how long to keep trying."""
    stop: threading.Event = field(default_factory=threading.Event)
    """Ends the wait early."""
    waiting: Callable[[float], None] = lambda seconds: None
    """Told before each pause how long the work has waited."""

    def call(self, work: Callable[[], _Result]) -> _Result:
        """Run `work` again for as long as it raises Unavailable."""
        return tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(Unavailable),
            wait=tenacity.wait_random_exponential(multiplier=0.2, max=5),
            stop=tenacity.stop_after_delay(self.seconds) | tenacity.stop_when_event_set(self.stop),
            sleep=self._sleep,
            before_sleep=self._report,
            reraise=True,
        )(work)

    def _sleep(self, seconds: float) -> None:
        self.stop.wait(seconds)

    def _report(self, attempt: tenacity.RetryCallState) -> None:
        if (
            attempt.outcome
            and self.seconds > RetryPolicy.seconds
            and attempt.attempt_number % 10 == 2
        ):
            log.warning("%s Trying again.", attempt.outcome.exception())
        self.waiting(attempt.seconds_since_start or 0.0)

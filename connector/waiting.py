"""Logging what Offramp is waiting for, so that a slow server never looks like a hung command."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

log = logging.getLogger(__name__)

FIRST_NOTICE_SECONDS = 15.0
NEXT_NOTICE_SECONDS = 60.0
_TICK_SECONDS = 0.25


@dataclass(eq=False)
class _Wait:
    what: str
    limit: float
    began: float
    next_notice: float


_waits: set[_Wait] = set()


@contextmanager
def waiting_for(what: str, limit: float) -> Iterator[None]:
    """Log "Waiting for `what`" if the block is slow, and again each minute.

    `limit` is the deadline in seconds, which the caller enforces and the log line states.
    """
    now = time.monotonic()
    wait = _Wait(what, limit, now, now + FIRST_NOTICE_SECONDS)
    _start_watchdog()
    _waits.add(wait)
    try:
        yield
    finally:
        _waits.discard(wait)


@cache
def _start_watchdog() -> None:
    threading.Thread(target=_watch, name="watchdog", daemon=True).start()


def _watch() -> None:
    while True:
        time.sleep(_TICK_SECONDS)
        now = time.monotonic()
        for wait in _waits.copy():
            if now >= wait.next_notice:
                wait.next_notice = now + NEXT_NOTICE_SECONDS
                text = "Waiting for %s: %.0f s so far, of at most %.0f s."
                log.warning(text, wait.what, now - wait.began, wait.limit)

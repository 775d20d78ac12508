"""Saying what takes long, so that slow work or a slow server never looks like a hung command."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import cache

log = logging.getLogger(__name__)

FIRST_NOTICE_SECONDS = 15.0
NEXT_NOTICE_SECONDS = 60.0
_TICK_SECONDS = 0.25


@dataclass(eq=False)
class _Wait:
    notice: Callable[[float], None]
    pause: float
    began: float
    next_notice: float


_waits: set[_Wait] = set()


def waiting_for(what: str, limit: float) -> AbstractContextManager[None]:
    """Log "Waiting for `what`" if the block is slow, and again each minute.

    `limit` is the deadline in seconds, which the caller enforces and the log line states.
    """

    def notice(seconds: float) -> None:
        log.warning("Waiting for %s: %.0f s so far, of at most %.0f s.", what, seconds, limit)

    return notices(notice, FIRST_NOTICE_SECONDS, NEXT_NOTICE_SECONDS)


@contextmanager
def notices(notice: Callable[[float], None], first: float, pause: float) -> Iterator[None]:
    """Call `notice` with the seconds so far once the block has taken `first`, then at intervals.

    The calls come from another thread.
    """
    now = time.monotonic()
    wait = _Wait(notice, pause, now, now + first)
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
                wait.next_notice = now + wait.pause
                with suppress(OSError, ValueError):  # A closed stream must not end all notices.
                    wait.notice(now - wait.began)

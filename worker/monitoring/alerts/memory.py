"""What alerts remember across a restart.

This is a stored format. Add fields with defaults and never change the meaning of one: unknown
fields are skipped, and a part that cannot be read starts afresh without taking the rest along.
"""

import logging
from typing import Any

import msgspec
from msgspec import Struct, field

from offramp.connector.store.records import Share
from offramp.worker.monitoring.alerts.alert import Alert
from offramp.worker.monitoring.alerts.drift import Drift

log = logging.getLogger(__name__)


class Rise(Struct):
    """For an open alert about growth: the value it grew from, and its peak so far."""

    start: float
    high: float
    high_at: float


class Low(Struct):
    """The fewest active rewirings in a period that began at `at`."""

    at: float
    count: int


class HourExtremes(Struct):
    """The extremes of a share in an hour that began at `at`."""

    at: float
    low: Share
    high: Share


class Memory(Struct):
    incidents: int = 0
    open: dict[str, Alert] = field(default_factory=dict)
    """By kind, as are `rises`."""
    rises: dict[str, Rise] = field(default_factory=dict)
    since: dict[str, float] = field(default_factory=dict)
    """When each condition that is being timed began to hold."""
    z: float | None = None
    """The last Z, if it was finite."""
    breached_at: float | None = None
    drift: Drift = field(default_factory=Drift)
    exposure: float | None = None
    exposure_drift: Drift = field(default_factory=Drift)
    lows: list[Low] = field(default_factory=list)
    rejected: dict[int, int] = field(default_factory=dict)
    """Events rejected in each second of the last minute."""
    ignored: dict[int, int] = field(default_factory=dict)
    ignored_runs: dict[str, int] = field(default_factory=dict)
    """For the latest items with an ignored event, how many have met the same stored version."""
    levels: dict[str, list[HourExtremes]] = field(default_factory=dict)
    """The last day of `labels` and of `spares`."""

    def track(self, name: str, holds: bool, now: float) -> float:
        """Note whether a condition holds now. Returns for how many seconds it has held unbroken."""
        if not holds:
            self.since.pop(name, None)
            return 0.0
        return now - self.since.setdefault(name, now)

    def encode(self) -> str:
        return msgspec.json.encode(self).decode()


def decode(state: str | None) -> Memory:
    memory = Memory()
    try:
        parts = msgspec.json.decode(state or "{}", type=dict[str, Any])
    except msgspec.DecodeError as error:
        log.warning("The stored state of the alerts is unreadable and starts afresh: %s", error)
        return memory
    for part in msgspec.structs.fields(Memory):
        try:
            if part.name in parts:
                setattr(
                    memory, part.name, msgspec.convert(parts[part.name], part.type, str_keys=True)
                )
        except msgspec.ValidationError as error:
            log.warning(
                "The alerts' stored %r is unreadable and starts afresh: %s", part.name, error
            )
    return memory

"""What the loop consumes in one cycle, from Kafka or from an event log."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from offramp.connector.store.state import Position


class Record(NamedTuple):
    partition: int
    offset: int
    """In an event log, the number of the line."""
    key: bytes | None
    value: bytes | None


@dataclass(frozen=True, kw_only=True)
class Batch:
    records: Sequence[Record] = ()
    position: Position | None = None
    """Where reading stands after these records."""
    lag: int = 0
    away_seconds: float = 0.0
    """For how long the source has been out of reach."""

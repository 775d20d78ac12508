"""What the loop consumes in one cycle, from Kafka or from an event log."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from offramp.connector.ingest.edits import Edit


@dataclass(frozen=True, kw_only=True)
class Position:
    """How far a topic has been applied."""

    topic: str
    topic_id: str | None = None
    """Kafka gives a recreated topic a new one."""
    offsets: dict[int, int] = field(default_factory=dict)
    """The next offset to read in each partition."""
    epochs: dict[int, int] = field(default_factory=dict)
    """The leader epoch of the last record read, by which a truncated log is noticed."""
    compacted: bool = False
    """Whether compaction had removed records before they were read."""


class Record(NamedTuple):
    partition: int
    offset: int
    """In an event log, the number of the line."""
    key: bytes | None
    value: bytes | None
    label_topic: str | None = None
    """The label topic that it came from, if it is not from the input topic."""
    headers: Sequence[tuple[str, bytes | None]] = ()


@dataclass(frozen=True, kw_only=True)
class Batch:
    records: Sequence[Record] = ()
    decoded: Sequence[list[Edit] | str] | None = None
    """If that is done already: the edits of each record, or why it is refused."""
    position: Position | None = None
    """Where reading stands after these records."""
    label_positions: Sequence[Position] = ()
    lag: int = 0
    away_seconds: float = 0.0
    """For how long the source has been out of reach."""

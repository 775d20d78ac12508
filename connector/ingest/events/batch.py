"""What the loop consumes in one cycle, from Kafka or from an event log."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from offramp.connector.ingest.events.types import Event
from offramp.connector.store.state import Position


class Record(NamedTuple):
    partition: int
    offset: int
    """In an event log, the number of the line."""
    key: bytes | None
    value: bytes | None
    label_topic: str | None = None
    """The label topic that it came from, if it is not from the input topic."""
    headers: Sequence[tuple[str, bytes | None]] = ()


@dataclass(kw_only=True)
class Edits:
    """A part of the difference between a snapshot and the graph. All go by the item's id."""

    labels: dict[str, float | None] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    lists: dict[str, tuple[list[str], list[float]]] = field(default_factory=dict)
    """The targets and their scores."""
    clicks: dict[str, list[float | None]] = field(default_factory=dict)
    """For those of the lists that have measured clicks."""
    traffic: dict[str, float | None] = field(default_factory=dict)
    deleted: dict[str, bool] = field(default_factory=dict)
    audit: dict[str, Any] | None = None
    """The `detail`, `by` and `reason` to record for the whole sync."""

    def __len__(self) -> int:
        parts = self.labels, self.titles, self.lists, self.traffic, self.deleted
        return sum(len(part) for part in parts)


@dataclass(frozen=True, kw_only=True)
class Batch:
    records: Sequence[Record] = ()
    decoded: Sequence[list[Event] | str] | None = None
    """If that is done already: the events of each record, or why it is refused."""
    position: Position | None = None
    """Where reading stands after these records."""
    label_positions: Sequence[Position] = ()
    edits: Edits | None = None
    lag: int = 0
    away_seconds: float = 0.0
    """For how long the source has been out of reach."""

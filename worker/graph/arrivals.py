"""What the events and snapshots of one cycle did to a graph."""

from dataclasses import dataclass, field

from offramp.connector.ingest.editor import Applied, Outdated
from offramp.connector.store.contract import Message


@dataclass
class Arrivals:
    lists: set[int] = field(default_factory=set)
    labels: set[int] = field(default_factory=set)
    """The items whose ranking has changed, and those that were relabelled or deleted."""
    ignored: list[Outdated] = field(default_factory=list)
    dead: list[Message] = field(default_factory=list)
    """A dead letter for each record that was refused."""
    idle: bool = True
    """Whether there was no event and no part of a snapshot."""
    snapshot: bool = False
    """Whether there was such a part."""

    def add(self, applied: Applied) -> None:
        self.lists |= applied.lists
        self.labels |= applied.labels
        self.ignored += applied.outdated

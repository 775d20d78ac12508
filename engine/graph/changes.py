"""What changed in a catalogue since a reader last looked."""

from dataclasses import dataclass, field


@dataclass(eq=False)
class Changes:
    """Filled by the catalogue, emptied by its one reader. An entry may have changed back since."""

    lists: set[int] = field(default_factory=set)
    """Items whose ranking, upstream list, rewirings or order changed."""
    labels: set[int] = field(default_factory=set)
    """Items that are new, were deleted or revived, or whose label changed."""
    traffic: set[int] = field(default_factory=set)
    dropped: dict[tuple[int, int], str] = field(default_factory=dict)
    """Why the catalogue itself undid the rewiring of (source, removed)."""

    def take(self) -> "Changes":
        """Hand over what was gathered, and start afresh."""
        taken = Changes(self.lists, self.labels, self.traffic, self.dropped)
        self.lists, self.labels, self.traffic, self.dropped = set(), set(), set(), {}
        return taken

"""The events of a log, one at a time and not yet decoded."""

from collections.abc import Iterator
from pathlib import Path


def read_events(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each event's line number and its JSON in UTF-8."""
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if line := line.strip():
                yield number, line

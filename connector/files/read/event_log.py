"""The events of a log, one at a time and not yet decoded."""

from collections.abc import Iterator
from pathlib import Path

from offramp.connector.events.types import MAX_EVENT_BYTES
from offramp.connector.files.formats.json_records import records
from offramp.connector.files.formats.text import narrowed
from offramp.connector.files.formats.unpacking import unpacked
from offramp.engine.errors import InputError


def read_events(path: Path) -> Iterator[tuple[int, bytes]]:
    """Each event's first line and its JSON. Whether it is valid is for the decoder to say."""
    with unpacked(path) as content:
        if content.head.startswith((b"PAR1", b"PK\x03\x04")):
            raise InputError(f"{path} is not text. Write the events as JSON, one object a line.")
        yield from records(narrowed(content.blocks), str(path), MAX_EVENT_BYTES)

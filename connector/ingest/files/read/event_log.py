"""The events of a log, one at a time and not yet decoded."""

from collections.abc import Iterator
from pathlib import Path

from offramp.connector.ingest.events.types import MAX_EVENT_BYTES
from offramp.connector.ingest.files.formats.compression import open_content
from offramp.connector.ingest.files.formats.json_records import split_records
from offramp.connector.ingest.files.formats.text import normalise_text
from offramp.engine.errors import InputError


def read_events(path: Path) -> Iterator[tuple[int, bytes]]:
    """Yield each event's first line and its JSON. Whether it is valid is for the decoder to say."""
    with open_content(path) as content:
        if content.head.startswith((b"PAR1", b"PK\x03\x04")):
            raise InputError(f"{path} is not text. Write the events as JSON, one object a line.")
        yield from split_records(normalise_text(content.blocks), str(path), MAX_EVENT_BYTES)

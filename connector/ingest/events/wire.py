"""The frame that a schema registry's serializer puts around a record's key or value.

| Serializer | Frame |
|---|---|
| Confluent | A zero byte and a four-byte id. Or, in a header, the byte 1 and a GUID |
| Apicurio | A zero byte and an eight-byte id, or the id in a header |
| AWS Glue | The byte 3, a byte for the compression, and a UUID |

JSON needs no schema, so it is read behind any of them. Avro and Protobuf are read only behind
Confluent's. The others are refused, as a bare Avro key can look like text: 25 is written as `2`.
"""

import re
from codecs import BOM_UTF8
from collections.abc import Collection
from typing import Any, Literal, NamedTuple
from uuid import UUID

import msgspec

from offramp.connector.ingest.events.batch import Record
from offramp.connector.ingest.events.registry import Decoded, SchemaId, SchemaRegistry
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.types import MAX_EVENT_BYTES, BadEvent
from offramp.connector.settings import Topics

_Part = Literal["key", "value"]
_APICURIO = (
    "Apicurio's own frame. Have its serializer write Confluent's: set "
    "apicurio.registry.as-confluent=true and apicurio.registry.headers.enabled=false"
)
_UNREAD = "which is not read. Send JSON, or Confluent's frame"
_PREFIXES = (
    (re.compile(rb'\0.{4}(?=\s*[{"])', re.DOTALL), f"a schema id out of range, {_UNREAD}"),
    (re.compile(rb"\0{5}.{4}", re.DOTALL), _APICURIO),
    (re.compile(rb"\x03[\0\x05].{16}", re.DOTALL), f"the frame of AWS Glue's registry, {_UNREAD}"),
)
_HEADERS = {
    part: (
        (re.compile(rf"apicurio\.{part}\..*"), _APICURIO),
        (re.compile(rf"_*{part}[._-]schema.*id", re.I), f"a schema's id in a header, {_UNREAD}"),
    )
    for part in ("key", "value")
}


class _Frame(NamedTuple):
    body: bytes
    schema: SchemaId | None = None
    foreign: str | None = None
    """Whose frame it is and what to do about that, if it is not Confluent's."""


class WireFormat:
    """Takes the records of one graph's topics out of their frames."""

    def __init__(self, settings: EventSettings) -> None:
        self._registry = SchemaRegistry(settings) if settings.schema_registry else None
        self._topic = settings.topic if isinstance(settings, Topics) else None

    def fetch_schemas(self, records: Collection[Record]) -> None:
        """Fetch the schemas that these records need, so that `value` and `key` ask no server.

        Raises Unavailable while the registry cannot give them.
        """
        if not self._registry:
            return
        wanted = set()
        for record in records:
            wanted.add(schema := self._frame(record, "value").schema)
            # A key is binary for other reasons too, so it counts only if the value may need it.
            key = self._frame(record, "key").schema
            if key and (schema or record.value is None or isinstance(key.id, UUID)):
                wanted.add(key)
        self._registry.fetch([schema for schema in wanted if schema])

    def value(self, record: Record) -> Decoded | bytes:
        """Return a value as its schema reads it, or else the text that should be JSON."""
        value = record.value or b""
        if value[:1] == b"{" and not record.headers:
            return value
        return self._open(self._frame(record, "value"), "It")

    def key(self, record: Record) -> Any:
        """Return a key as text, a number or a struct, or None if it has no form that is known.

        Raises BadEvent for a frame that is known and cannot be read.
        """
        if not record.key or len(record.key) > MAX_EVENT_BYTES:
            return None
        frame = self._frame(record, "key")
        if isinstance(key := self._open(frame, "Its key"), Decoded):
            return key.value
        try:
            is_json = frame.schema or key.startswith((b"{", b'"'))
            return msgspec.json.decode(key) if is_json else key.decode()
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            return None

    def _frame(self, record: Record, part: _Part) -> _Frame:
        data = (record.key if part == "key" else record.value) or b""
        for name, header in reversed(record.headers):
            if name == f"__{part}_schema_id" and header:
                # It is the whole prefix, with Protobuf's message indexes.
                if header[0] == 1 and len(header) >= 17:
                    return _Frame(header[17:] + data, SchemaId(UUID(bytes=header[1:17])))
                if schema := self._numbered(record, part, header):
                    return _Frame(header[5:] + data, schema)
            for pattern, foreign in _HEADERS[part]:
                if pattern.fullmatch(name) and not self._numbered(record, part, data):
                    return _Frame(data, foreign=foreign)
        if schema := self._numbered(record, part, data):
            return _Frame(data[5:], schema)
        for prefix, foreign in _PREFIXES:
            if found := prefix.match(data):
                return _Frame(data[found.end() :], foreign=foreign)
        return _Frame(data.removeprefix(BOM_UTF8))

    def _numbered(self, record: Record, part: _Part, data: bytes) -> SchemaId | None:
        if len(data) < 5 or not 0 < (number := int.from_bytes(data[:5])) < 2**31:
            return None
        topic = record.label_topic or self._topic
        return SchemaId(number, topic and f"{topic}-{part}")

    def _open(self, frame: _Frame, subject: str) -> Decoded | bytes:
        if frame.schema and self._registry:
            reader = self._registry.reader(frame.schema)
            return reader(frame.body) if reader else frame.body
        if not (frame.schema or frame.foreign) or _is_json(frame.body):
            return frame.body
        if frame.foreign:
            raise BadEvent(f"{subject} has {frame.foreign}.")
        # Protobuf goes on with the index of its message type, 0, and then its first field's tag.
        kind = "Protobuf" if frame.body.startswith((b"\0\x0a", b"\0\x08")) else "Avro"
        raise BadEvent(
            f"{subject} is {kind} from a schema registry. Set schema_registry to its address."
        )


def _is_json(body: bytes) -> bool:
    """Return whether this is an object or a string. A bare number could as well be Avro."""
    return body.strip()[:1] + body.strip()[1:][-1:] in (b"{}", b'""')

"""Bytes from a topic or a log into events."""

import re
from codecs import BOM_UTF8
from collections.abc import Collection
from functools import lru_cache
from itertools import accumulate
from typing import Any

import msgspec

from offramp.connector.ingest.edits import Edit
from offramp.connector.ingest.events.batch import Record
from offramp.connector.ingest.events.candidates import id_text, normalise
from offramp.connector.ingest.events.envelopes import (
    CONTROL,
    debezium_change,
    embedded,
    id_in_key,
    is_connect_envelope,
)
from offramp.connector.ingest.events.mapping import FROM_KEY, MEANINGFUL, Document, FieldMapper
from offramp.connector.ingest.events.registry import HEADER_BYTES, SchemaRegistry, schema_id
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.types import (
    MAX_EVENT_BYTES,
    MAX_NESTING,
    BadEvent,
    DeleteEvent,
    Event,
    LabelEvent,
    ListEvent,
)
from offramp.connector.ingest.fields.names import plain_name

__all__ = ["BadEvent", "Decoder", "decode"]

_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"', re.DOTALL)
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_MALFORMED = (msgspec.DecodeError, UnicodeError, RecursionError)
_TOO_DEEP = f"It is nested more than {MAX_NESTING} deep. Flatten the extra fields."
_OWN_FIELDS = frozenset({"type", *ListEvent.__struct_fields__, *LabelEvent.__struct_fields__})

_event = msgspec.json.Decoder(Event, strict=False)
_top_level = msgspec.json.Decoder(dict[str, msgspec.Raw])


class Decoder:
    """Decodes the records of one graph's topics. Keep one for as long as the topics are read."""

    def __init__(self, settings: EventSettings) -> None:
        self._settings, self._mapper = settings, FieldMapper(settings)
        self._registry = SchemaRegistry(settings) if settings.schema_registry else None
        # An event in Offramp's own form means the same under any mapping that leaves its names be.
        taken = {*_OWN_FIELDS, "score", "probability", "none", FROM_KEY}
        self._own_form = all(p == r or p not in taken for r, p in settings.event_fields.items())

    def fetch_schemas(self, records: Collection[Record]) -> None:
        """Fetch the schemas that these records need, so that `events` asks no server.

        Raises Unavailable while the registry cannot give them.
        """
        if self._registry:
            # A key is binary for other reasons too, so it counts only if the value may need it.
            keys = (r.key for r in records if r.value is None or schema_id(r.value) is not None)
            parts = [*(record.value for record in records), *keys]
            self._registry.fetch({n for part in parts if (n := schema_id(part)) is not None})

    def edits(self, record: Record) -> list[Edit]:
        """Return what a record asks for, or raise BadEvent.

        A label topic is the labeller of those of its events that name none.
        """
        topic = record.label_topic
        events = self.events(record.key, record.value, label_topic=topic is not None)
        if topic is not None and not all(isinstance(event, LabelEvent) for event in events):
            raise BadEvent("It is a list, on a label topic. Send lists to the input topic.")
        return [event.edit(topic or "") for event in events]

    def events(
        self, key: bytes | None, value: bytes | None, *, label_topic: bool = False
    ) -> list[Event]:
        """Return the events in a record, with every id as text, or raise BadEvent.

        On a label topic, a delete only withdraws the label.
        """
        if value is not None and len(value) > MAX_EVENT_BYTES:
            raise BadEvent(
                f"It is over {MAX_EVENT_BYTES:,} bytes. Send fewer candidates or fields."
            )
        if value is None:
            return self._tombstone(key, label_topic)
        if self._registry and (decoded := self._registry.decode(value)):
            if not isinstance(decoded.value, dict):
                raise BadEvent("Its schema is not that of a record. Send one record an event.")
            return self._from_object(key, decoded.value, label_topic, False, decoded.defaults)
        text = _without_header(value)
        event = self._in_own_form(text)
        _check_depth(text, event)
        if event and not (label_topic and isinstance(event, DeleteEvent)):
            return [event]
        try:
            document = msgspec.json.decode(text)
        except _MALFORMED as error:
            raise _explain(text, error) from None
        if document is None:
            return self._tombstone(key, label_topic)
        return self._from_object(key, embedded(document), label_topic, not label_topic)

    def _in_own_form(self, text: bytes) -> Event | None:
        """Decode the common case, many times faster. Return None if a field needs a closer look."""
        try:
            if not (self._own_form and _is_own_form(tuple(_top_level.decode(text)))):
                return None
            event: Event = _event.decode(text)
        except _MALFORMED:
            return None
        event.item = id_text(event.item)
        if isinstance(event, ListEvent):
            normalise(event, self._settings)
        return None if isinstance(event, LabelEvent) and event.grade is None else event

    def _from_object(
        self,
        key: bytes | None,
        fields: Any,
        label_topic: bool,
        typed: bool,
        defaults: Collection[str] = (),
    ) -> list[Event]:
        if is_connect_envelope(fields):
            if fields["payload"] is None:
                return self._tombstone(key, label_topic)
            fields = embedded(fields["payload"])
        elif isinstance(fields, dict) and self._wraps_event(fields):
            fields = embedded(fields["payload"])
        if not isinstance(fields, dict):
            raise BadEvent("Expected `object`. Send one JSON object an event.")
        document = Document(fields, lambda struct: self._key(key, struct), typed)
        document.label_topic, document.defaults = label_topic, defaults
        if change := debezium_change(fields):
            document.fields, document.deleted, document.typed = change.row, change.deleted, False
            document.defaults = {path.partition(".")[2] for path in defaults}
        return self._mapper.events(document)

    def _wraps_event(self, fields: dict[str, Any]) -> bool:
        """Return whether a whole event lies in `payload`, in an envelope of the user's own."""
        payload, paths = embedded(fields.get("payload")), self._settings.event_fields.values()
        if not isinstance(payload, dict) or any(path.startswith("payload.") for path in paths):
            return False
        is_event = "item" in fields and fields.get("type") in ("list", "label", "delete")
        return not is_event and bool({"type", "op"} & {plain_name(name) for name in payload})

    def _tombstone(self, key: bytes | None, label_topic: bool) -> list[Event]:
        if not key:
            raise BadEvent("It is a tombstone with no key. Key it by the item to delete.")
        if (item := self._key(key, False)) is None:
            raise BadEvent(
                "It is a tombstone whose key is not an id. Key it by the id, as text or as a "
                "struct with one field, or name the field as `key` in event_fields."
            )
        return [LabelEvent(item=item) if label_topic else DeleteEvent(item=item)]

    def _key(self, key: bytes | None, struct_only: bool) -> str | None:
        if not key or len(key) > MAX_EVENT_BYTES:
            return None
        try:
            if self._registry and (decoded := self._registry.decode(key)):
                value = decoded.value
            elif (text := _without_header(key)).startswith((b"{", b'"')):
                value = msgspec.json.decode(text)
            else:
                value = text.decode()
        except (BadEvent, *_MALFORMED):
            return None
        if struct_only and not (isinstance(value, dict) or key.startswith(b"Struct{")):
            return None
        return id_in_key(value, self._settings.event_fields.get("key"))


_default = Decoder(EventSettings())


def decode(key: bytes | None, value: bytes | None) -> Event:
    """Return the first event in a record, under the default settings, or raise BadEvent."""
    return _default.events(key, value)[0]


@lru_cache(maxsize=256)
def _is_own_form(fields: tuple[str, ...]) -> bool:
    """Return whether each field is an event's own, or has a name that means nothing here."""
    return all(name in _OWN_FIELDS or plain_name(name) not in MEANINGFUL for name in fields)


def _without_header(data: bytes) -> bytes:
    """A schema registry's serializer puts its header before JSON too."""
    if data[:1] == b"\0" and data[HEADER_BYTES:].lstrip()[:1] in (b"{", b'"'):
        return data[HEADER_BYTES:]
    return data.removeprefix(BOM_UTF8)


def _check_depth(text: bytes, event: Event | None) -> None:
    # Only brackets that the event's own fields do not account for can nest deeply.
    own = 2 + len(event.recommendations) if isinstance(event, ListEvent) else 1
    if text.count(b"{") + text.count(b"[") - own > MAX_NESTING - 3 and text.lstrip()[:1] in b"{[":
        structure = _STRINGS.sub(b"", text).translate(None, _ALL_BUT_BRACKETS)
        depths = accumulate(1 if sign in b"[{" else -1 for sign in structure)
        if max(depths, default=0) > MAX_NESTING:
            raise BadEvent(_TOO_DEEP)


def _explain(text: bytes, error: Exception) -> BadEvent:
    if isinstance(error, RecursionError):
        return BadEvent(_TOO_DEEP)
    if text[:1] == b"\0" and len(text) > HEADER_BYTES:
        # Protobuf goes on with the index of its message type, 0, and then its first field's tag.
        kind = "Protobuf" if text[HEADER_BYTES:].startswith((b"\0\x0a", b"\0\x08")) else "Avro"
        return BadEvent(f"It is {kind} from a schema registry. Set schema_registry to its address.")
    if binary := _binary_format(text):
        return BadEvent(f"It is {binary}. Send JSON in UTF-8, or use a schema registry.")
    if isinstance(error, UnicodeError):
        return BadEvent("It is not UTF-8 text. Send JSON in UTF-8.")
    if re.search(rb"[:,\[]\s*+(NaN|-?Infinity)", text):
        return BadEvent("It holds NaN or Infinity, which JSON forbids. Send finite numbers.")
    return BadEvent(f"It is not JSON ({str(error)[:300]}). Send one JSON object an event.")


def _binary_format(data: bytes) -> str | None:
    if data.startswith((b"Obj\x01", b"\xc3\x01")):
        return "Avro"
    if data[:2] in (b"\xff\xfe", b"\xfe\xff", b"{\0"):
        return "UTF-16 text"
    if CONTROL.search(data[:200].decode("latin-1")) and not data.lstrip().startswith(b"{"):
        return "binary, perhaps Avro or Protobuf"
    return None

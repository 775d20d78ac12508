"""Bytes from a topic or a log into events."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from itertools import accumulate, starmap
from typing import Any

import msgspec

from offramp.connector.ingest.edits import Edit
from offramp.connector.ingest.events.batch import Record
from offramp.connector.ingest.events.candidates import id_text, normalise
from offramp.connector.ingest.events.document import USUAL_OF_LABELS, Document, texts_of, validated
from offramp.connector.ingest.events.envelopes import (
    CONTROL,
    debezium_change,
    embedded,
    id_in_key,
    is_connect_envelope,
)
from offramp.connector.ingest.events.mapping import FROM_KEY, MEANINGFUL, FieldMapper
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.translation import edit_of
from offramp.connector.ingest.events.types import (
    MAX_EVENT_BYTES,
    MAX_NESTING,
    BadEvent,
    DeleteEvent,
    Event,
    LabelEvent,
    ListEvent,
)
from offramp.connector.ingest.events.unread_fields import UnreadFields
from offramp.connector.ingest.events.wire import WireFormat
from offramp.connector.ingest.fields.labels import verdicts_in
from offramp.connector.ingest.fields.names import plain_name
from offramp.connector.ingest.fields.paths import flatten
from offramp.connector.ingest.fields.status import may_fail, may_withdraw, spoils_list

__all__ = ["BadEvent", "Decoder", "decode"]

_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"', re.DOTALL)
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_MALFORMED = (msgspec.DecodeError, UnicodeError, RecursionError)
_TOO_DEEP = f"It is nested more than {MAX_NESTING} deep. Flatten the extra fields."
_OWN_FIELDS = frozenset({"type", *ListEvent.__struct_fields__, "harm", "harmful"})
_OF_LABELS = frozenset(name for usual in USUAL_OF_LABELS.values() for name in usual)
_CHOSEN = ("list", ListEvent), ("label", LabelEvent)

_verdict_key = msgspec.json.Decoder(tuple[str, str | None, str | None])
_event = msgspec.json.Decoder(Event, strict=False)
_top_level = msgspec.json.Decoder(dict[str, msgspec.Raw])


class Decoder:
    """Decodes the records of one graph's topics. Keep one for as long as the topics are read."""

    def __init__(self, settings: EventSettings) -> None:
        self._settings, self._wire = settings, WireFormat(settings)
        self._mapper = mapper = FieldMapper(settings)
        self.unread = UnreadFields(
            getattr(settings, "ignored_columns", ()),
            {*mapper.where["list"], *mapper.where["label"]},
        )
        # An event in Offramp's own form means the same under any mapping that leaves its names be.
        taken = {*_OWN_FIELDS, "score", "probability", "none", FROM_KEY}
        paths = settings.event_fields
        self._own_form = all(path == role or path not in taken for role, path in paths.items())
        named = (*paths.values(), *mapper.attributes, *mapper.where["list"], *mapper.where["label"])
        self._named = frozenset(plain_name(path.partition(".")[0]) for path in named)

    def fetch_schemas(self, records: Collection[Record]) -> None:
        """Fetch the schemas that these records need, so that decoding them asks no server.

        Raises Unavailable while the registry cannot give them.
        """
        self._wire.fetch_schemas(records)

    def edits(self, record: Record) -> list[Edit]:
        """Return what a record asks for, or raise BadEvent.

        A label topic is the labeller of those of its events that name none.
        """
        topic, mapper, events = record.label_topic or "", self._mapper, self.events_of(record)
        if topic and any(isinstance(event, ListEvent) for event in events):
            raise BadEvent("It is a list, on a label topic. Send lists to the input topic.")
        return [edit_of(event, topic, mapper.attributes, mapper.marks) for event in events]

    def events(
        self, key: bytes | None, value: bytes | None, *, label_topic: bool = False
    ) -> list[Event]:
        return self.events_of(Record(0, 0, key, value, "labels" if label_topic else None))

    def events_of(self, record: Record) -> list[Event]:
        """Return the events in a record, with every id as text, or raise BadEvent.

        On a label topic, a delete only withdraws the label.
        """
        if record.value is None:
            return self._tombstone(record)
        if len(record.value) > MAX_EVENT_BYTES:
            raise BadEvent(
                f"It is over {MAX_EVENT_BYTES:,} bytes. Send fewer candidates or fields."
            )
        if not isinstance(text := self._wire.value(record), bytes):
            if not isinstance(text.value, dict):
                raise BadEvent("Its schema is not that of a record. Send one record an event.")
            return self._from_object(record, text.value, False, text.defaults)
        event, unread = self._in_own_form(text, record.label_topic)
        _check_depth(text, event)
        if event:
            if unread:
                self.unread.see(event, unread, record.label_topic)
            return [event]
        try:
            document = msgspec.json.decode(text)
        except _MALFORMED as error:
            raise _explain(text, error) from None
        if document is None:
            return self._tombstone(record)
        return self._from_object(record, embedded(document), not record.label_topic)

    def _in_own_form(self, text: bytes, topic: str | None) -> tuple[Event | None, dict[str, str]]:
        """Decode the common case, many times faster, and return the text of its other fields too.

        The event is None if a field needs a closer look.
        """
        try:
            fields = _top_level.decode(text) if self._own_form else {}
            is_label = b"label" in bytes(fields.get("type", b""))
            if (
                not fields
                or (others := _other_fields(tuple(fields), is_label, self._named)) is None
            ):
                return None, {}
            event: Event = _event.decode(text)
            values = {name: msgspec.json.decode(fields[name]) for name in others}
        except _MALFORMED:
            return None, {}
        event.item, values = id_text(event.item), flatten(values) if values else values
        if isinstance(event, ListEvent):
            normalise(event, self._settings)
            is_plain = not self._mapper.where["list"] and bool(event.recommendations or not others)
            is_plain = is_plain and not any(starmap(spoils_list, values.items()))
        elif isinstance(event, LabelEvent):
            is_plain = not self._mapper.where["label"] and event.grade is not None
            is_plain = is_plain and (bool(event.grade) or not any(map(may_fail, values)))
            is_plain = is_plain and not any(map(may_withdraw, others))
        else:
            is_plain = not (topic or (others and isinstance(event, DeleteEvent)))
        return (event, texts_of(values)) if is_plain else (None, {})

    def _from_object(
        self, record: Record, fields: Any, typed: bool, defaults: Collection[str] = ()
    ) -> list[Event]:
        if is_connect_envelope(fields):
            if fields["payload"] is None:
                return self._tombstone(record)
            fields = embedded(fields["payload"])
        elif isinstance(fields, dict) and self._wraps_event(fields):
            fields = embedded(fields["payload"])
        if not isinstance(fields, dict):
            raise BadEvent("Expected `object`. Send one JSON object an event.")
        document = Document(fields, partial(self._key, record), self._settings.event_fields, typed)
        document.label_topic, document.defaults = bool(record.label_topic), defaults
        if change := debezium_change(fields):
            document.fields, document.deleted, document.typed = change.row, change.deleted, False
            document.defaults = {path.partition(".")[2] for path in defaults}
        if len(verdicts := verdicts_in(document.fields)) == 1 and verdicts[0] is document.fields:
            return self._from_document(document, record.label_topic)
        documents = (replace(document, fields=each, read=set()) for each in verdicts)
        return [e for each in documents for e in self._from_document(each, record.label_topic)]

    def _from_document(self, document: Document, topic: str | None) -> list[Event]:
        events = self._mapper.events(document)
        if events is None or any(
            self._mapper.where[kind] and isinstance(e, of) for kind, of in _CHOSEN for e in events
        ):
            self.unread.chosen[events is not None] += 1
        if events and (unread := document.unread()):
            self.unread.see(events[0 if isinstance(events[0], ListEvent) else -1], unread, topic)
        return events or []

    def _wraps_event(self, fields: dict[str, Any]) -> bool:
        """Return whether a whole event lies in `payload`, in an envelope of the user's own."""
        payload, paths = embedded(fields.get("payload")), self._settings.event_fields.values()
        if not isinstance(payload, dict) or any(path.startswith("payload.") for path in paths):
            return False
        is_event = "item" in fields and fields.get("type") in ("list", "label", "delete")
        return not is_event and bool({"type", "op"} & {plain_name(name) for name in payload})

    def _tombstone(self, record: Record) -> list[Event]:
        if not record.key:
            raise BadEvent("It is a tombstone with no key. Key it by the item to delete.")
        with suppress(*_MALFORMED):  # The key of one labeller's verdict in one category.
            fields = zip(
                ("item", "labeller", "category"), _verdict_key.decode(record.key), strict=True
            )
            return [validated(dict(fields), LabelEvent)]
        if (item := self._key(record, False)) is None:
            raise BadEvent(
                "It is a tombstone whose key is not an id. Key it by the id, as text or as a "
                "struct with one field, or name the field as `key` in event_fields."
            )
        return [LabelEvent(item=item) if record.label_topic else DeleteEvent(item=item)]

    def _key(self, record: Record, struct_only: bool) -> str | None:
        value = self._wire.key(record)
        if struct_only and not (isinstance(value, dict) or str(value).startswith("Struct{")):
            return None
        return id_in_key(value, self._settings.event_fields.get("key"))


_default = Decoder(EventSettings())


def decode(key: bytes | None, value: bytes | None) -> Event:
    """Return the first event in a record, under the default settings, or raise BadEvent."""
    return _default.events(key, value)[0]


@lru_cache(maxsize=256)
def _other_fields(
    fields: tuple[str, ...], is_label: bool, named: frozenset[str]
) -> tuple[str, ...] | None:
    """Return the fields that are not an event's own, or None if one may mean something."""
    others = tuple(name for name in fields if name not in _OWN_FIELDS)
    plain = set(map(plain_name, others))
    means = plain & (MEANINGFUL | named) or (is_label and plain & _OF_LABELS)
    return None if means else others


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

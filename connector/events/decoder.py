"""Bytes from a topic or a log into events."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterable
from itertools import accumulate

import msgspec

from offramp.connector.events.batch import Record
from offramp.connector.events.settings import EventSettings
from offramp.connector.events.types import (
    MAX_EVENT_BYTES,
    MAX_ID_LENGTH,
    MAX_NESTING,
    DeleteEvent,
    Event,
    Id,
    LabelEvent,
    ListEvent,
)
from offramp.engine.errors import InputError

_REGISTRY_PREFIX = 5
"""A schema registry puts a zero byte and a schema's number before the JSON."""
_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"', re.DOTALL)
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_MALFORMED = (msgspec.DecodeError, UnicodeError, RecursionError)
_TOO_DEEP = f"It is nested more than {MAX_NESTING} deep. Flatten the extra fields."


class BadEvent(InputError):
    """Why one event is refused, and what to send instead."""


class _Envelope(msgspec.Struct):
    """What Kafka Connect wraps around keys and values."""

    payload: msgspec.Raw


_event = msgspec.json.Decoder(Event, strict=False)
_envelope = msgspec.json.Decoder(_Envelope)
_id = msgspec.json.Decoder(Id)


class Decoder:
    """Decodes the records of one graph's topics. Keep one for as long as the topics are read."""

    def __init__(self, settings: EventSettings) -> None:
        self._settings = settings

    def fetch_schemas(self, records: Iterable[Record]) -> None:
        """Fetch the schemas that these records need, so that `events` asks no server."""

    def events(
        self, key: bytes | None, value: bytes | None, *, label_topic: bool = False
    ) -> list[Event]:
        """Return the events in a record. On a label topic, a delete only withdraws the label."""
        event = decode(key, value)
        if label_topic and isinstance(event, DeleteEvent):
            return [LabelEvent(item=event.item, version=event.version)]
        return [event]


def decode(key: bytes | None, value: bytes | None) -> Event:
    """The event in a record, with every id as text. Raises BadEvent and nothing else."""
    if value is not None and len(value) > MAX_EVENT_BYTES:
        raise BadEvent(f"It is over {MAX_EVENT_BYTES:,} bytes. Send fewer candidates or fields.")
    text = b"null" if value is None else _without_prefix(value)
    try:
        event: Event = _event.decode(text)
    except _MALFORMED as error:
        if (payload := _payload(text)).strip() == b"null":
            return DeleteEvent(item=_keyed_item(key))
        if payload is text:
            raise _explain(text, error) from None
        try:
            event = _event.decode(payload)
        except _MALFORMED as inner:
            raise _explain(payload, inner) from None
    return _checked(event, text)


def _without_prefix(data: bytes) -> bytes:
    if data[:1] == b"\0" and data[_REGISTRY_PREFIX:].lstrip()[:1] in (b"{", b'"'):
        return data[_REGISTRY_PREFIX:]
    return data.removeprefix(BOM_UTF8)


def _payload(text: bytes) -> bytes:
    """What a Connect envelope holds, or the text itself if it is not one."""
    try:
        payload = bytes(_envelope.decode(text).payload)
        # A connector with a string schema sends the JSON as a string.
        quoted = payload.startswith(b'"{')
        return msgspec.json.decode(payload, type=str).encode() if quoted else payload
    except _MALFORMED:
        return text


def _keyed_item(key: bytes | None) -> str:
    if not key:
        raise BadEvent("It is a tombstone with no key. Key it by the item to delete.")
    text = _payload(_without_prefix(key))
    try:
        name = str(_id.decode(text)) if text.startswith(b'"') else text.decode()
    except _MALFORMED:
        name = ""
    if not name or len(name) > MAX_ID_LENGTH or text.startswith(b"{") or _CONTROL.search(text):
        raise BadEvent("It is a tombstone whose key is not an id. Key it by the id, as text.")
    return name


def _checked(event: Event, text: bytes) -> Event:
    event.item = _text(event.item)
    brackets = 1
    if isinstance(event, ListEvent):
        unscored = 0
        for candidate in event.recommendations:
            unscored += candidate.score is None
            if type(candidate.item) is not str:
                candidate.item = _text(candidate.item)
        if 0 < unscored < len(event.recommendations):
            raise BadEvent("Some recommendations have no score. Give a score to all, or to none.")
        brackets += 1 + len(event.recommendations)
    elif isinstance(event, LabelEvent) and event.harmful is None and event.harm is None:
        raise BadEvent('The label is missing. Set "harmful" to true or false, or "harm" to 0–1.')
    # Only brackets that the event's own fields do not account for can nest deeply.
    if text.count(b"{") + text.count(b"[") - brackets > MAX_NESTING - 3:
        structure = _STRINGS.sub(b"", text).translate(None, _ALL_BUT_BRACKETS)
        if max(accumulate(1 if sign in b"[{" else -1 for sign in structure)) > MAX_NESTING:
            raise BadEvent(_TOO_DEEP)
    return event


def _text(name: str | int) -> str:
    if len(name := str(name)) > MAX_ID_LENGTH:
        raise BadEvent(f"An id is over {MAX_ID_LENGTH:,} characters. Send a shorter one.")
    return name


def _explain(text: bytes, error: Exception) -> BadEvent:
    if isinstance(error, RecursionError):
        return BadEvent(_TOO_DEEP)
    if binary := _binary_format(text):
        return BadEvent(f"It is {binary}, and Offramp reads JSON. Use a JSON serializer.")
    if isinstance(error, UnicodeError):
        return BadEvent("It is not UTF-8 text. Send JSON in UTF-8.")
    cause = str(error)[:300]
    if "`$.type`" in cause or cause.endswith("`type`"):
        return BadEvent(f'{cause}. Set "type" to "list", "label" or "delete".')
    if isinstance(error, msgspec.ValidationError):
        return BadEvent(f"{cause}. Mend that field; docs/events.md gives the format.")
    if re.search(rb":\s*(NaN|-?Infinity)", text):
        return BadEvent("It holds NaN or Infinity, which JSON forbids. Send finite numbers.")
    return BadEvent(f"It is not JSON ({cause}). Send one JSON object an event.")


def _binary_format(data: bytes) -> str | None:
    if data.startswith((b"Obj\x01", b"\xc3\x01")):
        return "Avro"
    if data[:2] in (b"\xff\xfe", b"\xfe\xff", b"{\0"):
        return "UTF-16 text"
    if data[:1] == b"\0" and len(data) > _REGISTRY_PREFIX:
        # Protobuf goes on with the index of its message type, 0, and then its first field's tag.
        protobuf = data[_REGISTRY_PREFIX : _REGISTRY_PREFIX + 2] in (b"\0\x0a", b"\0\x08")
        return f"{'Protobuf' if protobuf else 'Avro'} from a schema registry"
    if _CONTROL.search(data[:200]) and not data.lstrip().startswith(b"{"):
        return "binary, perhaps Avro or Protobuf"
    return None

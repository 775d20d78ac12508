"""The schemas that have been fetched from a registry with Confluent's API.

An id never changes its schema, so each is fetched once.
"""

import importlib
import re
import time
from collections.abc import Callable, Collection
from typing import Any, NamedTuple
from urllib.parse import quote
from uuid import UUID

import msgspec

from offramp.connector.ingest.events.registry_client import NoSuchRoute, RegistryClient
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.types import BadEvent
from offramp.connector.retry import Unavailable
from offramp.engine.errors import OfframpError

GRACE_SECONDS = 15.0
"""For how long a registry may say that it lacks a schema, as a replica may lag behind."""
_CONTEXT = re.compile(r"^:\.[^:]*:")
_MOST_REFERENCES = 200
_MOST_MISSING = 10_000


class SchemaId(NamedTuple):
    id: int | UUID
    subject: str | None = None
    """Numbers are unique only within a context, which the registry finds by the subject."""


class Decoded(NamedTuple):
    value: Any
    """Dictionaries, lists and plain values, as JSON would give them."""
    defaults: Collection[str] = ()
    """The dotted paths of the fields that the record did not hold, and that got a default."""


Reader = Callable[[bytes], Decoded]
"""Decodes the body of a record, or raises BadEvent."""


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Schema(msgspec.Struct):
    schema: str
    kind: str | None = msgspec.field(default=None, name="schemaType")
    references: list[_Reference] | None = None
    subject: str | None = None


class SchemaRegistry:
    def __init__(self, settings: EventSettings) -> None:
        self._client = RegistryClient(settings)
        self._name = self._client.name
        self._readers: dict[SchemaId, Reader | None] = {}
        """None for a JSON Schema, whose records need no schema to be read."""
        self._missing_since: dict[SchemaId, float] = {}

    def fetch(self, ids: Collection[SchemaId]) -> None:
        """Fetch the schemas that are not cached. Raise Unavailable if one is worth a wait."""
        missing = []
        try:
            for each in sorted((each for each in ids if each not in self._readers), key=str):
                if schema := self._find(each):
                    self._readers[each] = self._reader(each.id, schema)
                else:
                    missing.append(each)
            # A registry that has lost all its schemas is as good as away until they are restored.
            if missing and self._client.subjects() == b"[]":
                raise Unavailable(f"{self._name} holds no schemas. Restore them, or check its URL.")
        except Unavailable:
            self._missing_since.clear()
            raise
        if len(self._missing_since) > _MOST_MISSING:
            self._missing_since.clear()
        now = time.monotonic()
        for each in missing:
            self._missing_since.setdefault(each, now)
        for each in (each for each in missing if now < self._missing_since[each] + GRACE_SECONDS):
            raise Unavailable(f"{self._name} does not have the schema {each.id} yet.")

    def reader(self, schema: SchemaId) -> Reader | None:
        """Return what decodes a body of Avro or Protobuf, or None if the schema is for JSON."""
        if schema not in self._readers and schema not in self._missing_since:
            self.fetch([schema])
        if schema not in self._readers:
            remedy = "Check the producer's registry."
            raise BadEvent(f"{self._name} has no schema {schema.id}. {remedy}")
        return self._readers[schema]

    def _find(self, wanted: SchemaId) -> _Schema | None:
        if isinstance(wanted.id, UUID):
            try:
                return self._schema(f"/schemas/guids/{wanted.id}")
            except NoSuchRoute:
                if self._client.subjects() is None:
                    raise
                return None  # The address is right, and this registry gives out no GUIDs.
        path = f"/schemas/ids/{wanted.id}"
        # Confluent's registry looks beyond the subject by itself. Others keep to it, though a
        # producer may name its subjects after the record and not the topic.
        in_subject = wanted.subject and self._schema(f"{path}?subject={quote(wanted.subject)}")
        return in_subject or self._schema(path)

    def _reader(self, number: int | UUID, schema: _Schema) -> Reader | None:
        kind = (schema.kind or _kind_by_content(schema.schema)).lower()
        if kind not in ("avro", "protobuf"):
            return None
        try:
            module = importlib.import_module(f"offramp.connector.ingest.events.{kind}")
        except ImportError:
            raise OfframpError(
                f"The events are {kind.title()}, which needs the extra `{kind}`. "
                f"Install it with: pip install 'offramp[{kind}]'"
            ) from None
        try:
            reader: Reader = module.reader_for(schema.schema, self._references(schema, {}))
        except BadEvent as error:
            message = f"Its schema {number} cannot be used: {error}"

            def reader(body: bytes) -> Decoded:
                raise BadEvent(message)

        return reader

    def _references(self, schema: _Schema, found: dict[str, str]) -> dict[str, str]:
        """Return the text of each schema that this one refers to, after those that it needs."""
        for reference in (r for r in schema.references or () if r.name not in found):
            if len(found) >= _MOST_REFERENCES:
                raise BadEvent(f"it refers to over {_MOST_REFERENCES} others.")
            # A reference that names no context is in that of the schema that makes it.
            context = _CONTEXT.match(reference.subject) or _CONTEXT.match(schema.subject or "")
            subject = (context[0] if context else "") + _CONTEXT.sub("", reference.subject)
            subject = quote(subject, safe="")
            path = f"/subjects/{subject}/versions/{reference.version}"
            if not (inner := self._schema(path) or self._schema(path + "?deleted=true")):
                raise Unavailable(f"{self._name} lacks {path}, which a schema needs. Restore it.")
            found[reference.name] = ""
            self._references(inner, found)
            del found[reference.name]
            found[reference.name] = inner.schema
        return found

    def _schema(self, path: str) -> _Schema | None:
        try:
            return None if (body := self._client.get(path)) is None else _decoder.decode(body)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise Unavailable(f"{self._name} answers with no schema. Check its URL.") from None


_decoder = msgspec.json.Decoder(_Schema)


def _kind_by_content(text: str) -> str:
    """Confluent leaves out the type for Avro, and some other registries for every kind."""
    try:
        schema = msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError):
        return "protobuf"
    is_json = isinstance(schema, dict) and ("$schema" in schema or schema.get("type") == "object")
    return "json" if is_json else "avro"

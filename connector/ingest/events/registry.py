"""A client of a schema registry with Confluent's API, and the schemas that it has fetched.

A record is a zero byte, the schema's id in four bytes, and the body. An id never changes its
schema, so each is fetched once.
"""

import importlib
import time
from collections.abc import Callable, Collection
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

import msgspec

from offramp.connector import tls
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.types import BadEvent
from offramp.connector.retry import Unavailable
from offramp.engine.errors import InputError, OfframpError

HEADER_BYTES = 5
GRACE_SECONDS = 15.0
"""For how long a registry may say that it lacks a schema, as a replica may lag behind."""
_TIMEOUT_SECONDS = 10.0
_MOST_BYTES = 5_000_000
_MOST_REFERENCES = 200
_MOST_MISSING = 10_000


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


def schema_id(data: bytes | None) -> int | None:
    if data and data[0] == 0 and len(data) >= HEADER_BYTES:
        return int.from_bytes(data[1:HEADER_BYTES]) or None
    return None


class SchemaRegistry:
    def __init__(self, settings: EventSettings) -> None:
        assert settings.schema_registry
        self._settings, self._url = settings, urlsplit(settings.schema_registry.get_secret_value())
        host = self._url.netloc.rpartition("@")[2]
        self._address = f"{self._url.scheme}://{host}{self._url.path.rstrip('/')}"
        self._name = f"The schema registry at {self._address}"
        self._pool: Any = None
        self._readers: dict[int, Reader | None] = {}
        """None for a JSON Schema, whose records need no schema to be read."""
        self._missing_since: dict[int, float] = {}

    def fetch(self, ids: Collection[int]) -> None:
        """Fetch the schemas that are not cached. Raise Unavailable if one is worth a wait."""
        missing = []
        try:
            for number in (number for number in sorted(ids) if number not in self._readers):
                if schema := self._schema(f"/schemas/ids/{number}"):
                    self._readers[number] = self._reader(number, schema)
                else:
                    missing.append(number)
            # A registry that has lost all its schemas is as good as away until they are restored.
            if missing and self._get("/subjects", optional=True) == b"[]":
                raise Unavailable(f"{self._name} holds no schemas. Restore them, or check its URL.")
        except Unavailable:
            self._missing_since.clear()
            raise
        if len(self._missing_since) > _MOST_MISSING:
            self._missing_since.clear()
        now = time.monotonic()
        for number in missing:
            self._missing_since.setdefault(number, now)
        for number in (n for n in missing if now < self._missing_since[n] + GRACE_SECONDS):
            raise Unavailable(f"{self._name} does not have the schema {number} yet.")

    def decode(self, data: bytes) -> Decoded | None:
        """Decode a record of Avro or Protobuf. Return None for JSON, with or without a header."""
        if (number := schema_id(data)) is None:
            return None
        if number not in self._readers and number not in self._missing_since:
            self.fetch([number])
        if number not in self._readers:
            raise BadEvent(f"{self._name} has no schema {number}. Check the producer's registry.")
        reader = self._readers[number]
        return reader(data[HEADER_BYTES:]) if reader else None

    def _reader(self, number: int, schema: _Schema) -> Reader | None:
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
            subject = quote(reference.subject, safe="")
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
            return None if (body := self._get(path)) is None else _decoder.decode(body)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise Unavailable(f"{self._name} answers with no schema. Check its URL.") from None

    def _get(self, path: str, optional: bool = False) -> bytes | None:
        """Return the answer's body, or None if the registry itself says that there is none."""
        import urllib3  # Here, so that a site with no registry does not wait for it to load.

        try:
            self._pool = self._pool or self._connect()
            answer = self._pool.request("GET", self._address + path, preload_content=False)
            body: bytes = answer.read(_MOST_BYTES).strip()
            answer.close()
        except (urllib3.exceptions.HTTPError, OSError) as error:
            causes = (error, *(cause for cause in error.args if isinstance(cause, Exception)))
            if reason := next(filter(None, map(tls.refusal, causes)), None):
                remedy = "Name its authority in schema_registry_ca_file."
                raise Unavailable(f"{self._name} is not trusted: {reason}. {remedy}") from None
            raise Unavailable(f"{self._name} cannot be reached ({type(error).__name__}).") from None
        if answer.status == 200:
            return body
        if optional or (answer.status == 404 and _is_not_found(body)):
            return None
        if answer.status in (401, 403):
            remedy = "Check schema_registry_user and schema_registry_password."
            raise Unavailable(f"{self._name} refuses the login ({answer.status}). {remedy}")
        raise Unavailable(f"{self._name} answers with status {answer.status}. Check its URL.")

    def _connect(self) -> Any:
        import urllib3

        settings, url = self._settings, self._url
        user = settings.schema_registry_user or unquote(url.username or "")
        secret = settings.schema_registry_password
        password = secret.get_secret_value() if secret else unquote(url.password or "")
        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if user:
            login = f"{user}:{password}"
            headers |= urllib3.make_headers(basic_auth=login, basic_auth_encoding="utf-8")
        elif password:
            if not (password.isascii() and password.isprintable()):
                raise InputError("schema_registry_password is no token. Set schema_registry_user.")
            headers["Authorization"] = f"Bearer {password}"
        try:
            context = tls.client_context(
                settings.schema_registry_ca_file,
                settings.schema_registry_cert_file,
                settings.schema_registry_key_file,
            )
        except OSError as error:
            raise InputError(f"A TLS file of the schema registry cannot be used: {error}") from None
        # With no retries, a redirect is not followed, so the login goes to no other host.
        return urllib3.PoolManager(
            headers=headers, ssl_context=context, retries=False, timeout=_TIMEOUT_SECONDS
        )


_decoder = msgspec.json.Decoder(_Schema)


def _is_not_found(body: bytes) -> bool:
    """Return whether a 404 is about the schema, rather than from a proxy or for a wrong path."""
    try:
        return msgspec.json.decode(body)["error_code"] in (40401, 40402, 40403)
    except (msgspec.DecodeError, UnicodeError, RecursionError, LookupError, TypeError):
        return False


def _kind_by_content(text: str) -> str:
    """Confluent leaves out the type for Avro, and some other registries for every kind."""
    try:
        schema = msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError):
        return "protobuf"
    is_json = isinstance(schema, dict) and ("$schema" in schema or schema.get("type") == "object")
    return "json" if is_json else "avro"

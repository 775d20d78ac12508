"""Decoding Avro by the schema that it was written with. Needs the extra `avro`."""

import io
import json
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

import fastavro

from offramp.connector.ingest.events.registry import Decoded, Reader
from offramp.connector.ingest.events.types import MAX_NESTING, BadEvent

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def reader_for(text: str, references: Mapping[str, str]) -> Reader:
    """Fields are found by name afterwards, so no version of a schema needs a reader's schema."""
    named: dict[str, Any] = {}
    try:
        for each in (*references.values(), text):
            schema = fastavro.parse_schema(json.loads(each), named)
        _check_bounded(schema, named, 0, set())
    except BadEvent:
        raise
    except Exception as error:  # fastavro raises errors of many kinds.
        raise BadEvent(f"it is not valid Avro ({str(error)[:200]}).") from None

    def read(body: bytes) -> Decoded:
        stream = io.BytesIO(body)
        try:
            value = _plain(fastavro.schemaless_reader(stream, schema))
        except Exception:
            raise BadEvent("It does not fit its Avro schema. Check the producer.") from None
        if stream.read(1):
            raise BadEvent("It is longer than its Avro schema allows. Check the producer.")
        return Decoded(value)

    return read


def _check_bounded(schema: Any, named: Mapping[str, Any], depth: int, done: set[str]) -> None:
    """Refuse a schema under which a few bytes could nest or repeat without end."""
    if depth > 3 * MAX_NESTING:
        raise BadEvent("it holds itself, or is nested too deep. Flatten it.")
    if isinstance(schema, str):
        if schema in named and schema not in done:
            _check_bounded(named[schema], named, depth + 1, done)
            done.add(schema)
        return
    inner = schema
    if isinstance(schema, dict):
        if "items" in schema and _takes_no_bytes(schema["items"], named, depth):
            raise BadEvent("it has an array of nothing. Remove that field.")
        inner = [schema[key] for key in ("items", "values") if key in schema]
        inner += [field["type"] for field in schema.get("fields", ())]
    for each in inner:
        _check_bounded(each, named, depth + 1, done)


def _takes_no_bytes(schema: Any, named: Mapping[str, Any], depth: int) -> bool:
    schema = named.get(schema, schema) if isinstance(schema, str) else schema
    if not isinstance(schema, dict) or depth > 3 * MAX_NESTING:
        return bool(schema == "null")
    if "fields" in schema:
        return all(_takes_no_bytes(field["type"], named, depth + 1) for field in schema["fields"])
    return bool(schema["type"] == "null" or schema.get("size") == 0)


def _plain(value: Any) -> Any:
    """Turn Avro's logical types into JSON's. A time becomes microseconds, to serve as a version."""
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_plain(inner) for inner in value]
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, datetime):
        return (value.replace(tzinfo=value.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral() else float(value)
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)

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
_SHORT_FLOAT = {"type": "float", "logicalType": "offramp-short"}
# A float has seven digits. With more, a grade of 0.7 would be 0.699999988, below its threshold.
fastavro.read.LOGICAL_READERS["float-offramp-short"] = lambda value, *_: float(f"{value:.7g}")


def reader_for(text: str, references: Mapping[str, str]) -> Reader:
    """Fields are found by name afterwards, so no version of a schema needs a reader's schema."""
    named: dict[str, Any] = {}
    try:
        for each in references.values():
            fastavro.parse_schema(_for_reading(json.loads(each)), named)
        # fastavro keeps the named types only with a record, and a topic with several kinds of
        # event has a union. A record of one field is written just as that field is.
        field = {"name": "datum", "type": _for_reading(json.loads(text))}
        whole = {"type": "record", "name": "OfframpDatum", "fields": [field]}
        schema = fastavro.parse_schema(whole, named)
        _check_bounded(schema, named, 0, set())
    except BadEvent:
        raise
    except Exception as error:  # fastavro raises errors of many kinds.
        raise BadEvent(f"it is not valid Avro ({str(error)[:200]}).") from None

    def read(body: bytes) -> Decoded:
        stream = io.BytesIO(body)
        try:
            value = _plain(fastavro.schemaless_reader(stream, schema))["datum"]
        except Exception:
            raise BadEvent("It does not fit its Avro schema. Check the producer.") from None
        if stream.read(1):
            raise BadEvent("It is longer than its Avro schema allows. Check the producer.")
        return Decoded(value)

    return read


def _for_reading(schema: Any) -> Any:
    """Return a schema with its floats marked and no defaults.

    A writer's defaults are never used, and registries hold old ones that do not fit their type.
    """
    if isinstance(schema, list):
        return [_for_reading(each) for each in schema]
    if not isinstance(schema, dict):
        return _SHORT_FLOAT if schema == "float" else schema
    if schema.get("type") == "float":
        return _SHORT_FLOAT
    kept = {key: value for key, value in schema.items() if key != "default"}
    kept |= {key: _for_reading(kept[key]) for key in ("items", "values") if key in kept}
    if "fields" in kept:
        kept["fields"] = [
            {"name": field["name"], "type": _for_reading(field["type"])} for field in kept["fields"]
        ]
    return kept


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

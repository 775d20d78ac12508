"""Records to and from node properties: times become datetimes, and nested values JSON text."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, TypeVar

import msgspec

_Record = TypeVar("_Record")
_TIMES = ("at", "updated_at", "exposure_at", "assessed_at")
_NESTED = (
    *("position", "model", "last_hour", "shortfall", "proposal"),
    *("pin", "acknowledged", "rejections", "arguments", "label_positions", "exits"),
)


def to_properties(record: object) -> dict[str, Any]:
    properties: dict[str, Any] = msgspec.to_builtins(record, enc_hook=lambda number: number.item())
    for name, value in properties.items():
        if name in _TIMES and value is not None:
            properties[name] = datetime.fromtimestamp(value, UTC)
        elif name in _NESTED and value is not None:
            properties[name] = json.dumps(value)
        elif name == "doubts":  # Cypher cannot read JSON, and the `current` query shows these.
            properties[name] = [f"{doubt['code']}: {doubt['message']}" for doubt in value]
    return properties


def from_properties(kind: type[_Record], properties: Mapping[str, Any]) -> _Record:
    """Properties that the record does not have are left out."""
    values = dict(properties)
    for name, value in properties.items():
        if name in _TIMES:
            values[name] = value.to_native().timestamp()
        elif name in _NESTED:
            values[name] = json.loads(value)
        elif name == "doubts":
            pairs = (text.partition(": ") for text in value)
            values[name] = [{"code": code, "message": message} for code, _, message in pairs]
    return msgspec.convert(values, kind, str_keys=True)

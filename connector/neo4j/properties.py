"""Records to and from node properties: times become datetimes, and nested values JSON text."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from offramp.connector.store.state import PARTS, State

_Record = TypeVar("_Record")
_TIMES = ("at", "updated_at", "exposure_at", "assessed_at")
_SHOWN_SETTINGS = ("mode", "budget", "exposure_budget")
"""Cypher cannot read JSON, so these stand beside the policy. Schemas 1 and 2 had no others."""


def to_properties(record: object) -> dict[str, Any]:
    properties: dict[str, Any] = msgspec.to_builtins(record, enc_hook=lambda number: number.item())
    nested = _nested_fields(type(record))  # type: ignore[arg-type]
    for name, value in properties.items():
        if name in _TIMES and value is not None:
            properties[name] = datetime.fromtimestamp(value, UTC)
        elif name == "doubts":  # The `current` query shows these.
            properties[name] = [f"{doubt['code']}: {doubt['message']}" for doubt in value]
        elif name in nested and value is not None:
            properties[name] = json.dumps(value)
    return properties


def from_properties(kind: type[_Record], properties: Mapping[str, Any]) -> _Record:
    """Properties that the record does not have are left out."""
    values, nested = dict(properties), _nested_fields(kind)  # type: ignore[arg-type]
    for name, value in properties.items():
        if name in _TIMES:
            values[name] = value.to_native().timestamp()
        elif name == "doubts":
            pairs = (text.partition(": ") for text in value)
            values[name] = [{"code": code, "message": message} for code, _, message in pairs]
        elif name in nested:
            values[name] = json.loads(value)
    return msgspec.convert(values, kind, str_keys=True)


def state_to_properties(state: State) -> dict[str, Any]:
    """The fields of all parts, side by side."""
    properties = {name: value for name, value in vars(state).items() if name not in PARTS}
    properties["updated_at"] = datetime.fromtimestamp(state.updated_at, UTC)
    for name in PARTS:
        properties |= to_properties(getattr(state, name))
    shown = {name: getattr(state, name) for name in _SHOWN_SETTINGS}
    return properties | shown | {"model": json.dumps(state.model)}


def state_from_properties(properties: Mapping[str, Any]) -> State:
    state = from_properties(State, properties)
    for name, kind in PARTS.items():
        setattr(state, name, from_properties(kind, properties))
    if "policy" not in properties and (model := json.loads(properties.get("model", "{}"))):
        state.governance.policy = model | {name: properties.get(name) for name in _SHOWN_SETTINGS}
    return state


@cache
def _nested_fields(kind: type) -> frozenset[str]:
    """The fields whose values Neo4j cannot hold as they are."""
    described = inspect.type_info(kind)
    assert isinstance(described, inspect.DataclassType)
    return frozenset(field.name for field in described.fields if not _is_plain(field.type))


def _is_plain(kind: inspect.Type) -> bool:
    if isinstance(kind, inspect.UnionType):
        return all(map(_is_plain, kind.types))
    if isinstance(kind, inspect.ListType):
        kind = kind.item_type
    plain = inspect.StrType, inspect.IntType, inspect.FloatType, inspect.BoolType
    return isinstance(kind, (*plain, inspect.LiteralType, inspect.NoneType))

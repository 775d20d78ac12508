"""What Kafka Connect and Debezium wrap around an event, and around a record's key."""

import re
from typing import Any, NamedTuple

import msgspec

from offramp.connector.ingest.events.types import MAX_ID_LENGTH, BadEvent
from offramp.connector.ingest.fields.paths import look_up
from offramp.engine.wording import shown

CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_STRUCT = re.compile(r"Struct\{(\w+)=([^,{}]*)\}")
"""A struct with one field, as Connect's StringConverter writes it."""
_WRITES = ("c", "u", "r", "i")
"""Debezium's create, update and snapshot read. Some of its connectors write `i` for an insert."""


class RowChange(NamedTuple):
    """A row of a table, from change data capture."""

    row: dict[str, Any]
    deleted: bool


def is_connect_envelope(value: Any) -> bool:
    """Return whether this is what Connect's JsonConverter writes: a schema, a payload, no more."""
    if not (isinstance(value, dict) and value.keys() == {"schema", "payload"}):
        return False
    schema = value["schema"]
    return schema is None or (isinstance(schema, dict) and "type" in schema)


def embedded(value: Any) -> Any:
    """Return the object in a string of JSON, as a connector with a string schema sends it."""
    if isinstance(value, str) and value.lstrip().startswith("{"):
        try:
            return msgspec.json.decode(value)
        except (msgspec.DecodeError, RecursionError):
            pass
    return value


def debezium_change(value: dict[str, Any]) -> RowChange | None:
    """Return the row in Debezium's envelope, or None if this is no such envelope."""
    fields = {key.casefold(): field for key, field in value.items()}
    if not isinstance(fields.get("op"), str) or "item" in fields:
        return None
    if not fields.keys() & {"before", "after"} and fields["op"] not in ("t", "m"):
        return None
    operation = fields["op"].lower()
    if operation == "d":
        before = embedded(fields.get("before"))
        return RowChange(before if isinstance(before, dict) else {}, deleted=True)
    if operation in _WRITES and isinstance(after := embedded(fields.get("after")), dict):
        return RowChange(after, deleted=False)
    if operation == "t":
        raise BadEvent("Its table was truncated. Bring the graph in line with `offramp sync`.")
    raise BadEvent(f"Debezium's operation {shown(operation)} has no row in `after`. Send rows.")


def id_in_key(key: Any, path: str | None) -> str | None:
    """Return the id in a decoded key: text, a number, or a struct with one field.

    A struct with more fields, such as an item and a rank, is the key of less than a whole item, so
    it gives an id only through the `path` of the settings.
    """
    if isinstance(key, dict) and "payload" in key and key.keys() <= {"schema", "payload"}:
        key = embedded(key["payload"])
    if isinstance(key, str) and key.startswith("Struct{"):
        struct = _STRUCT.fullmatch(key)
        key = {struct[1]: struct[2]} if struct else None
    if isinstance(key, dict):
        own = [value for name, value in key.items() if not name.startswith("__dbz__")]
        key = look_up(key, path) if path else own[0] if len(own) == 1 else None
    name = str(key) if type(key) in (str, int) else ""
    return name if 0 < len(name) <= MAX_ID_LENGTH and not CONTROL.search(name) else None

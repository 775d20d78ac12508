"""The JSON Schema of the events. `python -m offramp.connector.events.schema` prints it."""

import json
from typing import Any

import msgspec

from offramp.connector.events.types import MAX_EVENT_BYTES, Event


def event_schema() -> dict[str, Any]:
    """The schema that any one event meets, for producers in other languages."""
    schema = msgspec.json.schema(Event)
    schema.pop("discriminator")  # OpenAPI's word, which strict validators refuse.
    # The decoder checks these two rules itself, as types cannot state them.
    kinds = schema["$defs"]
    kinds["LabelEvent"]["anyOf"] = [_has("harmful", "boolean"), _has("harm", "number")]
    scored = _has("score", "number")
    ranking = kinds["ListEvent"]["properties"]["recommendations"]
    ranking["anyOf"] = [{"items": scored}, {"items": {"not": scored}}]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Offramp event",
        "description": f"At most {MAX_EVENT_BYTES:,} bytes of UTF-8, keyed by the item's id.",
    } | schema


def _has(name: str, kind: str) -> dict[str, Any]:
    return {"required": [name], "properties": {name: {"type": kind}}}


if __name__ == "__main__":
    print(json.dumps(event_schema(), indent=2))

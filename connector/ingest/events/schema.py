"""The JSON Schema of the events. `python -m offramp.connector.ingest.events.schema` prints it."""

import json
from typing import Any

import msgspec

from offramp.connector.ingest.events.types import MAX_EVENT_BYTES, Event


def event_schema() -> dict[str, Any]:
    """The schema that any one event meets, for producers in other languages."""
    schema = msgspec.json.schema(Event)
    schema.pop("discriminator")  # OpenAPI's word, which strict validators refuse.
    kinds = schema["$defs"]
    del kinds["Recommendation"]["additionalProperties"]
    # The decoder checks this rule itself, as types cannot state it.
    label = kinds["LabelEvent"]
    label["properties"]["withdrawn"] = {"type": "boolean", "description": "Takes the label away."}
    label["properties"]["expires"]["anyOf"].append({"type": "string", "description": "ISO 8601."})
    withdrawn = {"required": ["withdrawn"], "properties": {"withdrawn": {"const": True}}}
    label["anyOf"] = [_has("harmful", "boolean"), _has("harm", "number"), withdrawn]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Offramp event",
        "description": f"At most {MAX_EVENT_BYTES:,} bytes of UTF-8, keyed by the item's id.",
    } | schema


def _has(name: str, kind: str) -> dict[str, Any]:
    return {"required": [name], "properties": {name: {"type": kind}}}


if __name__ == "__main__":
    print(json.dumps(event_schema(), indent=2))

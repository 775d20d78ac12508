import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from offramp.api import event_schema
from offramp.connector.ingest.events.decoder import BadEvent, decode

ROOT = Path(__file__).parents[2]
EXAMPLES = [json.loads(line) for line in (ROOT / "examples/events.jsonl").read_text().splitlines()]
GOOD = [
    *EXAMPLES[:5],
    {"type": "list", "item": 42, "recommendations": [{"item": "b"}, {"item": 7}], "more": 1},
    {"type": "list", "item": "a", "recommendations": [], "version": None},
    {"type": "list", "item": "a", "recommendations": [{"item": "b", "score": -1, "why": "x"}]},
    {"type": "list", "item": "a", "recommendations": [{"item": "b", "score": 1}, {"item": "c"}]},
    {"type": "label", "item": "a", "withdrawn": True},
]
BAD = [
    {"type": "label", "item": "a"},
    {"type": "label", "item": "a", "harm": 1.5},
    {"type": "delete", "item": ""},
    {"type": "remove", "item": "a"},
    {"item": "a"},
    {"type": "label", "item": "a", "withdrawn": False},
    {"type": "list", "item": "a", "recommendations": [{"item": "b", "score": 1e101}]},
]


def test_the_published_schema_is_current():
    published = json.loads((ROOT / "docs/events.schema.json").read_text())
    remedy = "python -m offramp.connector.ingest.events.schema > docs/events.schema.json"
    assert published == event_schema(), f"Run: {remedy}"
    Draft202012Validator.check_schema(published)


@pytest.mark.parametrize("event", GOOD)
def test_schema_and_decoder_accept(event):
    assert Draft202012Validator(event_schema()).is_valid(event)
    assert decode(None, json.dumps(event).encode()).item == str(event["item"])


@pytest.mark.parametrize("event", BAD)
def test_schema_and_decoder_refuse(event):
    assert not Draft202012Validator(event_schema()).is_valid(event)
    with pytest.raises(BadEvent):
        decode(None, json.dumps(event).encode())

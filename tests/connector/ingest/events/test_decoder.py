import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offramp.connector.ingest.events.decoder import BadEvent, decode
from offramp.connector.ingest.events.types import (
    MAX_EVENT_BYTES,
    MAX_ID_LENGTH,
    MAX_NESTING,
    MAX_RANKING,
    DeleteEvent,
    LabelEvent,
    ListEvent,
    Recommendation,
)

CLEAN = b'{"type":"list","item":"42","recommendations":[{"item":"7","score":0.5}],"version":3}'
REGISTRY = b"\0\0\0\0\x09"


def envelope(payload):
    return b'{"schema":{"type":"struct","fields":[]},"payload":' + payload + b"}"


def listing(*entries, **more):
    return json.dumps({"type": "list", "item": "a", "recommendations": entries} | more).encode()


def nested(depth):
    """An event whose deepest value lies inside this many brackets."""
    return b'{"type":"delete","item":"a","x":' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"


@pytest.mark.parametrize(
    "value",
    [
        CLEAN,
        b"\xef\xbb\xbf" + CLEAN,
        b" \n" + CLEAN + b"\r\n",
        REGISTRY + CLEAN,
        envelope(CLEAN),
        REGISTRY + envelope(CLEAN),
        envelope(json.dumps(CLEAN.decode()).encode()),
        CLEAN.replace(b'"42"', b"42").replace(b'"7"', b"7"),
        CLEAN.replace(b"0.5", b'"0.5"').replace(b":3", b':"3"'),
        CLEAN.replace(b'"score"', b'"why":{"a":[1]},"score"').replace(b"}]", b'}],"payload":1'),
    ],
)
def test_every_accepted_spelling_is_the_same_event(value):
    expected = ListEvent(item="42", recommendations=[Recommendation("7", 0.5)], version=3)
    assert decode(b"ignored", value) == expected


def test_an_id_keeps_its_leading_zeros():
    assert decode(None, b'{"type":"delete","item":"007"}').item == "007"


def test_labels_may_be_quoted_or_graded():
    assert decode(None, b'{"type":"label","item":"a","harmful":"false"}').harmful is False
    assert decode(None, b'{"type":"label","item":"a","harm":0.7}') == LabelEvent(item="a", harm=0.7)


@pytest.mark.parametrize("value", [None, b"null", envelope(b"null")])
@pytest.mark.parametrize("key", [b"007", b'"007"', envelope(b'"007"'), REGISTRY + b'"007"'])
def test_a_tombstone_deletes_the_keyed_item(key, value):
    assert decode(key, value) == DeleteEvent(item="007")


@pytest.mark.parametrize("key", [None, b"", b"\0\0\0\x07", b"\xff", b'{"a":1,"b":2}', b"x" * 1001])
def test_a_tombstone_needs_a_key_that_is_an_id(key):
    with pytest.raises(BadEvent, match="tombstone"):
        decode(key, None)


REFUSALS = {
    "empty": (b"", "not JSON"),
    "cut short": (CLEAN[:-9], "not JSON"),
    "an array": (b"[1]", "Expected `object`"),
    "unknown type": (b'{"type":"update","item":"a"}', '"list", "label" or "delete"'),
    "no type": (b'{"item":"a"}', '"list", "label" or "delete"'),
    "no item": (b'{"type":"delete"}', "`item`"),
    "empty id": (b'{"type":"delete","item":""}', "item"),
    "true as an id": (b'{"type":"delete","item":true}', "item"),
    "misspelt label": (b'{"type":"label","item":"a","harmfull":true}', "label is missing"),
    "unknown label": (b'{"type":"label","item":"a","harmful":"maybe"}', "harmful"),
    "grade above 1": (b'{"type":"label","item":"a","harm":1.5}', "harm"),
    "grade NaN": (b'{"type":"label","item":"a","harm":"nan"}', "harm"),
    "NaN": (listing({"item": "b", "score": float("nan")}), "NaN"),
    "NaN in quotes": (listing({"item": "b", "score": "NaN"}), r"recommendations\[0\].score"),
    "infinity in quotes": (listing({"item": "b", "score": "inf"}), "score"),
    "version past 64 bits": (listing(version=2**63), "version"),
    "long ranking": (listing(*[{"item": 1}] * (MAX_RANKING + 1)), str(MAX_RANKING)),
    "long id": (listing({"item": "b" * (MAX_ID_LENGTH + 1)}), "1000"),
    "long number": (listing({"item": 10**MAX_ID_LENGTH}), "1,000 characters"),
    "large": (listing(note="x" * MAX_EVENT_BYTES), "1,000,000 bytes"),
    "deep": (nested(MAX_NESTING + 1), "nested"),
    "very deep": (nested(200_000), "nested"),
    "Latin-1": ('{"type":"delete","item":"é"}'.encode("latin-1"), "UTF-8"),
    "UTF-16": (CLEAN.decode().encode("utf-16"), "UTF-16"),
    "Avro": (REGISTRY + b"\x08list\x02a", "Avro from a schema registry"),
    "Avro file": (b"Obj\x01\x04", "is Avro"),
    "Protobuf": (REGISTRY + b"\0\x0a\x04list", "Protobuf from a schema registry"),
    "bare Protobuf": (b"\x0a\x04list\x12\x01a", "Avro or Protobuf"),
    "bad payload": (envelope(b'{"type":"delete"}'), "`item`"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_bad_event_is_refused_with_its_cause(case):
    value, cause = REFUSALS[case]
    with pytest.raises(BadEvent, match=cause):
        decode(b"a", value)


def test_events_at_the_limits_pass():
    assert decode(None, nested(MAX_NESTING)).item == "a"
    assert decode(None, listing(note="[" * 100)).item == "a"
    assert len(decode(None, listing(*[{"item": 1}] * MAX_RANKING)).recommendations) == MAX_RANKING


FIELDS = [
    "type",
    "item",
    "recommendations",
    "score",
    "version",
    "harmful",
    "harm",
    "payload",
    "schema",
]
WORDS = st.sampled_from(["list", "label", "delete", "nan", "1e999", "-0", "true", "null", "\ud800"])
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(FIELDS), inner),
    max_leaves=8,
)
ALMOST = st.builds(
    lambda kind, more: json.loads(CLEAN) | {"type": kind, "harmful": True} | more,
    st.sampled_from(["list", "label", "delete"]),
    st.dictionaries(st.sampled_from(FIELDS), JSON, max_size=2),
)
SPLICED = st.builds(
    lambda at, cut, noise: CLEAN[:at] + noise + CLEAN[at + cut :],
    *(st.integers(0, len(CLEAN)), st.integers(0, 4), st.binary(max_size=4)),
)
BYTES = st.binary() | SPLICED | (JSON | ALMOST).map(lambda value: json.dumps(value).encode())


@settings(max_examples=600)
@given(st.none() | BYTES, st.none() | BYTES | BYTES.map(envelope) | BYTES.map(REGISTRY.__add__))
def test_any_record_is_accepted_or_refused(key, value):
    try:
        event = decode(key, value)
    except BadEvent as refusal:
        assert str(refusal).encode().endswith(b".")
        return
    candidates = getattr(event, "recommendations", [])
    for name in [event.item, *(candidate.item for candidate in candidates)]:
        assert 0 < len(name) <= MAX_ID_LENGTH and name.encode()
    assert all(c.score is None or 0 <= c.score < float("inf") for c in candidates)

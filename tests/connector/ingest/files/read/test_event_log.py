import gzip
import json

import pytest

from offramp.connector.ingest.events.decoder import BadEvent, decode
from offramp.connector.ingest.events.types import MAX_EVENT_BYTES
from offramp.connector.ingest.files import read_events
from offramp.connector.ingest.files.formats import compression
from offramp.engine import InputError
from tests.connector.ingest.files.sample import save

EVENTS = [
    {"type": "list", "item": 'a "}{', "recommendations": [{"item": "é"}, {"item": "c\\"}]},
    {"type": "label", "item": "b", "harmful": True},
    {"type": "delete", "item": "# c"},
]
LINES = [json.dumps(event, ensure_ascii=False) for event in EVENTS]
LOG = "\n".join(LINES) + "\n"
SAVED = {
    "clean": (LOG, [1, 2, 3]),
    "gzip": (gzip.compress(LOG.encode()), [1, 2, 3]),
    "byte-order mark": (LOG.encode("utf-8-sig"), [1, 2, 3]),
    "UTF-16 and CRLF": (LOG.replace("\n", "\r\n").encode("utf-16"), [1, 2, 3]),
    "CR": (LOG.replace("\n", "\r"), [1, 2, 3]),
    "blank and comment lines": ("# A log\n" + "\n  \n// next {\n".join(LINES), [2, 5, 8]),
    "commas and indents": (",\n  ".join(LINES), [1, 2, 3]),
    "no line ends": ("".join(LINES), [1, 1, 1]),
    "an array": (json.dumps(EVENTS), [1, 1, 1]),
    "a pretty array": (json.dumps(EVENTS, indent=2), [2, 14, 19]),
    "pretty objects": ("\n".join(json.dumps(e, indent=4) for e in EVENTS), [1, 13, 18]),
    "pretty with no indent": ("\n".join(json.dumps(e, indent=0) for e in EVENTS), [1, 13, 18]),
}


def judged(path):
    """The line of each record, and its event's item, or None if it is refused."""
    results = []
    for line, text in read_events(path):
        try:
            results.append((line, decode(None, text).item))
        except BadEvent:
            results.append((line, None))
    return results


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("block", [compression.BLOCK, 150])
def test_a_log_as_people_save_it(tmp_path, monkeypatch, way, block):
    monkeypatch.setattr(compression, "BLOCK", block)
    content, lines = SAVED[way]
    found = [(line, json.loads(text)) for line, text in read_events(save(tmp_path, "log", content))]
    assert found == list(zip(lines, EVENTS, strict=True))


BAD = {
    "prose": b"not JSON",
    "a list": b"[1, 2]",
    "a list of objects": b'[{"a": 1}, {"b": 2}]',
    "cut in a string": LINES[0][:25].encode(),
    "cut after a bracket": LINES[0].partition("[")[0].encode() + b"[",
    "cut after a colon": b'{"type":',
    "a lone brace": b"{",
    "a closing brace": b"}",
    "trailing text": LINES[1].encode() + b" oops",
    "not UTF-8": b'{"type": "delete", "item": "\xe9"}',
    "zero bytes": bytes(20),
    "nested deep": b'{"a":' * 50_000,
    "too long": b'{"type": "delete", "item": "a", "x": "' + b"x" * 3 * MAX_EVENT_BYTES + b'"}',
}


@pytest.mark.parametrize("kind", BAD)
def test_a_bad_line_spoils_no_other(tmp_path, kind):
    good = LINES[1].encode()
    path = save(tmp_path, "log", b"\n".join([good, BAD[kind], good, BAD[kind], BAD[kind], good]))
    assert judged(path) == [(1, "b"), (2, None), (3, "b"), (4, None), (5, None), (6, "b")]
    assert max(len(text) for _, text in read_events(path)) <= MAX_EVENT_BYTES + 1


def test_a_broken_pretty_object_spoils_no_other(tmp_path):
    first, second, third = (json.dumps(event, indent=2) for event in EVENTS)
    path = save(
        tmp_path, "log", "\n".join([first[:-1].rstrip(), second.replace("true", "T"), third])
    )
    assert judged(path) == [(1, None), (12, None), (17, "# c")]


def test_a_missing_log_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*nowhere"):
        next(read_events(tmp_path / "nowhere"))

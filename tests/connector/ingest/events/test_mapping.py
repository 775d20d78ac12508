"""Events with other names for their fields, in envelopes, and with numbers that need a rule."""

import json

import pytest

from offramp.connector.ingest.events.decoder import BadEvent, Decoder, decode
from offramp.connector.ingest.events.settings import EventSettings
from offramp.connector.ingest.events.types import DeleteEvent, LabelEvent, ListEvent, Recommendation
from offramp.engine import InputError
from offramp.worker.config.sources import load_settings
from tests.connector.ingest.files.sample import rankings, read

ENTRIES = [{"item": "b", "score": 0.75}, {"item": "c", "score": 0.5}]
LIST = {"type": "list", "item": "a", "recommendations": ENTRIES, "version": 3}
LABEL = {"type": "label", "item": "a", "harmful": True}
EXPECTED = ListEvent(
    item="a", recommendations=[Recommendation("b", 0.75), Recommendation("c", 0.5)], version=3
)
HARMFUL, WITHDRAWN = LabelEvent(item="a", harmful=True), LabelEvent(item="a")


def events(value, key=None, label_topic=False, **settings):
    text = None if value is None else json.dumps(value).encode()
    return Decoder(EventSettings(**settings)).events(key, text, label_topic=label_topic)


def entries(given, **settings):
    (event,) = events(LIST | {"recommendations": given}, **settings)
    return [(entry.item, entry.score) for entry in event.recommendations]


def change(operation, before=None, after=None):
    return {"before": before, "after": after, "op": operation, "source": {"version": "2.7"}}


def connect(payload):
    return {"schema": {"type": "struct", "fields": []}, "payload": payload}


ROW = {"video_id": "a", "related": json.dumps(ENTRIES), "version": 3}
SAME_LIST = {
    "capitals": json.loads(
        json.dumps(LIST).title().replace('"A"', '"a"').replace('"B"', '"b"').replace('"C"', '"c"')
    ),
    "one name in capitals": {"VERSION" if key == "version" else key: v for key, v in LIST.items()},
    **{
        f"scores as {name}": LIST
        | {"recommendations": [{"id": "b", name: 0.75}, {"id": "c", name: 0.5}]}
        for name in ("rating", "_score", "Relevance", "weight", "bm25", "distance")
    },
    "pairs": LIST | {"recommendations": [["b", 0.75], ["c", 0.5]]},
    "parallel lists": LIST | {"recommendations": ["b", "c"], "scores": [0.75, 0.5]},
    "an object": LIST | {"recommendations": {"c": 0.5, "b": 0.75}},
    "ranks out of order": LIST
    | {"recommendations": [ENTRIES[1] | {"rank": 2}, ENTRIES[0] | {"rank": 1}]},
    "ranks from before a re-ranking": LIST
    | {"recommendations": [ENTRIES[0] | {"pos": 9}, ENTRIES[1] | {"pos": 1}]},
    "padding": LIST | {"recommendations": [*ENTRIES, {"item": -1, "score": "-inf"}, None]},
    "hits": {"type": "list", "itemId": "a", "answer": {"hits": ENTRIES}, "Version": "3"},
    "fields that mean something else": LIST
    | {"source": "ranker", "related": ["x"], "model": {"version": 9}, "traffic": "organic"}
    | {"recommendations": [entry | {"to": "x", "probability": "high"} for entry in ENTRIES]},
    "not deleted": LIST | {"__deleted": "false"},
    "Debezium's update": change("u", LIST | {"version": 2}, LIST),
    "Debezium's row, inside Connect's envelope": connect(change("r", after=ROW)),
    "Debezium's document as text": change("c", after=json.dumps(LIST)),
    "Debezium's row, unwrapped": ROW | {"__op": "u"},
    "an envelope of the user's own": {"sent": 1, "payload": LIST},
}


@pytest.mark.parametrize("form", SAME_LIST)
def test_a_list_in_any_form_is_the_same_event(form):
    assert events(SAME_LIST[form]) == [EXPECTED]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (LIST | {"__deleted": True}, DeleteEvent(item="a", version=3)),
        (LIST | {"IS_DELETED": "true"}, DeleteEvent(item="a", version=3)),
        (ROW | {"__op": "d"}, DeleteEvent(item="a", version=3)),
        (change("d", LIST), DeleteEvent(item="a", version=3)),
        (change("d", {"id": "a"}), DeleteEvent(item="a")),
        (change("d"), DeleteEvent(item="a")),
        (change("d", LABEL), WITHDRAWN),
        (change("d", {"id": "a", "is_harmful": True}), WITHDRAWN),
        (LABEL | {"__deleted": "true"}, WITHDRAWN),
        (LABEL | {"neg": True}, WITHDRAWN),
        ({"TYPE": "LABEL", "ITEM": "a", "LABEL": "Harmful"}, HARMFUL),
        (LABEL | {"harmful": False, "HARM": 0.75}, LabelEvent(item="a", harm=0.75)),
        ({"type": "label", "harmful": 1}, HARMFUL),
    ],
)
def test_deletions_and_labels_in_other_forms(value, expected):
    assert events(value, b'{"id": "a"}') == [expected]


@pytest.mark.parametrize("value", [None, change("d", {"id": "a"}), {"type": "delete", "item": "a"}])
def test_on_a_label_topic_nothing_deletes_an_item(value):
    assert events(value, b"a", label_topic=True) == [WITHDRAWN]
    assert events({"id": "a", "harmful": True}, label_topic=True) == [HARMFUL]


@pytest.mark.parametrize(
    "value",
    [
        {"payload": None},
        {"event": "heartbeat", "payload": None},
        {"type": "list", "item": "a", "payload": None},
        {"schema": "clicks.v1", "payload": None},
        connect(None) | {"sent": 1},
        connect("null"),
        connect({"payload": None}),
        {"type": "delete"},
        change("u", LIST),
        change("t"),
    ],
)
def test_only_a_true_tombstone_or_envelope_deletes(value):
    with pytest.raises(BadEvent):
        events(value, b"a")


@pytest.mark.parametrize(
    "key",
    [
        b'{"id": 42}',
        b'{"VIDEO": "42", "__dbz__physicalTableIdentifier": "db.t"}',
        json.dumps(connect({"id": 42})).encode(),
        json.dumps(connect(42)).encode(),
        b"Struct{id=42}",
    ],
)
def test_a_struct_with_one_field_is_a_key(key):
    assert decode(key, None) == DeleteEvent(item="42")


@pytest.mark.parametrize("key", [b'{"item": "a", "rank": 3}', b"Struct{item=a,rank=3}"])
def test_the_key_of_one_edge_deletes_no_item(key):
    with pytest.raises(BadEvent, match="event_fields"):
        decode(key, None)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (change("c", after={"source": "a", "target": "b", "rank": 1}), "do not show its type"),
        ({"item": "a", "recommendations": ENTRIES}, "no type"),
        ({"type": "list", "id": "e1", "source": "a", "recs": ["b"]}, "could each be the item"),
        (LIST | {"recommendations": None}, "no `recommendations`"),
        (LIST | {"recommendations": ["b"], "scores": [1, 2]}, "one number for each target"),
        (LIST | {"recommendations": {f"i{n}": n for n in range(6)}}, "event_scores"),
        (LIST | {"deleted": "soon"}, "true or false"),
        ({"type": "label", "item": "a", "label": "hoax"}, "harmful_labels"),
    ],
)
def test_what_could_be_misread_is_refused(value, cause):
    with pytest.raises(BadEvent, match=cause):
        events(value)


@pytest.mark.parametrize("name", ["score", "distance"])
@pytest.mark.parametrize(
    "scores",
    [
        (3, 0.5, -0.2),
        (-0.1, -2, -4),
        (0.9, None, 0.2),
        (0.1, 0.2, 5),
        (-0.9, -0.8, -0.1),
        (0.2, 0.9, 0.5),
    ],
)
def test_events_and_files_give_the_same_relevance(tmp_path, name, scores):
    given = [{"item": item, name: score} for item, score in zip("bcd", scores, strict=True)]
    edges = json.dumps({"item": "a", "recommendations": given})
    from_file = rankings(read(tmp_path, "id,label\na,1\nb,1\n", edges))["a"]
    by_rank = 1, 0.6309297535714575, 0.5
    from_event = [(v, by_rank[n] if s is None else s) for n, (v, s) in enumerate(entries(given))]
    assert from_event == from_file


def test_settings_say_what_the_scores_are_and_what_a_self_link_is():
    rising = [["b", 0.25], ["c", 0.5]]
    assert entries(rising) == [("b", 1), ("c", 0.5)]
    assert entries(rising, event_scores="similarity") == [("b", 0.25), ("c", 0.5)]
    found = [["a", 1.0], ["b", 0.5], ["c", 0.25]]
    assert [item for item, _ in entries(found)] == ["b", "c"]
    assert [item for item, _ in entries(found, event_self_links="keep")] == ["a", "b", "c"]
    assert [item for item, _ in entries(["a", "b", "c"])] == ["a", "b", "c"]
    assert [item for item, _ in entries(["b", "a"], event_self_links="drop")] == ["b"]


def test_clicks_and_traffic_are_kept_beside_the_scores():
    clicks = [{"item": "b", "clicks": 2}, {"item": "c", "clicks": 4}, {"item": "b", "clicks": 1}]
    (event,) = events(LIST | {"recommendations": clicks, "TRAFFIC": "70"})
    assert event.recommendations[:2] == [Recommendation("b", None, 3), Recommendation("c", None, 4)]
    assert event.traffic == 70 and events(LABEL | {"traffic": 5})[0].traffic == 5


def test_a_user_s_own_names_are_mapped_and_offramp_s_still_pass():
    fields = "item=clip.code,recommendations=out.next,target=ref,score=fit.total,version=seq"
    fields += ",label=verdict.toxicity,type=none,key=clip"
    own = {"type": "Ranked", "id": "e1", "clip": {"code": "a"}, "seq": 3}
    ranked = {
        "out": {
            "next": [{"id": 0, "ref": e["item"], "fit": {"total": e["score"]}} for e in ENTRIES]
        }
    }
    graded = {"verdict": {"toxicity": 0.75}}
    label = LabelEvent(item="a", harm=0.75, version=3)
    assert events(own | ranked, event_fields=fields) == [EXPECTED]
    assert events(own | graded | ranked, event_fields=fields) == [EXPECTED, label]
    assert events(own | graded | {"out": {"next": []}}, event_fields=fields) == [label]
    assert events(LIST, event_fields=fields) == [EXPECTED]
    assert events({"type": "delete", "item": "a"}, event_fields=fields) == [DeleteEvent(item="a")]
    assert events(None, b'{"clip": "a", "site": 2}', event_fields=fields) == [DeleteEvent(item="a")]
    assert events({"HARMFUL": True}, b"a", event_fields="item=@key") == [HARMFUL]


def test_each_category_is_a_verdict_of_its_own_and_a_list_is_a_whole_answer():
    def label(value, **more):
        given = {"src": "team", "uri": "a", "val": value} | more
        found = events(given, harmful_labels="hoax,scam")
        assert {event.labeller for event in found} == {"team"}
        return [(event.category, event.grade) for event in found]

    assert label("Hoax") == [("hoax", 1)] and label("news") == [("news", 1)]
    assert label("hoax", neg=True) == [("hoax", None)]
    assert label(["news", "scam"]) == [(None, None), ("news", 1), ("scam", 1)]
    assert label({"hoax": 0.25}) == label("hoax", confidence=0.25) == [("hoax", 0.25)]
    assert label("neutral") == [(None, None), (None, 0)]


def test_the_settings_come_from_variables_and_are_checked(monkeypatch):
    monkeypatch.setenv("OFFRAMP_EVENT_FIELDS", "item=clip, score=fit")
    assert load_settings().event_fields == {"item": "clip", "score": "fit"}
    monkeypatch.setenv("OFFRAMP_EVENT_FIELDS", "itme=clip")
    with pytest.raises(InputError, match="'itme' must be one of type, item"):
        load_settings()

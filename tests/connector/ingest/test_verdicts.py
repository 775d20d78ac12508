"""Labellers, categories, expiry and attributes, as files and events spell them."""

import pytest

from offramp.engine.errors import InputError
from tests.connector.ingest.ways import FUTURE, PAST, Stream, from_tables, harmful, harms, saved

KINDS = {"harmful_labels": "hoax,scam"}
NAMED = KINDS | {"label_column": "label"}
SAME = {
    "two classifiers": (
        [{"classifier": "x", "harm": 0.9}, {"classifier": "y", "harm": 0.1}],
        {},
        0.9,
    ),
    "a name of the user's": ([{"model": "x", "harm": 1}, {"model": "y", "harm": 0}], {}, 1),
    "a category beside a grade": (
        [{"category": "hoax", "harm": 0.7}, {"category": "nudity", "harm": 0.9}],
        KINDS,
        0.7,
    ),
    "a score beside a category": (
        [
            {"labeller": "x", "category": "hoax", "score": 0.2},
            {"labeller": "x", "category": "scam", "score": 0.1},
        ],
        KINDS,
        0.2,
    ),
    "grades by category": (
        [{"label": {"hoax": 0.8}, "version": 1}, {"label": {"scam": 0.1}, "version": 2}],
        KINDS,
        0.8,
    ),
    "a neutral word ends a labeller's categories": (
        [{"src": "x", "val": "hoax", "version": 1}, {"src": "x", "val": "ok", "version": 2}],
        KINDS,
        0,
    ),
    "an appeal": (
        [{"labeller": "appeals", "label": "neutral"}, {"labeller": "x", "label": "hoax"}],
        KINDS | {"reviewers": "appeals"},
        0,
    ),
    "an appeal that has expired": (
        [
            {"labeller": "appeals", "harm": 0, "expires_at": PAST},
            {"labeller": "x", "harm": 1, "expires_at": FUTURE},
        ],
        {"reviewers": "appeals"},
        1,
    ),
    "percentages": (
        [{"label": [{"Title": "hoax", "Confidence": 3.5}, {"Title": "scam", "Confidence": 0.9}]}],
        KINDS,
        0.035,
    ),
    "a policy beside a grade": (
        [{"policy": "hoax", "harm": 1, "version": 1}, {"policy": "spam", "harm": 0, "version": 2}],
        {},
        1,
    ),
    "a labeller that is an object": (
        [{"model": {"name": "x"}, "harm": 1}, {"model": {"name": "y"}, "harm": 0}],
        {},
        1,
    ),
    "a list of several labellers' verdicts": (
        [
            {
                "labels": [
                    {"src": "x", "val": "hoax", "exp": PAST},
                    {"src": "y", "val": "scam", "score": 0.9},
                    {"src": "appeals", "val": "scam", "score": 0.25},
                ]
            }
        ],
        KINDS | {"reviewers": "appeals"},
        0.25,
    ),
    "a verdict that is overturned": (
        [
            {"src": "x", "val": "hoax", "status": "upheld"},
            {"src": "y", "val": "ok", "status": "upheld"},
            {"src": "x", "val": "hoax", "status": "overturned"},
        ],
        KINDS,
        0,
    ),
    "pairs": ([{"label": [["hoax", 0.2], ["spam", 0.9]]}], KINDS, 0.2),
    "pairs in text": ([{"label": "hoax:0.2;spam:0.9"}], KINDS, 0.2),
    "a grade deep inside": ([{"label": {"hoax": {"summaryScore": {"value": 0.2}}}}], NAMED, 0.2),
    "a flag for each": ([{"label": [{"name": "hoax", "match": False}]}], KINDS, 0),
    "likelihoods": ([{"label": {"hoax": "VERY_UNLIKELY", "spam": "LIKELY"}}], NAMED, 0),
    "a null grade is no verdict": (
        [
            {"label": {"hoax": 0.8}, "version": 1},
            {"label": {"hoax": None, "scam": 0}, "version": 2},
        ],
        KINDS,
        0.8,
    ),
    "a grade where categories are named": ([{"label": 0.8}], KINDS, 0.8),
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_and_events_give_the_same_harm(tmp_path, name):
    rows, settings, expected = SAME[name]
    rows = [{"item": "a"} | row for row in rows]
    stream = Stream(**settings).send(*({"type": "label"} | row for row in rows))
    graph = from_tables(saved(tmp_path, "items", rows, "jsonl"), None, **settings)
    assert harms(graph) == harms(stream.graph) and graph.label(0) == pytest.approx(expected)


def table(folder, text, edges=None, **settings):
    (folder / "items").write_text(text.replace(" ", "\n"))
    return from_tables(folder / "items", edges, **settings)


def test_a_verdict_keeps_its_reason(tmp_path):
    graph = table(tmp_path, "id,labeller,harm,reason a,x,1,slur")
    event = {"type": "label", "item": "a", "labeller": "x", "harm": 1, "reason": "slur"}
    assert graph.verdicts_of(0) == Stream().send(event).graph.verdicts_of(0)
    assert graph.verdicts_of(0)[0].reason == "slur"


def test_each_labeller_may_write_its_versions_in_its_own_way(tmp_path):
    assert table(tmp_path, "id,labeller,harm,version a,x,1,f3a9c1e a,y,0,v7").label(0) == 1


def test_a_spreadsheet_s_days_are_compared_as_numbers_and_are_no_expiry(tmp_path):
    assert table(tmp_path, "id,harm,version a,1,45682.5 a,0,45682.41").label(0) == 1
    with pytest.raises(InputError, match="'expires' is '44333'"):
        table(tmp_path, "id,harm,expires a,1,44333")


def test_an_outlet_is_no_labeller_and_a_genre_no_category_of_harm(tmp_path):
    graph = table(
        tmp_path, "id,label,source,category a,harmful,Gazette,Sport b,scam,Post,Art", **KINDS
    )
    assert harmful(graph) == {"a", "b"}
    Stream(graph).send({"type": "label", "item": "a", "harmful": False})
    assert harmful(graph) == {"b"}


def test_of_several_label_columns_each_is_a_category_or_a_reviewer(tmp_path):
    text = "id,toxic,threat,panel a,0.9,0.6, b,0.9,0.1,neutral"
    graph = table(tmp_path, text, label_column="toxic,threat,panel", reviewers="panel")
    assert harms(graph) == {"a": (0.9, {"threat": 0.6, "toxic": 0.9}), "b": (0, {})}


def test_a_label_topic_is_its_own_labeller_unless_the_event_names_one():
    stream = Stream(label_topics=["one", "two"])
    stream.send({"item": "a", "harm": 0.9, "version": 1}, topic="one")
    stream.send(
        {"item": "a", "harm": 0.1, "version": 9}, {"item": "a", "withdrawn": True}, topic="two"
    )
    assert stream.graph.label(0) == 0.9
    assert (
        stream.send({"item": "a", "harm": 0.2, "labeller": "one"}, topic="two").graph.label(0)
        == 0.2
    )


def test_a_barred_category_is_no_harm_but_is_never_added(tmp_path):
    graph = table(tmp_path, "id,label a,hoax b,adult c,sport", barred_labels="adult", **KINDS)
    assert harmful(graph) == {"a"} and graph.catalogue.barred.tolist() == [False, True, False]
    with pytest.raises(InputError, match="Did you mean 'adult'"):
        table(tmp_path, "id,label a,hoax b,adult", barred_labels="adults", **KINDS)


RULES = {"spare_matches": "language", "never_move": "paid"}


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize("nested", [False, True])
def test_only_the_fields_that_a_rule_names_are_kept(tmp_path, form, nested):
    items = [{"item": name, "harm": 1, "Language": "fi", "views": 3} for name in "abc"]
    entries = [{"item": "b", "score": 2, "paid": True}, {"item": "c", "score": 1, "paid": False}]
    ranking = {"item": "a", "recommendations": str(entries) if form == "csv" else entries}
    rows = [
        {"source": "a", "target": e["item"], "score": e["score"], "paid": e["paid"]}
        for e in entries
    ]
    paths = (
        saved(tmp_path, "i", items, form),
        saved(tmp_path, "e", [ranking] if nested else rows, form),
    )
    events = [{"type": "label"} | row for row in items]
    stream = Stream(**RULES).send(
        *events, {"type": "list", "item": "a", "recommendations": entries}
    )
    for graph in from_tables(*paths, **RULES), stream.graph:
        assert graph.catalogue.attributes.get(1) == {"language": "fi"}
        assert graph.catalogue.rankings.marks_of(0) == {"paid": [True, False]}
    with pytest.raises(InputError, match="A rule names 'age'"):
        from_tables(*paths, never_add="age")


def test_an_item_event_sets_and_removes_attributes():
    stream = Stream(**RULES).send(
        {"type": "item", "item": "a", "attributes": {"language": "fi", "x": 1}}
    )
    assert stream.graph.catalogue.attributes.get(0) == {"language": "fi"}
    stream.send({"type": "item", "item": "a", "language": None})
    assert not (stream.graph.catalogue.attributes.get(0) or stream.refusals)

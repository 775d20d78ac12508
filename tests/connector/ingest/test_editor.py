"""What edits mean: versions, padding, verdicts from many hands, and a snapshot's difference."""

import random

import msgspec
import numpy as np
import pytest

from offramp.connector.graph import Graph
from offramp.connector.ingest.editor import Editor, HarmChange, Outdated
from offramp.connector.ingest.edits import Deletion, Edit, ItemEdit, RankingEdit, VerdictEdit
from offramp.connector.ingest.snapshots import Difference, Snapshot
from offramp.engine.graph.catalogue import Catalogue
from offramp.engine.labels.harm import HarmRules, Verdict
from offramp.engine.labels.verdicts import Verdicts
from offramp.engine.policy.model import Model


def editor(*edits, topics=(), attached=False, clicks="log", **rules):
    graph = Graph(Catalogue(Model(slots=2, clicks=clicks)), rules=HarmRules(**rules))
    made = Editor(graph, topics, attached)
    made.apply(edits, 0)
    return made


def say(grade, labeller="", category="", item="a", **more):
    return VerdictEdit(item=item, grade=grade, labeller=labeller, category=category, **more)


def harm(*edits, **given):
    return editor(*edits, **given).graph.label(0)


def ranking(graph, item=0):
    targets, scores = graph.catalogue.rankings.get(item)
    return dict(zip(graph.catalogue.ids.names(targets), scores.round(2), strict=True))


def test_what_is_no_edit_deletes_nothing():
    class Unknown:
        item, version = "a", None

    made = editor(say(1))
    with pytest.raises(TypeError):
        made.apply([Unknown()], 0)
    assert not made.graph.catalogue.deleted.any()


def test_padding_is_no_entry_unless_an_item_has_that_id():
    padded = RankingEdit(item="a", targets=["b", "None", "NA", "-1"], scores=[2, None, 1, None])
    assert ranking(editor(ItemEdit(item="NA"), padded).graph, 1) == {"b": 2, "NA": 1}


def test_ranks_stand_in_for_a_missing_score_and_the_better_of_two_ranks_stays():
    made = editor()
    applied = made.apply([RankingEdit(item="a", targets=list("bcb"), scores=[9, None, 1])], 0)
    assert ranking(made.graph) == {"b": 1, "c": 0.63} and applied.repeats == ["a"]


def test_an_older_ranking_or_deletion_is_ignored_with_its_traffic():
    made = editor(RankingEdit(item="a", targets=["b"], version=5, traffic=1))
    late = [Deletion(item="a", version=4), RankingEdit(item="a", targets=[], version=3, traffic=9)]
    applied = made.apply(late, 0)
    assert applied.outdated == [Outdated("a", "list", 4, 5), Outdated("a", "list", 3, 5)]
    assert ranking(made.graph) == {"b": 1} and made.graph.catalogue.traffic[0] == 1
    assert made.graph.reset_versions(None) == ([0], [])
    assert made.apply(late[:1], 0).labels == {0}


@pytest.mark.parametrize("attached", [True, False])
def test_measured_clicks_outlast_a_ranking_only_on_an_attached_graph(attached):
    first = RankingEdit(item="a", targets=["b", "c"], clicks=[3, 1])
    made = editor(first, RankingEdit(item="a", targets=["c"]), attached=attached, clicks="measured")
    assert (made.graph.catalogue.rankings.clicks_of(0) is not None) == attached


def test_a_verdict_replaces_or_withdraws_only_its_labellers_in_its_category():
    assert harm(say(0.95, "one"), say(0.05, "two")) == 0.95
    assert harm(say(1, "", "hoax"), say(0.02, "", "hate")) == 1
    assert harm(say(1, "one", "hoax"), say(0, "one")) == 1
    assert harm(say(0.7, "one"), say(1, "two"), say(None, "two")) == 0.7
    assert harm(say(1, "one", "hoax"), say(1, "one", "scam"), say(None, "one")) is None
    assert harm(say(1, "", "hoax"), say(0.1)) == 0.1


def test_versions_are_each_labellers_own_and_a_withdrawal_keeps_its_version():
    assert harm(say(0.1, "one", version=9), say(0.9, "two", version=1)) == 0.9
    assert harm(say(None, "one", version=9), say(1, "one", "hoax", version=8)) is None
    assert harm(say(1, "one", "hoax", version=9), say(None, "one", version=8)) == 1


def test_a_reviewer_outranks_the_rest_in_the_same_category():
    model = say(0.9, "model", "hoax"), say(0.6, "model", "scam")
    assert harm(say(0, "Appeals"), *model, reviewers=["appeals"]) == 0
    assert harm(say(0, "appeals", "hoax"), *model, reviewers=["appeals"]) == 0.6
    assert harm(say(0, "appeals", "hoax"), say(1), reviewers=["appeals"]) == 0
    other = say(1, "appeals", "spoiler")
    assert harm(other, say(1), reviewers=["appeals"], harmful_labels=["hoax"]) == 1


def test_a_loaded_label_stands_in_until_every_label_topic_has_spoken():
    loaded = say(1, stand_in=True, version=7)
    assert harm(loaded, say(None, "t"), topics=["t"]) is None
    assert harm(loaded, say(0, "t", version=6), topics=["t"]) == 1
    assert harm(loaded, say(0.1, "t"), topics=["t", "u"]) == 1
    assert harm(loaded, say(0.1, "t"), say(None, "u"), topics=["t", "u"]) == 0.1
    assert harm(loaded, say(0, "named"), topics=["t"]) == 1
    assert harm(say(1), say(0, "t"), topics=["t"]) == 1
    assert harm(loaded, say(None, "", "hoax"), harmful_labels=["hoax"]) is None
    assert harm(loaded, say(None, "", "hoax"), harmful_labels=["hoax", "scam"]) == 1


def test_a_verdict_expires_with_no_edit():
    made = editor(say(0.9, "model"), say(0, "appeals", expires=100), reviewers=["appeals"])
    assert not made.expire(99).labels
    assert made.expire(100).harms == {0: HarmChange(0, 0.9, "expiry")}
    assert not made.expire(101).labels


def test_changes_that_cancel_are_no_change_of_harm():
    applied = editor(say(1, "one")).apply([say(None, "one"), say(1, "one", "hoax")], 0)
    assert (applied.harms, applied.verdicts) == ({}, {0})


def random_verdicts(draw, count, labellers=("", "model", "other", "appeals")):
    return [
        say(
            draw.choice([None, 0.0, 0.3, 0.8, 1.0]),
            draw.choice(labellers),
            draw.choice(["", "hoax", "scam", "adult", "news"]),
            item=str(draw.randrange(12)),
            version=draw.choice([None, 1, 2, 3]),
            expires=draw.choice([None, None, 50.0, 150.0]),
            reason=draw.choice([None, "why"]),
        )
        for _ in range(count)
    ]


def labels(graph):
    catalogue = graph.catalogue
    return {n: (graph.label(i), catalogue.categories.get(i)) for i, n in enumerate(catalogue.ids)}


RULES = {"reviewers": ["appeals"], "harmful_labels": ["hoax", "scam"], "barred_labels": ["adult"]}
ITEMS = [ItemEdit(item=str(number)) for number in range(12)]


@pytest.mark.parametrize("seed", range(20))
def test_restored_verdicts_under_new_rules_give_what_their_edits_would(seed):
    edits = random_verdicts(random.Random(seed), 80)
    expected, before = editor(*edits, **RULES), editor(*edits).graph
    expected.expire(100)
    stored = [(item, before.verdicts.get(item)) for item in reversed(range(len(before.catalogue)))]
    stored = msgspec.json.decode(msgspec.json.encode(stored), type=list[tuple[int, list[Verdict]]])
    restored = Graph(
        before.catalogue.upstream_copy(), verdicts=Verdicts.of(stored), labelled_at=100
    )
    Editor(restored).set_rules(HarmRules(**RULES))
    assert labels(restored) == labels(expected.graph)
    keep = np.arange(len(before.catalogue)) % 2 == 1
    assert restored.subset(keep).verdicts_of(1) == before.verdicts_of(3)


@pytest.mark.parametrize("seed", range(20))
def test_a_snapshot_speaks_only_for_the_labellers_in_it(seed):
    draw = random.Random(seed)
    others = random_verdicts(draw, 20, ["appeals"])
    old, new = (random_verdicts(draw, 40, ["", "model"]) for _ in range(2))
    live, table = editor(*ITEMS, *old, *others, **RULES), editor(*ITEMS, *new, **RULES).graph
    snapshot = Snapshot(graph=table, has_edges=False, listed=12)
    for chunk in Difference(live.graph, snapshot).edits(3):
        live.apply(msgspec.json.decode(msgspec.json.encode(chunk), type=list[Edit]), 0)
    assert labels(live.graph) == labels(editor(*ITEMS, *new, *others, **RULES).graph)
    assert not len(Difference(live.graph, snapshot))


def test_one_labellers_table_neither_deletes_items_nor_brings_them_back():
    live = editor(say(1), say(1, item="b"), Deletion(item="b"))
    table = editor(say(0, "appeals", item="b")).graph
    for chunk in Difference(live.graph, Snapshot(graph=table, has_edges=False, listed=1)).edits():
        live.apply(chunk, 0)
    assert live.graph.catalogue.deleted.tolist() == [False, True] and live.graph.label(0) == 1


def test_a_snapshot_brings_attributes_and_marks():
    live = editor(RankingEdit(item="a", targets=["b"], attributes={"age": "18", "language": "en"}))
    new = RankingEdit(item="a", targets=["b"], attributes={"age": "6"}, marks={"paid": [True]})
    for chunk in Difference(live.graph, Snapshot(graph=editor(new).graph, listed=2)).edits():
        live.apply(chunk, 0)
    assert live.graph.catalogue.attributes.get(0) == {"age": "6", "language": "en"}
    assert live.graph.catalogue.rankings.marks_of(0) == {"paid": [True]}

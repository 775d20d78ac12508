"""Input that could give a false all-clear is read as it is locally, or refused."""

from itertools import chain, repeat

import polars as pl
import pytest

from offramp import api
from offramp.api import spark
from offramp.connector.spark import rounds
from offramp.connector.spark.read import fit, lost_lists
from tests.connector.spark.graphs import assert_same_score, ring, together, topics

pytestmark = pytest.mark.usefixtures("without_java")

ITEMS, EDGES = together(topics(0, 150), ring("r", 120))
OPTIONS = {"slots": 4, "visit_length": 1}
HARMFUL = ITEMS.filter(label=1)["id"].implode()
SOURCE, TARGET, RANK, SCORE, LABEL = map(pl.col, ("source", "target", "rank", "score", "label"))
UNRANKED = EDGES.drop("rank")
APPEALED = pl.concat(
    [
        ITEMS.with_columns(labeller=pl.lit("vision"), version=2, withdrawn=False),
        ITEMS.with_columns(labeller=pl.lit("vision"), version=1, withdrawn=True),
        ITEMS.head(150)
        .gather_every(7)
        .with_columns(label=1 - LABEL, labeller=pl.lit("appeals"), version=1, withdrawn=False)
        .select(*ITEMS.columns, "labeller", "version", "withdrawn"),
    ]
)
TWO_DAYS = pl.concat(
    [
        EDGES.with_columns(day=pl.lit("Monday")),
        EDGES.with_columns(TARGET.reverse().over("source"), day=pl.lit("Tuesday")),
    ]
)


def score(items=ITEMS, edges=EDGES, **options):
    return spark.score(items, edges, part_items=100, **OPTIONS, **options)


def with_self_links(edges):
    own = edges.filter(rank=1).with_columns(target=SOURCE, rank=RANK - 1, score=1.0)
    return pl.concat([own, edges])


@pytest.mark.parametrize(
    ("items", "edges", "options"),
    [
        (pl.concat([ITEMS, ITEMS]), pl.concat([EDGES, EDGES]), {}),
        (ITEMS, EDGES.sample(fraction=1, shuffle=True, seed=0), {}),
        (ITEMS, EDGES.with_columns(score=1 - SCORE), {}),
        (ITEMS, UNRANKED.select("source", "target", distance=1 - SCORE), {}),
        (ITEMS, UNRANKED.with_columns(score=1 - SCORE), {"scores": "distance"}),
        (ITEMS, with_self_links(EDGES), {}),
        (ITEMS, EDGES.group_by("source").agg("target"), {}),
        (ITEMS.with_columns(label=pl.col("id").str.head(1)), EDGES, {"harmful_labels": ["r"]}),
        (APPEALED, EDGES, {"reviewers": ["appeals"]}),
    ],
    ids=[
        "duplicates",
        "shuffled",
        "rising",
        "distance",
        "told",
        "self-first",
        "arrays",
        "rare-category",
        "verdicts",
    ],
)
def test_a_trap_is_found_whatever_the_form_of_the_tables(items, edges, options):
    found = score(items, edges, **options)
    assert found.closed_traps >= 1
    assert_same_score(found, api.score(items, edges, **OPTIONS, **options))


@pytest.mark.parametrize(
    ("items", "edges", "options", "message"),
    [
        (ITEMS, EDGES.clear(), {}, "there are no edges"),
        (ITEMS, EDGES.with_columns(target="item:" + TARGET), {}, "prefix"),
        (ITEMS, EDGES.with_columns(source="item:" + SOURCE), {}, "list under another id"),
        (ITEMS.with_columns(id="item:" + pl.col("id")), EDGES, {}, "among the items"),
        (ITEMS, EDGES.with_columns(TARGET.str.to_uppercase()), {}, "(?i)letter case"),
        (ITEMS, EDGES.with_columns(TARGET.str.replace("^(r.*)", "$1?from=up")), {}, "parameters"),
        (ITEMS, EDGES.filter(~SOURCE.is_in(HARMFUL)), {}, "no harmful item has a list"),
        (ITEMS.with_columns(label=pl.lit(None, pl.Float64)), EDGES, {}, "no item has a label"),
        (
            ITEMS.with_columns(label=pl.lit("news")),
            EDGES,
            {"harmful_labels": ["hoax"]},
            "no item has the label 'hoax'",
        ),
        (ITEMS.vstack(ITEMS[-1].with_columns(label=0.0)), EDGES, {}, "has another label"),
        (ITEMS, UNRANKED.with_columns(score=1 - SCORE), {}, "scores='distance'"),
        (ITEMS, EDGES, {"deleted_column": "gone"}, "neither table has that column"),
        (ITEMS, EDGES, {"clicks": "measured"}, "no edge has one"),
        (ITEMS, EDGES.with_columns(is_active=TARGET != "r5"), {}, "out of use"),
        (ITEMS, EDGES.with_columns(pl.when(RANK < 3).then(TARGET).otherwise(0)), {}, "padding"),
        (ITEMS, TWO_DAYS, {}, "several rankings"),
    ],
)
def test_what_is_refused_locally_is_refused(items, edges, options, message):
    with pytest.raises(api.InputError):
        api.score(items, edges, **OPTIONS, **options)
    with pytest.raises(api.InputError, match=message):
        score(items, edges, **options)


@pytest.mark.parametrize(
    ("items", "edges", "message"),
    [
        (ITEMS, EDGES.with_columns(SOURCE.str.replace("^r", "clip:r")), "list under another id"),
        (ITEMS, EDGES.with_columns(TARGET.str.replace("^r", "clip:r")), "target by another id"),
    ],
)
def test_changed_ids_are_found_in_a_graph_far_larger_than_its_sample(
    monkeypatch, items, edges, message
):
    monkeypatch.setattr(fit, "_OF_A_KIND", 10)
    monkeypatch.setattr(lost_lists, "_SAMPLE", 10)
    with pytest.raises(api.InputError, match=message):
        score(items, edges)


def test_a_mismatch_that_is_allowed_and_a_lack_of_harmful_items_are_logged(caplog):
    score(edges=EDGES.with_columns(target="item:" + TARGET), allow_mismatch=True)
    assert "prefix" in caplog.text
    plan = spark.plan(ITEMS.with_columns(label=0.0), EDGES, budget=5, part_items=100, **OPTIONS)
    assert plan.after.harmful_items == 0 and "No item is harmful" in caplog.text


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (EDGES.select("source", "target"), "rows have no order"),
        (EDGES.with_columns(version=1), "cannot hold their history"),
        (EDGES.with_columns(directed=False), "no edge can be undirected"),
        (EDGES.group_by("source").agg(TARGET.str.join(",")).with_columns(rank=1), "list|several"),
        (pl.concat([EDGES.group_by("source").agg("target")] * 2), "several lists"),
        (EDGES.with_columns(TARGET.replace("r5", "r5 ")), "spell the ids alike"),
    ],
)
def test_a_table_whose_meaning_depends_on_one_process_is_refused(edges, message):
    with pytest.raises(api.InputError, match=message):
        score(edges=edges)


def test_executors_that_would_hash_ids_otherwise_are_refused(monkeypatch):
    versions = chain([("1.0", 1)], repeat(("2.0", 2)))
    monkeypatch.setattr(rounds, "_hashing", lambda: next(versions))
    with pytest.raises(api.InputError, match="same packages on every machine"):
        score()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 5}, "k is not covered"),
        ({"strategy": "greedy"}, "strategy is not covered"),
        ({"objective": "total"}, "objective is not covered"),
        ({"spares": "two-hops"}, "spares is not covered"),
        ({"exposure_budget": 3}, "exposure_budget is not covered"),
        ({"max_relevance_loss": 0.01}, "max_relevance_loss is not covered"),
        ({"rewire_from": "any"}, "rewire_from is not covered"),
        ({"budget": None}, "needs a budget"),
        ({"budget": float("nan")}, "at least 1"),
        ({"part_items": 5}, "part_items is 5"),
        ({"tau": 2}, "tau is 2"),
    ],
)
def test_what_is_not_covered_is_refused_before_any_table_is_read(arguments, message):
    with pytest.raises(api.InputError, match=message):
        spark.plan(None, None, **{"budget": 10, **arguments})

"""Scores over blocks are those of the local engine."""

import math
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from offramp import api
from offramp.api import spark
from offramp.connector.ingest.files.options import DEFAULTS
from offramp.connector.spark.blocks import Block
from offramp.connector.spark.partitioning.placing import partition
from offramp.connector.spark.read.graphs import read_graph
from offramp.connector.spark.scoring import solver, traps
from offramp.engine import Model
from tests.connector.spark.graphs import (
    assert_same_items,
    assert_same_score,
    ring,
    tables,
    together,
    topics,
)
from tests.connector.spark.in_process import Table

pytestmark = pytest.mark.usefixtures("without_java")


def compare(items, edges, **options):
    options = {"slots": 4, **options}
    score = spark.score(items, edges, part_items=100, **options)
    assert_same_score(score, api.score(items, edges, **options))
    assert_same_items(score.item_scores(), score.error_bound, items, edges, **options)
    return score


def blocks_of(items, edges, escape):
    model = Model(slots=4, escape=escape)
    blocks = partition(
        read_graph(Table(items), Table(edges), model, DEFAULTS, 100)[0], escape
    ).blocks
    found = blocks.each(own_block)
    return [block for at in range(blocks.blocks) for block in found.read(at)]


def own_block(task):
    yield task.get(Block)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"escape": 2, "clicks": "uniform", "unlabelled": "harmful"},
        {"escape": 3, "stop": 0.01, "slots": 3, "visit_length": 5},
    ],
)
def test_every_score_is_the_local_one(options):
    assert 10 < compare(*topics(0, grades=True), **options).max_segregation < math.inf


def test_traffic_measured_clicks_and_deleted_items_count():
    items, edges = topics(1, 300)
    rng = np.random.default_rng(0)
    items = items.with_columns(views=rng.integers(0, 50, 300), deleted=rng.random(300) < 0.05)
    clicks = pl.when(pl.col("source") != "v3").then(pl.Series(rng.random(len(edges))))
    edges = edges.with_columns(probability=clicks)
    assert compare(items, edges, traffic_column="views", clicks="measured").unmeasured_lists == 1


def test_exposure_is_unknown_without_the_neutral_lists():
    items, edges = topics(2, 200)
    harmful = edges.join(items.filter(label=1), left_on="source", right_on="id", how="semi")
    assert compare(items, harmful).exposure is None


def test_traps_that_span_blocks_are_found():
    feeder = tables({"in": 1.0}, {"in": ["r0", "v1"]})
    score = compare(*together(topics(3, 100), ring("r", 350), ring("s", 120, spare="out"), feeder))
    assert [(trap.size, trap.missing is None) for trap in score.traps] == [
        (350, False),
        (120, True),
    ]
    assert (score.items_in_traps, score.items_reaching_traps) == (470, 1)


def test_a_trap_through_neutral_items_closes_at_a_higher_escape():
    ids = [f"c{at}" for at in range(300)]
    rankings = {name: [ids[(at + s) % 300] for s in (1, 77)] for at, name in enumerate(ids)}
    graph = tables({name: float(at % 2) for at, name in enumerate(ids)}, rankings)
    assert compare(*graph).max_segregation == 1
    assert compare(*graph, escape=2).closed_traps == 1


def test_blocks_hold_only_what_bears_on_z_and_keep_small_parts_whole():
    far = tables({f"n{at}": 0.0 for at in range(200)}, {f"n{at}": ["a0"] for at in range(200)})
    blocks = blocks_of(*together(far, ring("z", 250), *(ring(name, 40) for name in "abcd")), 1)
    owned = [block.items()["id"].str.head(1) for block in blocks]
    assert sum(map(len, owned)) == 410 and max(map(len, owned)) <= 100
    assert [sum(name in ids for ids in owned) for name in "abcdn"] == [1, 1, 1, 1, 0]


def test_a_long_series_is_cut_in_few_places():
    """It has more clusters than one task packs, and each cut costs the solver a round."""
    ids = [f"part{at}" for at in range(1500)]
    graph = tables(dict.fromkeys(ids, 1.0), {a: [b] for a, b in pairwise(ids)})
    assert sum(len(block.ids) - len(block) for block in blocks_of(*graph, 1)) < 45


@pytest.mark.parametrize(
    ("module", "limit", "graph", "what"),
    [
        (solver, "MOST_STEPS", lambda: topics(0), "Scoring"),
        (traps, "MOST_ROUNDS", lambda: ring("r", 350), "closed traps"),
    ],
)
def test_work_that_does_not_converge_gives_no_result(monkeypatch, module, limit, graph, what):
    monkeypatch.setattr(module, limit, int(module is traps))
    with pytest.raises(api.OfframpError, match=f"{what} did not finish.*Raise part_items"):
        spark.plan(*graph(), budget=1e5, slots=4, part_items=100)

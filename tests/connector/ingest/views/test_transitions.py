"""Rankings from a log are those from its counts."""

import polars as pl

from offramp.connector.ingest.files.options import DEFAULTS
from offramp.connector.ingest.files.read.building import build, from_counts
from offramp.connector.ingest.views.options import LogOptions, Period
from offramp.connector.ingest.views.transitions import from_views
from offramp.engine.policy.model import Model
from tests.engine.evidence.simulated import site, tables, walk


def test_a_shuffled_log_ranks_as_the_counts_of_its_moves_within_visits():
    harm, lists = site(30)
    log, items = walk(harm, lists, [5, 4, 3, 2, 1], 1, 5, 300), tables(harm, lists)[0]
    moves = log.select(source=pl.col("item").shift().over("session"), target="item").drop_nulls()
    counts = moves.group_by("source", "target").len("count")
    shuffled = log.sample(fraction=1, shuffle=True, seed=0)
    rankings = []
    for source, embed in (counts, from_counts), (shuffled, from_views(LogOptions(), Period())):
        graph = build(items, source, embed, Model(slots=3), 2, DEFAULTS, lambda *_: None)
        rankings.append([graph.catalogue.rankings.get(item)[0].tolist() for item in range(30)])
    assert rankings[0] == rankings[1] and any(rankings[0])

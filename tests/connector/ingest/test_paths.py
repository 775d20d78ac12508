"""One history means the same, whichever way it comes in."""

import random

import polars as pl
import pytest

from offramp import api
from offramp.api import spark
from offramp.connector.ingest.snapshots import Difference, Snapshot
from offramp.engine.scoring.segregation import Segregation
from tests.connector.ingest.ways import FUTURE, NOW, PAST, Stream, from_tables, harms, lists, saved
from tests.connector.spark import in_process

ITEMS = [f"v{number}" for number in range(7)]
RULES = {"reviewers": "appeals", "barred_labels": "adult", "allow_mismatch": True}


def verdicts(draw, count):
    """Each has a version of its own, so their order must not matter."""
    return [
        {
            "type": "label",
            "item": draw.choice(ITEMS),
            "labeller": draw.choice([None, "vision", "text", "appeals"]),
            "category": draw.choice([None, "hoax", "scam", "adult"]),
            "harm": None
            if (withdrawn := draw.random() < 0.25)
            else draw.choice([0.0, 0.3, 0.8, 1.0]),
            "withdrawn": withdrawn,
            "expires": draw.choice([None, None, None, PAST, FUTURE]),
            "version": version,
        }
        for version in draw.sample(range(1, 1000), count)
    ]


def rankings(draw, count):
    def padded():
        targets = draw.sample(ITEMS, draw.choice([0, 2, 3, 4, 4]))
        return targets + draw.choices([None, "None", "-1", "null"], k=4 - len(targets))

    return [
        {
            "type": "list",
            "item": draw.choice(ITEMS),
            "recommendations": [] if (deleted := draw.random() < 0.15) else padded(),
            "deleted": deleted,
            "version": version,
        }
        for version in draw.sample(range(1, 1000), count)
    ]


def tables(folder, labels, edges, forms):
    """The items table lists every item, also one that has no verdict."""
    rows = [*({"item": item, "version": 0} for item in ITEMS), *labels]
    items, edges = ([{k: v for k, v in r.items() if k != "type"} for r in t] for t in (rows, edges))
    return saved(folder, "items", items, forms[0]), saved(folder, "edges", edges, forms[1])


def outcome(graph):
    deleted = set(graph.catalogue.ids.names(graph.catalogue.deleted.nonzero()[0]))
    z = Segregation(graph.catalogue).score().max_segregation
    return lists(graph), harms(graph), deleted, round(z, 5)


@pytest.mark.parametrize("seed", range(12))
def test_a_history_gives_one_graph_as_events_files_frames_and_a_snapshot(tmp_path, seed):
    draw = random.Random(seed)
    labels, edges, rules = verdicts(draw, 50), rankings(draw, 20), RULES | {"self_links": "keep"}
    history = draw.sample(labels + edges, 70)
    stream = Stream(**rules).send(*history)
    assert not stream.refusals
    expected = outcome(stream.graph)
    for forms in ("csv", "jsonl"), ("jsonl", "parquet"), ("frame", "frame"):
        graph = from_tables(*tables(tmp_path, labels, edges, forms), **rules)
        assert outcome(graph) == expected, forms
    # Synced versions do not count, so a live graph whose events had versions takes them all.
    live = Stream(**rules).send(*history[:30])
    for chunk in Difference(live.graph, Snapshot(graph=graph, listed=graph.listed)).edits(4):
        live.editor.apply(chunk, NOW)
    assert outcome(live.graph) == expected


@pytest.mark.parametrize("seed", range(4))
def test_spark_reads_a_history_of_verdicts_alike_and_refuses_one_of_rankings(
    tmp_path, monkeypatch, seed
):
    in_process.install(monkeypatch)
    draw = random.Random(seed)
    labels, edges = verdicts(draw, 50), rankings(draw, 20)
    rules = {"reviewers": "appeals", "allow_mismatch": True, "self_links": "keep", "slots": 2}
    items, history = tables(tmp_path, labels, edges, ("frame", "frame"))
    with pytest.raises(api.InputError, match="cannot hold their history"):
        spark.score(items, history, **rules)
    newest = history.sort("version").unique("item", keep="last").filter(~pl.col("deleted"))
    current = newest.select("item", "recommendations")
    expected = api.score(items, current, **rules)
    found = spark.score(items, current, **rules)
    assert found.harmful_items == expected.harmful_items
    assert found.max_segregation == pytest.approx(expected.max_segregation)


@pytest.mark.parametrize("seed", range(12))
def test_any_interleaving_of_the_labellers_gives_the_same_harm(tmp_path, seed):
    draw, found = random.Random(seed), []
    history = [{k: v for k, v in row.items() if k != "version"} for row in verdicts(draw, 40)]
    for _ in range(3):
        streams = {
            who: [r for r in history if r["labeller"] == who]
            for who in {r["labeller"] for r in history}
        }
        turns = draw.sample([row["labeller"] for row in history], len(history))
        mixed = [streams[labeller].pop(0) for labeller in turns]
        log = [row | {"type": None, "seq": number} for number, row in enumerate(mixed)]
        found.append(harms(Stream(**RULES).send(*mixed).graph))
        found.append(harms(from_tables(saved(tmp_path, "log", log, "csv"), None, **RULES)))
    assert found[0] and all(each == found[0] for each in found)

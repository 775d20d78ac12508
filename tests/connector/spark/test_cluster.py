"""On real Spark, with two executor processes."""

import json
import logging
import re
import tempfile
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from offramp import api
from offramp.api import spark
from offramp.connector.export.exports import served_frames
from stack.spark import kill_executor
from tests.connector.spark.graphs import (
    assert_same_items,
    assert_same_score,
    replay,
    replay_orders,
    ring,
    together,
    topics,
)
from tests.toys import EDGES, ITEMS

ROOT = Path(__file__).parents[3]
pytestmark = [
    pytest.mark.timeout(900),
    pytest.mark.filterwarnings("ignore:PySpark does not yet fully support pandas"),
]


def on(cluster, *frames):
    """By way of Parquet, as Spark 3.5 takes no Arrow table."""
    folder = Path(tempfile.mkdtemp(dir=cluster.conf.get("spark.local.dir")))
    for number, frame in enumerate(frames):
        frame.write_parquet(folder / f"{number}.parquet")
    return [cluster.read.parquet(str(folder / f"{n}.parquet")) for n in range(len(frames))]


def collected(frame):
    return pl.DataFrame([row.asDict(True) for row in frame.collect()], infer_schema_length=None)


class KillAnExecutor(logging.Handler):
    """Once, when the first rewirings have been scored."""

    def __init__(self, cluster):
        super().__init__()
        self.cluster, self.killed = cluster, None

    def emit(self, record):
        if "rewirings" in record.getMessage() and not self.killed:
            self.killed = kill_executor(self.cluster)


@pytest.mark.long
def test_a_plan_over_blocks_survives_a_lost_executor(cluster, caplog, monkeypatch, tmp_path):
    """The trap alone is larger than a block."""
    items, edges = together(topics(1, 200, loyalty=0.8), ring("r", 420, spare="out"))
    options, killer = {"slots": 4, "visit_length": 2}, KillAnExecutor(cluster)
    caplog.set_level("INFO", "offramp.api")
    monkeypatch.setattr(logging.getLogger("offramp.api"), "handlers", [killer])

    plan = spark.plan(*on(cluster, items, edges), budget=200, part_items=400, **options)

    assert killer.killed and not killer.killed.is_running()
    assert plan.before.closed_traps == 1 and plan.budget_met
    catalogue = replay(plan, items, edges, **options)
    assert len(plan.rewirings) <= 1.2 * len(api.plan(items, edges, budget=200, **options).rewirings)
    served = pl.concat(served_frames(catalogue))
    assert_frame_equal(collected(plan.served()), served, check_row_order=False, check_dtypes=False)
    assert not cluster.sparkContext._jsc.getPersistentRDDs(), "the cache is freed"


def test_paths_are_read_and_scores_come_back_as_a_data_frame(cluster, tmp_path):
    items, edges = (
        frame.with_columns(pl.col(pl.String).str.replace("v", "00")) for frame in topics(2, 100)
    )
    lists = edges.group_by("source").agg(recommendations=pl.struct(id="target", score="score"))
    items.write_csv(tmp_path / "items.csv")
    on(cluster, lists)[0].write.parquet(str(tmp_path / "edges"))
    cluster.sparkContext.setCheckpointDir(str(tmp_path / "checkpoints"))
    try:
        score = spark.score(tmp_path / "items.csv", str(tmp_path / "edges"), slots=4, escape=2)
        scores = collected(score.item_scores())
    finally:
        cluster.sparkContext.setCheckpointDir(None)
    assert_same_score(score, api.score(items, edges, slots=4, escape=2))
    assert_same_items(scores, score.error_bound, items, edges, slots=4, escape=2)
    assert list((tmp_path / "checkpoints").glob("*/rdd-*"))


def test_the_example_in_the_manual_runs(cluster, tmp_path, monkeypatch):
    """Java keeps the folder in which it started, so the example gets whole paths."""
    [code] = re.findall(
        r"^```python\n(.*?)^```", (ROOT / "docs/guides/spark.md").read_text("utf-8"), re.S | re.M
    )
    monkeypatch.chdir(tmp_path)
    exec(code.replace('"examples/', f'"{ROOT}/examples/'), names := {})
    assert json.loads((tmp_path / "plan.json").read_text())["budget_met"]
    found, local = names["plan"], api.plan(ITEMS, EDGES, **names["settings"])
    assert found.after.exposure == pytest.approx(local.after.exposure, rel=0.02)
    replay_orders(found, collected(found.served()), ITEMS, EDGES, reorder=True, rewire_from="any")
    assert collected(found.penalties()).columns == ["id", "harm", "penalty"]
    assert not cluster.sparkContext._jsc.getPersistentRDDs(), "the cache is freed"


def test_bad_input_is_an_input_error_and_no_java_trace(cluster, tmp_path):
    items, edges = topics(3, 100)
    edges.write_csv(good := tmp_path / "edges.csv")
    (ragged := tmp_path / "ragged.csv").write_text("id,label\na,harmful\nb,harmful,3\n")
    (other := tmp_path / "items.xlsx").write_text("")
    odd = items.with_columns(label=pl.when(pl.col("id") == "v7").then(pl.lit("perhaps")))
    for table, message in (
        (tmp_path / "absent.csv", "cannot read .*absent.csv"),
        (ragged, "ragged.csv"),
        (other, "not all Parquet"),
        (items, "Cannot read a DataFrame on Spark"),
        (on(cluster, items.clear())[0], "there are no items"),
        (on(cluster, odd)[0], "at 'v7': the label 'perhaps'"),
    ):
        with pytest.raises(api.InputError, match=message) as caught:
            spark.score(table, good)
        assert len(str(caught.value)) < 600

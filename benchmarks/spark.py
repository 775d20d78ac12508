"""Spark on a local cluster of two executors: the headlines, and a graph that no process can hold.

`python -m benchmarks.spark headlines` runs the first alone, `reorder` only its reordering, and
`python -m benchmarks.spark 500000` the second at sizes of your choice.
"""

import logging
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pyspark.sql import SparkSession

from benchmarks.headlines import shared
from benchmarks.measuring import (
    in_own_process,
    peak_megabytes,
    print_header,
    print_row,
    write_graph,
)
from benchmarks.memory_cap import MemoryCap
from offramp import api
from offramp.api import spark
from stack.spark import kill_executor, spark_cluster

HEADLINES_PART_ITEMS = 4000
CAP_MEGABYTES = 1200
HEAP_MEGABYTES = 480
PART_ITEMS = 100_000
BUDGET = 60


@contextmanager
def cluster(megabytes: int) -> Iterator[SparkSession]:
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    settings = {
        # A collection lets Spark delete the shuffle files that no checkpoint needs any more.
        "spark.cleaner.periodicGC.interval": "15s",
        # These keep large messages inside the heap, where Java's own limit holds.
        "spark.network.io.preferDirectBufs": "false",
        "spark.storage.memoryMapThreshold": "2000m",
        "spark.executor.defaultJavaOptions": "-Djdk.nio.maxCachedBufferSize=1000000",
        "spark.executorEnv.MALLOC_ARENA_MAX": "2",
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        spark_cluster(Path(folder), megabytes=megabytes, settings=settings) as session,
    ):
        session.sparkContext.setCheckpointDir(f"{folder}/checkpoints")
        yield session


class ExecutorKiller(logging.Handler):
    """Kills an executor and its Python workers once, after the second pass of a plan."""

    def __init__(self, session: SparkSession) -> None:
        super().__init__()
        self._session, self._passes, self.killed = session, 0, 0

    def emit(self, record: logging.LogRecord) -> None:
        self._passes += "rewirings" in record.getMessage()
        if self._passes == 2 and not self.killed:
            kill_executor(self._session)
            self.killed += 1


def headlines() -> None:
    if not shared.PRESENT:
        print(f"Skipped: {shared.ABSENT}.")
        return
    files, log = (shared.ITEMS, shared.EDGES), logging.getLogger("offramp.api")
    log.setLevel(logging.INFO)
    with cluster(1024) as session:
        log.addHandler(killer := ExecutorKiller(session))
        plan = spark.plan(*files, budget=100, part_items=HEADLINES_PART_ITEMS)
        scores = {
            10: plan.before,
            20: spark.score(*files, slots=20, part_items=HEADLINES_PART_ITEMS),
        }
        print_header("Slots", "Z", "Error bound", "Largest difference in z", "In exposure")
        for slots, score in scores.items():
            print_row([slots, f"{score.max_segregation:.4f}", *differences(score, slots)])
    checker, local = shared.checker(), api.plan(*files, budget=100)
    true = checker.verify(*checker.load(*files), 10, 0.9, plan.as_json())
    print(
        f"\nZ ≤ 100 took {len(plan.rewirings)} rewirings, and {len(local.rewirings)} locally. The "
        f"checker accepts the plan, with Z = {true:.4f}. Executors killed: {killer.killed}.\n"
    )


def reordering(part_items: int = 12_000) -> None:
    """The same cap on Spark and locally. The independent checker scores Spark's lists."""
    if not shared.PRESENT:
        print(f"Skipped: {shared.ABSENT}.")
        return
    files, checker = (shared.ITEMS, shared.EDGES), shared.checker()
    settings: dict[str, Any] = {"reorder": True, "rewire_from": "any", "max_relevance_loss": 0.008}
    with cluster(1024):
        plan = spark.plan(*files, part_items=part_items, **settings)
        rows = plan.served().select("source", "rank", "target").collect()
    lists: dict[str, list[str]] = {}
    for source, _, target in sorted(rows):
        lists.setdefault(source, []).append(target)
    graph, local = checker.load(*files), api.plan(*files, **settings).after
    served = checker.reordered(*graph, 10, 0.9, lists, any_source=True)
    checker.verify(*graph, 10, 0.9, plan.as_json(), served=served)
    lost = checker.relevance_lost(*graph, served)
    print_header("Reordering", "Exposure", "Relevance lost")
    print_row([f"Spark, part_items={part_items}", f"{plan.after.exposure:.4f}", f"{lost:.4%}"])
    print_row(["Local", f"{local.exposure:.4f}", f"{local.relevance_lost:.4%}"])


def differences(score: spark.Score, slots: int) -> list[str]:
    """The stated bound, and how far any item's z and exposure are from the local ones."""
    local = api.item_scores(shared.ITEMS, shared.EDGES, slots=slots).sort("id")
    found = pl.DataFrame(score.item_scores().toArrow()).sort("id")
    z, local_z = found["segregation"].to_numpy(), local["segregation"].to_numpy()
    finite = np.isfinite(local_z) & (local_z > 0)
    assert found["id"].equals(local["id"]) and (z[~finite] == local_z[~finite]).all()
    share = np.abs(z[finite] / local_z[finite] - 1).max()
    exposure = np.abs((found["exposure"] - local["exposure"]).to_numpy()).max()
    return [f"{figure:.1e}" for figure in (score.error_bound, share, exposure)]


def plan_locally(folder: Path) -> tuple[int, float, float]:
    plan = api.plan(folder / "items.parquet", folder / "edges.parquet", budget=BUDGET)
    return len(plan.rewirings), plan.before.max_segregation, peak_megabytes()


def plan_on_spark(folder: Path) -> tuple[list[str], float]:
    with cluster(HEAP_MEGABYTES) as session, MemoryCap(session, CAP_MEGABYTES) as memory:
        started = time.perf_counter()
        tables = folder / "items.parquet", folder / "edges.parquet"
        plan = spark.plan(*tables, budget=BUDGET, part_items=PART_ITEMS)
        plan.served().write.parquet(str(folder / "served"))
        seconds = time.perf_counter() - started
    assert plan.budget_met, plan.shortfall
    cells = [
        f"{plan.before.max_segregation:.1f} → {plan.after.max_segregation:.1f}",
        f"{len(plan.rewirings)}",
        *(f"{memory.peaks[role]:,.0f} MB" for role in memory.ROLES),
        f"{seconds:,.0f} s",
        f"{memory.cpu_seconds:,.0f} s",
    ]
    return cells, plan.before.max_segregation


def large_graphs(sizes: Sequence[int]) -> None:
    print(f"Every process is capped at {CAP_MEGABYTES:,} MB.\n")
    titles = "Items", "Edges", "Local: memory", "Local: rewirings", "Z", "Rewirings"
    print_header(*titles, *MemoryCap.ROLES, "Time", "CPU time")
    for items in sizes:
        with tempfile.TemporaryDirectory() as name:
            edges = in_own_process(write_graph, Path(name), items)
            cells, z = in_own_process(plan_on_spark, Path(name))
            rewirings, local_z, megabytes = in_own_process(plan_locally, Path(name))
        assert np.isclose(z, local_z, rtol=2e-6), (z, local_z)
        print_row([f"{items:,}", f"{edges:,}", f"{megabytes:,.0f} MB", rewirings, *cells])


def main() -> None:
    headlines()
    reordering()
    large_graphs((100_000, 1_000_000))


if __name__ == "__main__":
    if sys.argv[1:] == ["headlines"]:
        headlines()
    elif sys.argv[1:] == ["reorder"]:
        reordering()
    elif sys.argv[1:]:
        large_graphs([int(size) for size in sys.argv[1:]])
    else:
        main()

"""`offramp build` at 100,000 items, from embeddings and from counts, and `plan` on its output."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.measuring import print_header, print_row

ITEMS, DIMENSIONS, TOPIC_SIZE, PAIRS = 100_000, 128, 200, 30


def write_inputs(folder: Path) -> None:
    """Items lie in topics, each with its own share of harm. Most transitions stay in a topic."""
    random, ids = np.random.default_rng(0), pl.Series(np.arange(ITEMS)).cast(pl.String)
    topics, count = np.arange(ITEMS) // TOPIC_SIZE, ITEMS // TOPIC_SIZE
    harmful = random.random(ITEMS) < random.uniform(0, 0.95, count)[topics]
    pl.DataFrame({"id": ids, "harmful": harmful}).write_csv(folder / "items.csv")
    centres = random.standard_normal((count, DIMENSIONS), np.float32)
    noise = random.standard_normal((ITEMS, DIMENSIONS), np.float32)
    np.save(folder / "embeddings.npy", centres[topics] + noise)
    sources = np.repeat(np.arange(ITEMS), PAIRS)
    near = topics[sources] * TOPIC_SIZE + random.integers(0, TOPIC_SIZE, len(sources))
    anywhere = random.integers(0, ITEMS, len(sources))
    targets = np.where(random.random(len(sources)) < 0.9, near, anywhere)
    counts = {"source": sources, "target": targets, "count": random.zipf(2, len(sources))}
    pl.DataFrame(counts).write_csv(folder / "counts.csv")


def measured(*arguments: object) -> tuple[dict[str, Any], float, float]:
    """A command's JSON, its seconds, and its peak memory in MB."""
    command = [sys.executable, "-m", "offramp.cli", *map(str, arguments), "--json"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed.")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return json.loads(printed), time.perf_counter() - started, megabytes


def main() -> None:
    print(f"{ITEMS:,} items; {DIMENSIONS} dimensions, or {PAIRS} pairs an item; whole process\n")
    print_header("From", "Edges", "Seconds", "Peak MB", "Z before", "Z after `plan -k 50`")
    with tempfile.TemporaryDirectory() as name:
        write_inputs(folder := Path(name))
        items, edges = folder / "items.csv", folder / "edges.parquet"
        for kind, file in ("embeddings", "embeddings.npy"), ("counts", "counts.csv"):
            built, seconds, peak = measured(
                "build", items, f"--{kind}", folder / file, "--out", edges
            )
            plan, _, _ = measured("plan", items, edges, "-k", 50)
            z = (f"{plan[when]['max_segregation'] or np.inf:,.1f}" for when in ("before", "after"))
            print_row([kind, f"{built['edges']:,}", f"{seconds:.0f}", f"{peak:,.0f}", *z])

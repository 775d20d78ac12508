"""Reading ten million edges into a catalogue, against Polars' bare read of the edges file."""

import gzip
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import print_header, print_row, timed
from offramp.connector.files import read_graph
from offramp.engine import Model

ITEMS, LENGTH, RUNS = 500_000, 20, 5


def tables(size: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Ids of 11 characters, and targets drawn evenly, which is the worst case for look-ups."""
    random = np.random.default_rng(0)
    ids = pl.Series([f"v{n:010x}" for n in random.choice(2**40, size, replace=False)])
    scores = np.sort(random.random((size, LENGTH)))[:, ::-1].round(4)
    edges = {
        "source": ids.gather(np.repeat(np.arange(size), LENGTH)),
        "target": ids.gather(random.integers(0, size, size * LENGTH)),
        "rank": np.tile(np.arange(1, LENGTH + 1), size),
        "score": scores.ravel(),
    }
    labels = np.where(random.random(size) < 0.5, "harmful", "neutral")
    return pl.DataFrame({"id": ids, "label": labels}), pl.DataFrame(edges)


def write_gzipped(frame: pl.DataFrame, path: Path) -> None:
    path.write_bytes(gzip.compress(frame.write_csv().encode(), 1))


def write_crawl(frame: pl.DataFrame, path: Path) -> None:
    """Three in four targets are not among the items, and each of those is named some five times."""
    endings = pl.Series(["", "a", "b", "c"]).gather(np.arange(len(frame)) % 4)
    frame.with_columns(pl.col("target") + endings).write_csv(path)


Writer = Callable[[pl.DataFrame, Path], object]
Reader = Callable[[Path], object]
FORMATS: dict[str, tuple[Writer, Reader]] = {
    "CSV": (pl.DataFrame.write_csv, pl.read_csv),
    "CSV, gzipped": (write_gzipped, pl.read_csv),
    "CSV, ids quoted": (partial(pl.DataFrame.write_csv, quote_style="non_numeric"), pl.read_csv),
    "CSV, rows shuffled": (
        lambda frame, path: frame.sample(fraction=1, shuffle=True, seed=0).write_csv(path),
        pl.read_csv,
    ),
    "CSV, most targets unlisted": (write_crawl, pl.read_csv),
    "JSON Lines": (pl.DataFrame.write_ndjson, pl.read_ndjson),
    "Parquet": (pl.DataFrame.write_parquet, pl.read_parquet),
}


def main() -> None:
    item_rows, edge_rows = tables(ITEMS)
    print(f"{len(edge_rows):,} edges among {ITEMS:,} items: best of {RUNS} runs, taken in turn\n")
    print_header("Edges file", "Polars, s", "Offramp, s", "Ratio", "Ratio of CPU time")
    with tempfile.TemporaryDirectory() as folder:
        items, edges = Path(folder, "items"), Path(folder, "edges")
        item_rows.write_csv(items)
        for name, (write, read) in FORMATS.items():
            write(edge_rows, edges)
            works = partial(read, edges), partial(read_graph, items, edges, Model())
            bare, ours = np.min([[timed(work)[1] for work in works] for _ in range(RUNS)], axis=0)
            print_row([name, *(f"{value:.2f}" for value in (bare[0], ours[0], *(ours / bare)))])

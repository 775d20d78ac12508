"""The memory that verdicts take, against plain labels on the same graph."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import Time, peak_megabytes, print_header, print_row, timed_command
from benchmarks.reading import tables
from offramp.connector.ingest.files import read_graph
from offramp.engine import Model
from offramp.engine.scoring.segregation import Segregation

FORMS = "Plain", "With a labeller", "With a labeller and one of three categories"


def score(items: str, edges: str) -> None:
    """Read and score the graph, and print the peak memory of this process."""
    graph = read_graph(Path(items), Path(edges), Model())
    Segregation(graph.catalogue).score()
    print(peak_megabytes())


def write(folder: str, size: int, length: int) -> None:
    """Save the edges, and the items in each form under its number."""
    plain, edges = tables(size)
    edges.filter(pl.col("rank") <= length).write_parquet(Path(folder, "edges"))
    named = plain.with_columns(labeller=pl.lit("classifier"))
    categories = pl.Series(["hoax", "scam", "hate"]).gather(np.arange(size) % 3)
    for number, rows in enumerate((plain, named, named.with_columns(category=categories))):
        rows.write_csv(Path(folder, str(number)))


def _in_own_process(call: str) -> tuple[bytes, Time]:
    """A child may inherit its parent's peak memory, so this process holds no table."""
    return timed_command([sys.executable, "-c", f"from benchmarks.verdicts import *; {call}"])


def main(size: int = 1_000_000, length: int = 10) -> None:
    print(f"Reading and scoring {size:,} items with one verdict and {length} edges each\n")
    print_header("Labels", "Peak MB", "Ratio", "CPU s")
    with tempfile.TemporaryDirectory() as folder:
        _in_own_process(f"write({folder!r}, {size}, {length})")
        edges, peaks = str(Path(folder, "edges")), []
        for number, name in enumerate(FORMS):
            output, time = _in_own_process(f"score({str(Path(folder, str(number)))!r}, {edges!r})")
            peaks.append(float(output))
            print_row([name, f"{peaks[-1]:.0f}", f"{peaks[-1] / peaks[0]:.2f}", f"{time[1]:.1f}"])

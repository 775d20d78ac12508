"""The memory that verdicts take, against plain labels on the same graph."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import peak_megabytes, print_header, print_row, timed_command
from benchmarks.reading import tables
from offramp.connector.ingest.files import read_graph
from offramp.engine import Model
from offramp.engine.scoring.segregation import Segregation


def score(items: str, edges: str) -> None:
    """Read and score the graph, and print the peak memory of this process."""
    graph = read_graph(Path(items), Path(edges), Model())
    Segregation(graph.catalogue).score()
    print(peak_megabytes())


def main(size: int = 1_000_000, length: int = 10) -> None:
    plain, edge_rows = tables(size)
    categories = pl.Series(["hoax", "scam", "hate"]).gather(np.arange(size) % 3)
    named = plain.with_columns(labeller=pl.lit("classifier"))
    forms = {
        "Plain": plain,
        "With a labeller": named,
        "With a labeller and one of three categories": named.with_columns(category=categories),
    }
    print(f"Reading and scoring {size:,} items with one verdict and {length} edges each\n")
    print_header("Labels", "Peak MB", "Ratio", "CPU s")
    with tempfile.TemporaryDirectory() as folder:
        items, edges, peaks = Path(folder, "items"), Path(folder, "edges"), []
        edge_rows.filter(pl.col("rank") <= length).write_parquet(edges)
        del edge_rows
        for name, rows in forms.items():
            rows.write_csv(items)
            code = f"from benchmarks.verdicts import score; score({str(items)!r}, {str(edges)!r})"
            output, time = timed_command([sys.executable, "-c", code])
            peaks.append(float(output))
            print_row([name, f"{peaks[-1]:.0f}", f"{peaks[-1] / peaks[0]:.2f}", f"{time[1]:.1f}"])

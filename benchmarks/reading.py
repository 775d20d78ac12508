"""Reading ten million edges into a catalogue, against Polars' bare read of the edges file.

Also what the readers' own hash table is worth to a whole command, against Polars' `Categorical`.
"""

import gzip
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import Time, print_header, print_row, timed, timed_command
from offramp.connector.ingest.files import read_graph
from offramp.connector.ingest.files.read.numbering import Numbering
from offramp.engine import Model
from offramp.engine.arrays import Items, Offsets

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


class CategoricalNumbering(Numbering):
    """Numbers the ids with Polars' `Categorical` in place of the readers' hash table."""

    def __init__(self) -> None:
        super().__init__()
        self._kind = pl.Categorical(pl.Categories.random())
        # Polars forgets the categories as soon as no series has them.
        self._held = pl.Series(dtype=self._kind)

    def add(self, texts: pl.Series) -> tuple[Items, Offsets]:
        codes = texts.cast(self._kind).to_physical().to_numpy().astype(np.int32)
        rows = np.flatnonzero(codes >= self.count)
        new = rows[np.unique(codes[rows], return_index=True)[1]]
        self._names.append(texts.gather(new).alias("id"))
        self.count += len(new)
        return codes, new


_SCORE = "from offramp.cli.main import main; main()"
_WITH_CATEGORICAL = (
    "from benchmarks.reading import CategoricalNumbering as C; "
    "from offramp.connector.ingest.files.read import edges, items; "
    "edges.Numbering = items.Numbering = C"
)


def compare_hash_tables(name: str, items: Path, edges: Path) -> None:
    def score(setup: str) -> tuple[bytes, Time]:
        command = [sys.executable, "-c", f"{setup}; {_SCORE}", "score", str(items), str(edges)]
        return timed_command(command)

    setups = "import benchmarks.reading", _WITH_CATEGORICAL
    runs = [[score(setup) for setup in setups] for _ in range(RUNS)]
    assert runs[0][0][0] == runs[0][1][0], "both must give the same scores"
    ours, theirs = np.min([[time for _, time in pair] for pair in runs], axis=0)
    print_row([name, *(f"{value:.2f}" for value in (ours[0], theirs[0], *(theirs / ours)))])


def main(size: int = ITEMS) -> None:
    item_rows, edge_rows = tables(size)
    print(f"{len(edge_rows):,} edges among {size:,} items: best of {RUNS} runs, taken in turn\n")
    print_header("Edges file", "Polars, s", "Offramp, s", "Ratio", "Ratio of CPU time")
    with tempfile.TemporaryDirectory() as folder:
        items, edges = Path(folder, "items"), Path(folder, "edges")
        item_rows.write_csv(items)
        for name, (write, read) in FORMATS.items():
            write(edge_rows, edges)
            works = partial(read, edges), partial(read_graph, items, edges, Model())
            bare, ours = np.min([[timed(work)[1] for work in works] for _ in range(RUNS)], axis=0)
            print_row([name, *(f"{value:.2f}" for value in (bare[0], ours[0], *(ours / bare)))])
        print("\nThe whole of `offramp score`\n")
        print_header("Edges file", "Own table, s", "Categorical, s", "Ratio", "Ratio of CPU time")
        for name in "CSV", "Parquet":
            FORMATS[name][0](edge_rows, edges)
            compare_hash_tables(name, items, edges)

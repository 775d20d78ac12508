"""The time and the memory of `offramp visits`, as the log grows."""

import io
import json
import tempfile
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import in_own_process, peak_megabytes, print_header, print_row, timed

ITEMS = 200_000
_CHUNK = 1_000_000


def write_log(path: Path, views: int) -> None:
    """CSV in no order, with ids as text, times as ISO text, and 20 views a viewer."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for first in range(0, views, _CHUNK):
            size = min(_CHUNK, views - first)
            session = rng.integers(views // 8, size=size)
            start = 1_740_000_000 + session * 7919 % 2_592_000
            frame = pl.DataFrame(
                {
                    "viewer": session * 2 // 5,
                    "session": session,
                    "time": start * 1000 + rng.integers(1_200_000, size=size),
                    "item": (ITEMS * rng.random(size) ** 3).astype(int),
                }
            )
            frame.with_columns(
                pl.format("user-{}", "viewer").alias("viewer"),
                pl.format("video-{}", "item").alias("item"),
                pl.from_epoch("time", "ms"),
            ).write_csv(file, include_header=not first)


def measure(items: Path, log: Path) -> tuple[int, float, float]:
    """The views that were counted, the CPU seconds of the command, and the peak megabytes."""
    from offramp.cli.main import main as offramp

    def run() -> None:
        with redirect_stdout(out), redirect_stderr(io.StringIO()), suppress(SystemExit):
            offramp(["visits", str(items), str(log), "--json"])

    out = io.StringIO()
    seconds = timed(run)[1].cpu
    return json.loads(out.getvalue())["views"], seconds, peak_megabytes()


def main(sizes: tuple[int, ...] = (5_000_000, 50_000_000)) -> None:
    print_header("Views", "File", "CPU time", "Against the first", "Peak memory")
    with tempfile.TemporaryDirectory() as folder:
        items, log, times = Path(folder, "items.parquet"), Path(folder, "views.csv"), []
        ids = pl.format("video-{}", pl.int_range(ITEMS))
        pl.select(id=ids, label=pl.int_range(ITEMS) % 10 == 0).write_parquet(items)
        for size in sizes:
            in_own_process(write_log, log, size)
            views, seconds, megabytes = in_own_process(measure, items, log)
            times.append(seconds)
            cells = f"{seconds:.1f} s", f"{seconds / times[0]:.1f}", f"{megabytes:,.0f} MB"
            print_row([f"{views:,}", f"{log.stat().st_size / 1e6:,.0f} MB", *cells])

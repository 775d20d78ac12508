"""Bringing each viewer's rows together, in a log that may be larger than memory.

Rows go to one of 256 partitions by their viewer's hash. Once there are more than fit in one part,
they are written to temporary Parquet files in the order of the partitions. Polars' streaming engine
then reads a few partitions at a time from all files, and skips the rest by the files' statistics.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from offramp.engine.errors import OfframpError

PART_ROWS = 2_000_000
_PARTITIONS = 256


class Partitions:
    def __init__(self) -> None:
        self._waiting: list[pl.DataFrame] = []
        self._sizes = np.zeros(_PARTITIONS, np.int64)
        self._files: list[Path] = []
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def add(self, rows: pl.DataFrame) -> None:
        self._waiting.append(rows)
        if sum(map(len, self._waiting)) > PART_ROWS:
            self._write()

    def __iter__(self) -> Iterator[pl.DataFrame]:
        """Frames that each hold all rows of their viewers, in no order."""
        if not self._files:
            yield pl.concat(self._waiting, how="diagonal")
            return
        if self._waiting:
            self._write()
        first = 0
        while first < _PARTITIONS:
            fitting = int(np.searchsorted(np.cumsum(self._sizes[first:]), PART_ROWS, "right"))
            end = first + max(fitting, 1)
            if self._sizes[first:end].any():
                chosen = pl.col("partition").is_between(first, end - 1)
                with _on_disk():
                    scans = [pl.scan_parquet(p, glob=False).filter(chosen) for p in self._files]
                    rows = pl.concat(scans, how="diagonal").collect(engine="streaming")
                yield rows.drop("partition")
            first = end

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()

    def _write(self) -> None:
        rows, self._waiting = pl.concat(self._waiting, how="diagonal"), []
        partition = (rows["viewer"].to_numpy() >> np.uint64(56)).astype(np.uint8)
        self._sizes += np.bincount(partition, minlength=_PARTITIONS)
        rows = rows.with_columns(partition=partition)[np.argsort(partition, kind="stable")]
        with _on_disk():
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="offramp-")
            self._files.append(Path(self._folder.name, f"{len(self._files)}.parquet"))
            group = max(len(rows) // _PARTITIONS * 2, 1000)
            rows.write_parquet(self._files[-1], compression="lz4", row_group_size=group)


@contextmanager
def _on_disk() -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.ComputeError) as error:
        cause = str(error).partition("\n")[0]
        raise OfframpError(
            f"Cannot sort the log in {tempfile.gettempdir()} ({cause}). That takes about 30 bytes "
            "a view. Free some space, or name another folder in TMPDIR."
        ) from None

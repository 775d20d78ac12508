"""A folder of parts as one table, as Spark, Hive and data warehouses export it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import polars as pl

from offramp.connector.ingest.files.formats.frames import read_parquet
from offramp.connector.ingest.files.formats.parts import columns_of_paths, parts_of
from offramp.connector.ingest.files.formats.table import Batches, Table
from offramp.connector.ingest.files.limits import MAX_LINE_NUMBER

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_LEARNT = ("unit", "separator", "exact", "header", "shape", "rows_have_order")
"""What the later stages need to know of a part."""


def read_folder(folder: Path, table: Table, read_file: Callable[[Path, Table], Batches]) -> Batches:
    """Lines are numbered on from part to part, and `table.parts` turns them back."""
    parts = parts_of(folder, table)
    parts = (parquet := [path for path in parts if path.suffix == ".parquet"]) or parts
    partitions = columns_of_paths(folder, parts)
    if parquet and partitions[0].keys().isdisjoint(("folder", "file")):
        yield from read_parquet(parquet, table, partitioned=True)
        return
    before = 0
    for path, partition in zip(parts, partitions, strict=True):
        # The copy shares the table's notes and types.
        part = replace(table, name=str(path), partition=partition, parts=[], columns={})
        part.in_folder = True
        table.parts.append((before, part.name))
        last = 0
        for batch in (batch for batch in read_file(path, part) if len(batch)):
            _take_over(part, table, before)
            last = batch["line"][-1]
            if before + last > MAX_LINE_NUMBER:
                raise table.error("its parts have too many lines. Read some of them.")
            fetched = part.columns | part.extras
            given = {role: partition[name] for role, name in fetched.items() if name in partition}
            constants = {r: None if v == _HIVE_NULL else v for r, v in given.items()}
            yield batch.with_columns(
                pl.col("line") + before,
                *(pl.lit(v, pl.String).alias(r) for r, v in constants.items() if r not in batch),
            )
        before += last


def _take_over(part: Table, table: Table, before: int) -> None:
    """Copy what the part's reader has learnt. Parts of CSV must agree on their columns."""
    named = [{r for r in each.columns if not r.startswith("column ")} for each in (part, table)]
    if table.columns and part.separator and named[0] != named[1]:
        raise part.error(
            f"its columns are not those of {table.parts[0][1]}. Keep one table in the folder."
        )
    table.columns |= part.columns
    table.extras |= part.extras
    for name in _LEARNT:
        setattr(table, name, getattr(part, name))
    if part.guessed_line is not None and table.guessed_line is None:
        table.guessed_line = before + part.guessed_line
